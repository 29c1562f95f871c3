"""The cache, the compiler, and what the archive holds."""

import errno
import os
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from bridge import toolchain
from bridge.diagnostics import BridgeWarning, ToolError, UsageError, warn
from bridge.export.fmu import cache
from bridge.export.fmu.assemble import model_identifier
from bridge.export.fmu.build import cached_fmu, write_fmu
from bridge.export.fmu.embedded import MODEL_ENTRY, read_model
from bridge.model.json_form import dumps
from bridge.structure.translate import translate
from tests.support.fmi_calls import Instance, both_versions, unpacked
from tests.support.models import flat
from tests.support.running import built


def test_a_second_build_translates_nothing_and_repeats_the_warnings(tmp_path):
    def counting(model):
        calls.append(model)
        warn("mind the gap")
        return translate(model)

    model, calls = replace(flat("slab"), description=str(tmp_path)), []
    for name in ("a.fmu", "b.fmu"):
        with pytest.warns(BridgeWarning, match="mind the gap"):
            write_fmu(model, tmp_path / name, translate=counting)
    assert len(calls) == 1
    assert (tmp_path / "a.fmu").read_bytes() == (tmp_path / "b.fmu").read_bytes()


def test_the_model_and_each_option_are_in_the_key():
    fmus = {built("slab"), built("slab", 3), built("slab", source=False), cached_fmu(flat("slab", k=1))}
    assert len(fmus) == 4


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MOBRIDGE_CACHE", str(tmp_path))
    return tmp_path / "things"


def write_thing(folder):
    (folder / "thing").write_text("whole")


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), UsageError)],
)
def test_an_interrupted_build_leaves_nothing_in_the_cache(own_cache, fault, seen):
    def failing(folder):
        (folder / "thing").write_text("ha")
        raise fault

    with pytest.raises(seen):
        cache.cached_folder("things", "key", failing)
    assert list(own_cache.iterdir()) == []


def test_builds_at_once_agree_on_one_entry(own_cache):
    def slowly(folder):
        time.sleep(0.05)
        write_thing(folder)

    with ThreadPoolExecutor(4) as pool:
        entries = set(pool.map(lambda _: cache.cached_folder("things", "key", slowly), range(4)))
    assert entries == set(own_cache.iterdir()) == {own_cache / "key"}


def test_a_damaged_entry_is_built_again(own_cache):
    (cache.cached_folder("things", "key", write_thing) / "thing").write_text("wh")
    assert (cache.cached_folder("things", "key", write_thing) / "thing").read_text() == "whole"


def test_the_entries_used_longest_ago_are_pruned(own_cache, monkeypatch):
    monkeypatch.setattr(cache, "MOST_ENTRIES", 2)
    for used, key in enumerate(["a", "b"]):
        os.utime(cache.cached_folder("things", key, write_thing), (used, used))
    cache.cached_folder("things", "a", write_thing)
    cache.cached_folder("things", "c", write_thing)
    assert sorted(entry.name for entry in own_cache.iterdir()) == ["a", "c"]


def test_a_missing_compiler_says_how_to_get_one_and_spoils_no_file(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(toolchain.importlib.util, "find_spec", lambda _: None)
    (tmp_path / "old.fmu").write_text("old")
    with pytest.raises(ToolError, match=r'(?s)no C compiler.*pip install "ziglang"'):
        write_fmu(flat("slab"), tmp_path / "old.fmu")
    with pytest.raises(ToolError, match=r'(?s)win64.*pip install "ziglang"'):
        write_fmu(flat("slab"), tmp_path / "old.fmu", platforms=["win64"])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_wrong_compiler_platform_or_version_is_refused_by_name(monkeypatch):
    with pytest.raises(UsageError, match=r"(?s)'win32'.*win64"):
        built("slab", platforms=["linux64,win32"])
    with pytest.raises(UsageError, match="version 1"):
        built("slab", 1)
    monkeypatch.setenv("CC", "no-such-compiler -O2")
    with pytest.raises(ToolError, match="no-such-compiler"):
        built("slab")


@pytest.mark.parametrize(
    ("system", "machine", "name"),
    [("Windows", "AMD64", "win64"), ("Darwin", "arm64", "darwin-arm64"), ("Darwin", "x86_64", "darwin64")],
)
def test_windows_and_macos_use_zig(monkeypatch, system, machine, name):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(toolchain.platform, "system", lambda: system)
    monkeypatch.setattr(toolchain.platform, "machine", lambda: machine)
    assert toolchain.host_compiler() == toolchain.cross_compiler(toolchain.PLATFORMS[name])


@pytest.mark.parametrize(
    ("name", "identifier"), [("A.B", "A_B"), ("'1 µ'", "model_1"), ("Aux", "model_Aux"), ("'-'", "model_")]
)
def test_the_identifier_suits_c_and_every_file_system(name, identifier):
    assert model_identifier(name) == identifier


@both_versions
def test_the_fmu_carries_its_model(fmi):
    assert dumps(read_model(built("clutch", fmi))) == dumps(flat("clutch"))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda data: data[:-50], "damaged"),
        (lambda data: data.replace(b'"version":1', b'"version":99'), "version 99"),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(tmp_path, change, complaint):
    with zipfile.ZipFile(tmp_path / "other.fmu", "w") as archive:
        archive.writestr(MODEL_ENTRY, change(dumps(flat("clutch"))))
    with pytest.raises(UsageError, match=f"other.fmu: error: .*{complaint}"):
        read_model(tmp_path / "other.fmu")


@both_versions
def test_without_source_the_equations_stay_at_home(fmi):
    secret, hidden = b"I1*der(w1)", built("clutch", fmi, source=False)
    assert secret in next(unpacked(built("clutch", fmi))[0].glob("binaries/*/*")).read_bytes()
    with zipfile.ZipFile(hidden) as archive:
        assert {name.split("/")[0] for name in archive.namelist()} == {"modelDescription.xml", "binaries"}
        assert not any(secret in archive.read(name) for name in archive.namelist())
    with pytest.raises(UsageError, match="--no-source"):
        read_model(hidden)
    with Instance(hidden).start() as clutch:
        clutch.step_to(3)
        assert clutch["w1"] == pytest.approx(4.8023408420)


@pytest.mark.parametrize("name", ["slab", "fixed_bed"])
def test_the_c_does_not_grow_with_the_model(name):
    lines = []
    for n in (500, 20_000):
        with zipfile.ZipFile(cached_fmu(flat(name, n=n), fmi=3)) as archive:
            lines.append(archive.read("sources/model.c").count(b"\n"))
    assert lines[1] < 1.5 * lines[0]
