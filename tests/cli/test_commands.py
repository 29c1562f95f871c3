import csv
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest

from bridge.cli.program import BUILT_IN
from bridge.plugin import plugin_names
from tests.support.models import EXAMPLES
from tests.support.running import ENDING, INTEGRATOR, PROGRAM, built, repacked


@pytest.mark.parametrize("command", [None, *BUILT_IN, *plugin_names()])
def test_every_help_has_an_example(run, command):
    status, out, _ = run(*filter(None, [command, "--help"]))
    assert status == 0
    example = shlex.split(out.partition("Example:\n")[2].splitlines()[0])
    assert example[:2] == ["mobridge", command or "simulate"]
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    assert run(*example[1:])[0] == 0


@pytest.mark.parametrize("is_help", [True, False])
def test_help_and_running_an_fmu_import_neither_sympy_nor_scipy(is_help):
    arguments = ["--help"] if is_help else ["simulate", built(INTEGRATOR)]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "click" in imported
    assert not imported & {"sympy", "scipy", "matplotlib"}


def test_simulate_prints_csv(run, tmp_path):
    (tmp_path / "in.csv").write_text("time;u;remark\n0;0,5;x\n")
    arguments = [
        "--input",
        "in.csv",
        "--set",
        "k=4",
        "--output",
        "y",
        "--output",
        "u",
        "--stop",
        2,
        "--interval",
        1,
    ]
    status, out, err = run("simulate", "a.mox", *arguments)
    header, *rows = csv.reader(io.StringIO(out))
    assert (status, header, len(rows)) == (0, ["time", "y", "u"], 3)
    assert [float(cell) for cell in rows[-1]] == pytest.approx([2, 4, 0.5])
    assert err.startswith("in.csv:1: warning: columns that name no input")


def test_simulate_writes_a_result_and_a_plot(run, tmp_path):
    assert run("simulate", built(INTEGRATOR), "-o", "out.mat", "--plot", "out.png") == (0, "", "")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert b"Aclass" in (tmp_path / "out.mat").read_bytes()


def test_convert_obeys_its_flags(run, tmp_path):
    assert run("convert", "a.mox", "-o", "a.fmu", "--fmi", 3, "--no-source", "--set", "k=5")[0] == 0
    with zipfile.ZipFile(tmp_path / "a.fmu") as fmu:
        assert b'fmiVersion="3.0"' in fmu.read("modelDescription.xml")
        assert not [name for name in fmu.namelist() if name.startswith("sources/")]
    out = run("simulate", "a.fmu", "--set", "u=1", "--output", "y")[1]
    assert float(out.split(",")[-1]) == pytest.approx(5)
    assert run("convert", "a.mox", "-o", "a.mo")[0] == 0
    assert "model Integrator" in (tmp_path / "a.mo").read_text()


def test_cosim_runs_a_system_and_the_ssp_made_of_it(run):
    options = ["--stop", 10, "--step", 1, "--output", "controller.y"]
    status, out, _ = run("cosim", EXAMPLES / "fixed_bed.toml", "--set", "controller.K=1", *options)
    assert (status, out.splitlines()[:2]) == (0, ["time,controller.y", "0.0,442.0"])
    assert run("convert", EXAMPLES / "fixed_bed.toml", "--set", "controller.K=1", "-o", "a.ssp")[0] == 0
    assert run("cosim", "a.ssp", *options)[1] == out


def test_info_loads_no_native_code(run, tmp_path):
    fmu = repacked(
        built(INTEGRATOR), tmp_path / "a.fmu", lambda name, data: (name, b"" if "binaries" in name else data)
    )
    status, out, _ = run("info", fmu, "--json")
    assert (status, json.loads(out)["ok"]) == (0, True)
    assert "Integrator" in run("info", fmu)[1]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["simulat"], 2, "No such command"),
        (["simulate", "none.fmu"], 2, "cannot read none.fmu"),
        (["simulate", "a.mox", "--set", "k"], 2, "NAME=VALUE"),
        (["simulate", "a.mox", "--stop", "nan"], 2, "finite number"),
        (["simulate", "a.mox", "-o", "out.txt"], 2, "must end in .csv or .mat"),
        (["simulate", "a.mox", "-o", "none/out.csv"], 2, "does not exist"),
        (["simulate", "a.mox", "--plot", "out.doc"], 2, "must end in .png"),
        (["simulate", "a.mox", "--input", "in.csv", "-o", "in.csv"], 2, "would overwrite an input"),
        (["simulate", "a.mox", "--input", "in.csv", "--input", "more.csv"], 2, "takes one table"),
        (["simulate", "a.mox", "--input", "in.xlsx"], 2, "Save it as CSV"),
        (["simulate", "a.mox", "--output", "y,u"], 2, "once for each name"),
        (["simulate", "a.mox", "--output", "out.csv"], 2, "-o names the file"),
        (["simulate", "ending.mox", "--set", "failAt=0.5"], 1, "x is too large"),
        (["convert", "a.mox", "-o", "a.txt"], 2, "must end in .mo"),
        (["convert", "a.mox", "-o", "a.mo", "--fmi", "3"], 2, "--fmi applies to FMUs"),
        (["convert", "bad.mo", "-o", "bad.mo"], 2, "would overwrite an input"),
        (["cosim", "a.mox"], 2, "a system is a .toml"),
        (["simulate", EXAMPLES / "fixed_bed.toml"], 2, "Run it with `mobridge cosim`"),
        (["info", "bad.mo"], 1, "bad.mo:1:"),
    ],
)
def test_exit_statuses(run, tmp_path, arguments, status, message):
    for name, text in {
        "ending.mox": ENDING,
        "bad.mo": "model A Real x = ; end A;",
        "in.csv": "time,u\n0,1",
    }.items():
        (tmp_path / name).write_text(text)
    found, out, err = run(*arguments)
    assert (found, out) == (status, "")
    assert message in err


def test_json_is_one_object_on_failure_too(run, tmp_path):
    (tmp_path / "bad.mo").write_text("model A Real x = y; end A;")
    status, out, _ = run("info", "bad.mo", "--json")
    assert (status, json.loads(out)["ok"]) == (1, False)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_quietly():
    arguments = [*PROGRAM, "simulate", built(INTEGRATOR), "--interval", "0.00005"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"time,")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_ctrl_c_ends_without_a_traceback(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("bridge.api.Model.simulate", interrupted)
    assert run("simulate", "a.mox") == (130, "", "interrupted\n")


def test_a_table_that_begins_after_the_run_is_mentioned(run, tmp_path):
    (tmp_path / "in.csv").write_text("time,u\n1700000000,2\n1700000001,5\n")
    status, out, err = run("simulate", "a.mox", "--input", "in.csv", "--output", "y")
    assert (status, float(out.split(",")[-1])) == (0, pytest.approx(2))
    assert "the inputs begin at time 1700000000, and the run ends at 1" in err
