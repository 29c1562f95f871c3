"""The binaries and sources of an FMU: on other platforms, under sanitizers, and in a host written in C."""

import importlib.util
import os
import re
import shutil
import struct
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx

from bridge.export.fmu.binaries import runtime_files
from bridge.toolchain import PLATFORMS, cross_compiler, host_platform
from tests.support.fmi_calls import Instance, both_versions, unpacked
from tests.support.running import built
from tests.support.stiff_switching import SOURCE

HERE = Path(__file__).parent
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
ARM_LIBRARIES = "/usr/aarch64-linux-gnu"
RESULTS = ("y", "a", "b")

pytestmark = pytest.mark.skipif(
    host_platform().name != "linux64" or not shutil.which("gcc"), reason="needs GCC on x86-64 Linux"
)
needs_zig = pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="needs the extra `cross`")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def run(*command, cwd=None, **environment):
    environment = {**os.environ, "LC_ALL": "C", **environment}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def binary(fmu, platform="linux64"):
    folder, description = unpacked(fmu)
    (path,) = (folder / "binaries" / PLATFORMS[platform].folder(int(description.fmiVersion[0]))).iterdir()
    return path


def importer_source(fmu):
    folder, description = unpacked(fmu)
    return [f"-DFMI={description.fmiVersion[0]}", f"-I{folder / 'sources'}", str(HERE / "importer.c")]


def imported(command, fmu, library, cycles=1, **environment):
    """The way the host writes one half, and the results at time 2."""
    with Instance(fmu) as model:
        arguments = [library, model.description.guid, 2, cycles, *model.references(*RESULTS)]
    half, *bits = run(*command, *arguments, **environment).split()
    return half, [struct.unpack(">d", bytes.fromhex(each))[0] for each in bits]


def expected(fmu):
    with Instance(fmu).start(stop=2) as model:
        for k in range(10):
            model.fmu.doStep(k * 2 / 10, 2 / 10)
        return [model[name] for name in RESULTS]


@both_versions
def test_the_binary_needs_only_libc_and_libm_and_exports_only_its_interface(fmi):
    library = binary(built(SOURCE, fmi))
    assert set(re.findall(r"NEEDED\s+(\S+)", run("objdump", "-p", library))) <= {"libc.so.6", "libm.so.6"}
    assert "undefined" not in run("ldd", "-r", library)
    exported = {line.split()[-1] for line in run("nm", "-D", "--defined-only", library).splitlines()}
    header = runtime_files(fmi)[f"fmi{fmi}Functions.h"].decode()
    assert {name for name in exported if not name.startswith("mobridge_")} == set(
        re.findall(r"TYPE +(fmi\w+);", header)
    )


@both_versions
def test_it_rebuilds_from_its_sources_alone_without_a_warning(fmi, tmp_path):
    fmu = built(SOURCE, fmi)
    folder, description = unpacked(fmu)
    names = description.buildConfigurations[0].sourceFileSets[0].sourceFiles
    run("gcc", *STRICT, "-shared", "-fPIC", *names, "-lm", "-o", tmp_path / "m.so", cwd=folder / "sources")
    run("gcc", *importer_source(fmu), "-o", tmp_path / "importer")
    assert imported([tmp_path / "importer"], fmu, tmp_path / "m.so")[1] == expected(fmu)


@needs("localedef")
def test_a_decimal_comma_in_the_host_changes_nothing(tmp_path):
    if subprocess.run(
        ["localedef", "-i", "de_DE", "-f", "ISO-8859-1", tmp_path / "de"], capture_output=True
    ).returncode:
        pytest.skip("needs the sources of the locale de_DE")
    fmu = built(SOURCE)
    run("gcc", *importer_source(fmu), "-o", tmp_path / "importer")
    assert imported([tmp_path / "importer"], fmu, binary(fmu), LOCPATH=str(tmp_path), LC_ALL="de") == (
        "0,5",
        expected(fmu),
    )


def test_two_thousand_cycles_of_load_run_and_free_leak_nothing(tmp_path):
    source = """output Real y(start = 1, fixed = true), a(start = 1), b;
        equation der(y) = -1; a^3 + a = y; b = sign(y);"""
    fmu = built(source)
    run("gcc", "-fsanitize=address", *importer_source(fmu), "-o", tmp_path / "importer")
    assert imported([tmp_path / "importer"], fmu, binary(fmu), cycles=2000)[1] == expected(fmu)


