"""Damaged files, odd names and mishaps, as the user of a command meets them."""

import csv
import io
import os
import re
import secrets
import shlex
import signal
import subprocess
import sys
import zipfile

import pytest
from lxml import etree

import bridge
from bridge.export.fmu.embedded import MODEL_ENTRY
from bridge.toolchain import host_compiler
from tests.support.caps import disk_full_after, memory_and_time_capped
from tests.support.running import INTEGRATOR, PROGRAM, built, repacked

SIMULATE = ["simulate", "b.fmu", "-o", "old.csv"]
SWEEP = ["sweep", "b.fmu", "--vary", "k=1,2", "-o", "old.csv"]
COSIM = ["cosim", "b.toml", "-o", "old.csv"]
INFO = ["info", "b.fmu"]
READ_EQUATIONS = [
    ["convert", "b.fmu", "-o", "old.mo"],
    ["check", "b.fmu"],
    ["reduce", "b.fmu", "-o", "old.mo"],
    ["bound", "b.fmu", "--vary", "k=1:2"],
]
ENTITIES = b'<!DOCTYPE a [<!ENTITY e0 "ha">%s]><a b="&e9;"/>' % b"".join(
    b'<!ENTITY e%d "%s">' % (k + 1, b"&e%d;" % k * 10) for k in range(9)
)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def refused(run, tmp_path):
    """Checks that each command ends with the message, and changes no file."""
    (tmp_path / "b.toml").write_text('[components.b]\nsource = "b.fmu"\n')
    for name in ("old.csv", "old.mo"):
        (tmp_path / name).write_text("old")

    def check(commands, message):
        before = contents(tmp_path)
        for command in commands:
            status, out, err = run(*command)
            assert (status, out, contents(tmp_path)) == (2, "", before), (command, err)
            assert message in err, command

    return check


def with_entry_changed(folder, entry, change):
    repacked(built(INTEGRATOR), folder / "b.fmu", lambda n, data: (n, change(data) if n == entry else data))


def test_an_archive_that_is_cut_short(refused, tmp_path):
    for name in ("b.fmu", "b.ssp"):
        (tmp_path / name).write_bytes(built(INTEGRATOR).read_bytes()[:-100])
    refused([SIMULATE, SWEEP, COSIM, INFO, *READ_EQUATIONS, ["cosim", "b.ssp"]], "cut short")


def test_an_entry_that_leaves_the_folder(refused, tmp_path):
    repacked(built(INTEGRATOR), tmp_path / "b.fmu", lambda n, data: (n.replace("sources/", "../"), data))
    refused([SIMULATE, SWEEP, COSIM, INFO, *READ_EQUATIONS], "leads out of")


def test_xml_entities(refused, tmp_path):
    with_entry_changed(tmp_path, "modelDescription.xml", lambda _: ENTITIES)
    with zipfile.ZipFile(tmp_path / "b.ssp", "w") as archive:
        archive.writestr("SystemStructure.ssd", ENTITIES)
    with memory_and_time_capped():
        refused([SIMULATE, SWEEP, COSIM, INFO, ["cosim", "b.ssp"]], "entities are not accepted")


def test_an_archive_that_declares_more_than_the_limit(refused, tmp_path):
    with zipfile.ZipFile(tmp_path / "b.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", "")
        archive.filelist[0].file_size = 5 * 2**30
    with memory_and_time_capped():
        refused([SIMULATE, INFO], "limit of 4 GiB")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-50], "is damaged"),
        (lambda data: b"[" * 100_000, "is damaged"),
        (lambda data: re.sub(rb'"version":\d+', b'"version":999', data), "Upgrade mobridge"),
    ],
)
def test_damaged_or_newer_equations_stop_only_what_needs_them(refused, run, tmp_path, change, message):
    with_entry_changed(tmp_path, MODEL_ENTRY, change)
    refused(READ_EQUATIONS, message)
    assert [run(*command)[0] for command in (SIMULATE, INFO)] == [0, 0]


