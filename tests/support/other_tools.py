"""Runs Modelica text in rumoca, in OpenModelica, and through our own front end."""

import csv
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bridge
from bridge.simulate.engines.omc import find_omc
from tests.support.models import loaded

TOLERANCE = 1e-8
needs_omc = pytest.mark.skipif(
    not (shutil.which("omc") or os.environ.get("OPENMODELICAHOME")),
    reason="needs OpenModelica's omc, on the PATH or in OPENMODELICAHOME",
)


class RunFailed(Exception):
    pass


@dataclass
class Run:
    time: np.ndarray
    columns: dict

    def __post_init__(self):
        self.columns = {re.sub(r"['\\ ]", "", name): values for name, values in self.columns.items()}

    def at(self, name, times):
        """The values in the last row at each time, which is the one after any event."""
        rows = np.searchsorted(self.time, np.asarray(times) + 1e-9 * max(self.time[-1], 1), side="right") - 1
        np.testing.assert_allclose(self.time[rows], times, atol=1e-6 * self.time[-1])
        return np.asarray(self.columns[name], float)[rows]


@cache
def written(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bridge.BridgeWarning)
        return loaded(source).to_modelica()


def name_of(text):
    return re.search(r"^model (\w+)", text, re.MULTILINE)[1]


def in_bridge(model, stop, intervals):
    result = model.simulate(stop=stop, interval=stop / intervals, tolerance=TOLERANCE)
    return Run(result.time, {name: result[name] for name in result.names})


def in_rumoca(text, stop, intervals, inputs=None, roots=None, tolerance=TOLERANCE):
    """rumoca runs no model with an open input, so `inputs` binds them, as the modifier of a component."""
    rumoca = pytest.importorskip("rumoca")
    if inputs:
        text = f"model Run {name_of(text)} bound({inputs}); end Run;\n{text}"
    config = rumoca.SimConfig(rtol=tolerance, atol=tolerance, max_wall_seconds=60)
    try:
        model = rumoca.Session(roots).loads(text, model=name_of(text))
        result = model.simulate(stop, dt=stop / intervals, config=config)
    except rumoca.RumocaError as error:
        raise RunFailed(str(error)) from None
    return Run(np.asarray(result.time), {name.removeprefix("bound."): result[name] for name in result.names})


def in_openmodelica(text, stop, intervals, name=None, libraries=()):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.mo").write_text(text, encoding="utf-8")
        Path(folder, "run.mos").write_text(
            "".join(f'loadFile("{Path(each).as_posix()}");\n' for each in [*libraries, "m.mo"])
            + f"simulate({name or name_of(text)}, stopTime={stop}, numberOfIntervals={intervals}, "
            f'tolerance={TOLERANCE}, outputFormat="csv", fileNamePrefix="m", cflags="-O0");\n'
            "getErrorString();\n"
        )
        # With no library path, omc looks for missing classes on the network.
        environment = {"OPENMODELICALIBRARY": folder, **os.environ}
        log = subprocess.run(
            [find_omc(), "run.mos"], cwd=folder, env=environment, capture_output=True, text=True, timeout=240
        ).stdout
        if "simulation finished successfully" not in log:
            raise RunFailed(log)
        header, *rows = Path(folder, "m_res.csv").read_text().splitlines()
    table = np.array([row.rstrip(",").split(",") for row in rows], float)
    return Run(table[:, 0], dict(zip(next(csv.reader([header])), table.T, strict=False)))


def together_in_openmodelica(texts, stop, intervals):
    """One build for all the models, as the components of one. Gives a run for each key."""
    packages = "".join(f"package P_{key}\n{text}end P_{key};\n" for key, text in texts.items())
    components = "".join(f"P_{key}.{name_of(text)} {key};\n" for key, text in texts.items())
    run = in_openmodelica(f"model All\n{packages}{components}end All;\n", stop, intervals)
    return {
        key: Run(run.time, {n[len(key) + 1 :]: v for n, v in run.columns.items() if n.startswith(f"{key}.")})
        for key in texts
    }