@pytest.mark.parametrize("sanitizers", ["address,undefined,float-cast-overflow", "thread"])
def test_random_calls_are_clean_under_sanitizers(sanitizers, tmp_path):
    options = ["gcc", "-g", f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-I."]
    for name, data in {**runtime_files(2), **runtime_files(3)}.items():
        (tmp_path / name).write_bytes(data)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda file: run(*options, "-c", file.name, cwd=tmp_path), tmp_path.glob("*.c")))
    for fmi in (2, 3):
        folder, description = unpacked(built(SOURCE, fmi))
        own = [f"-DFMI={fmi}", HERE / "random_calls.c", folder / "sources" / "model.c"]
        run(*options, *own, *tmp_path.glob("*.o"), "-lm", "-pthread", "-o", "calls", cwd=tmp_path)
        references = max(variable.valueReference for variable in description.modelVariables)
        sizes = [references, description.numberOfContinuousStates, description.numberOfEventIndicators]
        episodes = 10 if sanitizers == "thread" else 50
        # ThreadSanitizer cannot work with the address randomisation of newer kernels.
        start = ["setarch", "-R"] if sanitizers == "thread" and can_fix_addresses() else []
        succeeded, refused = map(
            int, run(*start, tmp_path / "calls", description.guid, *sizes, episodes).split()
        )
        assert min(succeeded, refused) > 20 * episodes


def can_fix_addresses():
    return (
        shutil.which("setarch")
        and not subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode
    )


@needs_zig
@both_versions
def test_one_fmu_has_all_platforms(fmi):
    fmu = built(SOURCE, fmi, platforms=["all"])
    folders = {2: ["linux64", "win64", "darwin64"], 3: ["x86_64-linux", "x86_64-windows", "x86_64-darwin"]}[
        fmi
    ]
    with zipfile.ZipFile(fmu) as archive:
        found = {name.split("/")[1] for name in archive.namelist() if name.startswith("binaries/")}
    assert found == {*folders, "aarch64-linux", "aarch64-darwin"}
    for platform, processor in (("darwin64", 0x01000007), ("darwin-arm64", 0x0100000C)):
        data = binary(fmu, platform).read_bytes()
        assert struct.unpack("<IIII", data[:16])[:2] == (0xFEEDFACF, processor)
        assert f"_fmi{fmi}DoStep".encode() in data
    for platform in ("linux64", "linux-arm64"):
        versions = re.findall(rb"GLIBC_2\.(\d+)", binary(fmu, platform).read_bytes())
        assert max(map(int, versions)) <= 17
    assert expected(fmu) == approx(expected(built(SOURCE, fmi)), rel=1e-12)


@needs_zig
@both_versions
@pytest.mark.parametrize(
    ("platform", "emulator"),
    [
        pytest.param("win64", ["wine"], marks=needs("wine")),
        pytest.param("linux-arm64", ["qemu-aarch64", "-L", ARM_LIBRARIES], marks=needs("qemu-aarch64")),
    ],
)
def test_other_platforms_give_the_results_of_linux(fmi, platform, emulator, tmp_path):
    fmu = built(SOURCE, fmi, platforms=["all"])
    cross_compiler(PLATFORMS[platform]).run(
        ["-O1", "-s", *importer_source(fmu), "-o", "importer.exe"], tmp_path
    )
    results = imported([*emulator, tmp_path / "importer.exe"], fmu, binary(fmu, platform), WINEDEBUG="-all")[
        1
    ]
    assert results == approx(expected(fmu), rel=1e-7)


def test_the_same_input_gives_the_same_bytes_in_any_folder_and_process(tmp_path):
    odd = tmp_path / "a 100% µ folder"
    (odd / "cache").mkdir(parents=True)
    platforms = ["all"] if importlib.util.find_spec("ziglang") else []
    fmu = built(SOURCE, platforms=platforms)
    shutil.copytree(fmu.parents[2] / "runtime", odd / "cache" / "runtime")
    (odd / "m.mox").write_text(SOURCE)
    script = f"import bridge; bridge.load('m.mox').to_fmu('out %s µ.fmu', platforms={platforms})"
    folders = {"MOBRIDGE_CACHE": str(odd / "cache"), "TMPDIR": str(odd), "PYTHONPATH": str(HERE.parents[2])}
    run(sys.executable, "-c", script, cwd=odd, PYTHONHASHSEED="7", LC_ALL="C.UTF-8", **folders)
    with zipfile.ZipFile(fmu) as first, zipfile.ZipFile(odd / "out %s µ.fmu") as second:
        assert [name for name in first.namelist() if first.read(name) != second.read(name)] == []
    assert (odd / "out %s µ.fmu").read_bytes() == fmu.read_bytes()