@pytest.mark.parametrize(
    "command",
    [
        ["convert", "a.mox", "-o", "old.mo"],
        ["convert", "a.mox", "-o", "old.fmu"],
        ["convert", "b.toml", "-o", "old.ssp"],
        ["info", "a.mox", "--plot", "old.png"],
        ["simulate", "b.fmu", "-o", "old.mat"],
        SIMULATE,
        COSIM,
    ],
    ids=" ".join,
)
def test_a_full_disk_spoils_no_file(refused, run, tmp_path, command):
    (tmp_path / "b.fmu").write_bytes(built(INTEGRATOR).read_bytes())
    assert run(*command)[0] == 0
    with disk_full_after(100):
        refused([command], "cannot ")


@pytest.fixture
def new_model(run, tmp_path):
    """Writes a model that no cache has, and gives a check that it then builds and runs."""
    built(INTEGRATOR)
    gain = secrets.randbelow(10**9)
    (tmp_path / "a.mox").write_text(f"model A output Real y = sin({gain}*(time - 1)) + {gain}; end A;")

    def check(source):
        status, out, _ = run("simulate", source)
        assert (status, float(out.split(",")[-1])) == (0, gain)

    return check


def test_a_full_disk_poisons_no_cache(new_model, run, tmp_path):
    with disk_full_after(10_000):
        status, _, err = run("convert", "a.mox", "-o", "a.fmu")
    assert (status > 0, "internal error" in err, os.listdir()) == (True, False, ["a.mox"])
    new_model("a.mox")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_while_the_compiler_runs(new_model, tmp_path):
    compiler = tmp_path / "interrupted-cc"
    compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *-o*) kill -INT $PPID; exit 1;; esac\n'
        f'exec {shlex.join(host_compiler().command)} "$@"\n'
    )
    compiler.chmod(0o755)
    done = subprocess.run(
        [*PROGRAM, "convert", "a.mox", "-o", "a.fmu"],
        env=os.environ | {"CC": str(compiler), "MOBRIDGE_CACHE": str(tmp_path / "cache")},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (130, b"interrupted\n")
    assert {path.name for path in tmp_path.rglob("*") if path.is_file()} == {"a.mox", compiler.name}


def test_two_builds_at_once_of_one_file(new_model):
    builds = [subprocess.Popen([*PROGRAM, "convert", "a.mox", "-o", "a.fmu"]) for _ in range(2)]
    assert ([build.wait() for build in builds], sorted(os.listdir())) == ([0, 0], ["a.fmu", "a.mox"])
    new_model("a.fmu")


ODD = "'a;=1+1;$\\\\frac$ <b>&*/ %n `x`'"


def test_names_stay_text_in_every_output(run, tmp_path):
    source = tmp_path / "-x $(y); 'z'.mox"
    source.write_text(
        f"""model '-o $(x)' "]]> ??/" parameter Real k = 1;
          output Real {ODD}(unit = "$^$", start = 1, fixed = true) "=1+1 */ #error";
        equation der({ODD}) = -k*{ODD}; assert(k < 2, "k;=2+2;"); end '-o $(x)';"""
    )
    assert run("convert", source, "-o", "b.mo")[0] == 0
    for command in (["simulate", "b.mo"], ["sweep", source, "--vary", "k=1,2", "--workers", 1]):
        run(*command, "-o", "b.csv", "--plot", "b.svg")
        table = (tmp_path / "b.csv").read_text()
        assert "1+1;$\\\\frac$ <b>&*/ %n `x`" in table
        for delimiter in ",;":
            rows = csv.reader(io.StringIO(table), delimiter=delimiter)
            assert not [cell for row in rows for cell in row if cell.startswith("=")]
        assert ";=" not in table
        assert etree.parse(tmp_path / "b.svg").getroot().tag.endswith("svg")
        (tmp_path / "b.svg").unlink()


def test_a_missing_extra_names_the_line_that_installs_it(run, monkeypatch):
    for module in ("pandas", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    model = bridge.load(built(INTEGRATOR))
    with pytest.raises(bridge.ToolError, match=re.escape(sys.executable) + '"? -m pip install "pandas"'):
        model.simulate().to_pandas()
    with pytest.raises(bridge.ToolError, match=r'-m pip install "dask\[distributed\]"'):
        bridge.sweep(model, {"k": [1, 2]}, scheduler="unused")
