"""Models from text: a class, or the inside of a model M, whose first line is then line 1."""

import atexit
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path

import bridge
from tests.support.parts import joined

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
MOMENTUM = 'I1*w1 + I2*w2 = I1*pre(w1) + I2*pre(w2) "Angular momentum is conserved";'


@cache
def _scratch():
    folder = tempfile.mkdtemp(prefix="mobridge-tests-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def source_file(text, folder=None):
    path = Path(folder or tempfile.mkdtemp(dir=_scratch()), "m.mox")
    is_class = text.startswith("model") or re.fullmatch(r"\s*model (\w+).*end \1;\s*", text, re.DOTALL)
    path.write_text(text if is_class else f"model M {text}\nend M;", encoding="utf-8")
    return path


def loaded(text, **options):
    return bridge.load(source_file(text), **options)


@cache
def flat(source, **values):
    """The flat model of a text, or of an example's name."""
    example = re.fullmatch(r"(\w+)(\.mox)?", source)
    path = EXAMPLES / f"{example[1]}.mox" if example else source_file(source)
    return bridge.load(path, set=values)._flat


def assembled(declarations, joints, equations=""):
    return loaded(joined(declarations, joints, equations))


def clutch(locking=MOMENTUM, releasing="continuous w1, w2;"):
    text = (EXAMPLES / "clutch.mox").read_text()
    return loaded(text.replace(MOMENTUM, locking).replace("continuous w1, w2;", releasing))
