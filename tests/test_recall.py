"""A second run flattens nothing, and yet sees every change that would alter the model."""

import os
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import bridge.flatten
from bridge.api import load_for_one_run
from bridge.diagnostics import BridgeWarning, ModelError
from bridge.resources import cache_folder

USER = "model User output Real y = Lib.k + u; input Real u; end User;"


def library(folder, k):
    folder.mkdir(exist_ok=True)
    (folder / "Lib.mo").write_text(f"package Lib constant Real k = {k}; end Lib;")


def run(**values):
    """The output, and whether the model was flattened."""
    with mock.patch.object(bridge.flatten, "flatten_source", wraps=bridge.flatten.flatten_source) as flatten:
        result = load_for_one_run("User.mo", None, (), values, engine=None).simulate(stop=1, interval=1)
    return result["y"][-1], flatten.called


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MODELICAPATH", os.pathsep.join(["first", "second"]))
    Path("User.mo").write_text(USER)
    library(Path("second"), 1)


def test_each_change_of_a_file_a_folder_or_a_value_is_seen(monkeypatch):
    assert [run(), run()] == [(1, True), (1, False)]
    Path("second/result.csv").touch()
    assert run() == (1, False)
    assert [run(u="5"), run(u="5"), run()] == [(6, True), (6, False), (1, False)]
    library(Path("second"), 2)
    assert [run(), run()] == [(2, True), (2, False)]
    Path("first").mkdir()
    assert run() == (2, True)
    library(Path("first"), 1)
    assert run() == (1, True)
    monkeypatch.setenv("MODELICAPATH", "second")
    assert run() == (2, True)
    Path("second/Lib.mo").unlink()
    with pytest.raises(ModelError, match="Lib"):
        run()


def test_a_lost_fmu_is_built_again_and_warnings_are_repeated():
    Path("User.mo").write_text("model User parameter Real p(start = 3); output Real y = p; end User;")
    with pytest.warns(BridgeWarning, match="p has no value"):
        assert run() == (3, True)
    with pytest.warns(BridgeWarning, match="p has no value"):
        fmu = load_for_one_run("User.mo", None, (), {}, engine=None)._origin.path
    assert cache_folder() in fmu.parents
    fmu.unlink()
    with pytest.warns(BridgeWarning):
        assert [run(), run()] == [(3, True), (3, False)]


def test_a_second_command_imports_neither_sympy_nor_scipy():
    run()
    code = (
        "import sys, bridge.cli; status = bridge.cli.main(['simulate', 'User.mo', '-o', 'y.csv']);"
        "print(status, {'sympy', 'scipy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0 set()"


def test_the_front_end_asks_the_file_system_nothing_unnoted():
    direct = re.compile(
        r"(?<!consulted)\.(read_text|read_bytes|iterdir|listdir|glob|exists|is_?file|is_?dir)\b|\b(open|read_text)\("
    )
    package = Path(bridge.__file__).parent
    files = [*package.glob("flatten/**/*.py"), *package.glob("syntax/*.py")]
    assert len(files) > 20
    assert [file.name for file in files if direct.search(file.read_text("utf-8"))] == []


def test_a_doubtful_code_page_is_mentioned_once_in_each_run():
    Path("User.mo").write_bytes(f"{USER} // Температура".encode("cp1251"))
    for is_flattened in (True, False):
        with pytest.warns(BridgeWarning, match="Windows-1252") as caught:
            assert run() == (1, is_flattened)
        assert len(caught) == 1
