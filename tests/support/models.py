"""Models from text, through the public interface."""

import tempfile
from pathlib import Path

import numpy as np

import bridge
from tests.support.parts import PARTS

EXAMPLES = Path(__file__).parents[2] / "examples"
MOMENTUM = 'I1*w1 + I2*w2 = I1*pre(w1) + I2*pre(w2) "Angular momentum is conserved";'


def loaded(text, **values):
    """A class, or the inside of one."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m.mox")
        path.write_text(text if text.startswith("model") else f"model M {text}\nend M;", encoding="utf-8")
        return bridge.load(path, set=values)


def assembled(declarations, joints, equations=""):
    """Parts, and `joints` such as "a.p b.n c.p, a.n g.p": the connectors that meet at each."""
    groups = [joint.split() for joint in joints.split(",")]
    connects = "".join(f"connect({group[0]}, {other});\n" for group in groups for other in group[1:])
    return loaded(f"{PARTS}\n{declarations}\nequation\n{connects}{equations}")


def clutch(locking=MOMENTUM, releasing="continuous w1, w2;"):
    text = (EXAMPLES / "clutch.mox").read_text()
    return loaded(text.replace(MOMENTUM, locking).replace("continuous w1, w2;", releasing))


def around(result, name, time):
    """The values just before and just after the event at that time."""
    rows = np.flatnonzero(np.isclose(result.time, time, rtol=0, atol=1e-9))
    assert len(rows) >= 2, f"no event at {time}"
    return result[name][rows[0]], result[name][rows[-1]]


def switching_times(result, name="activeMode"):
    return result.time[1:][np.diff(result[name]) != 0]
