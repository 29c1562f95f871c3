"""Plugins of a third party, installed as pip would."""

import json
import sys

import pytest

from bridge.cli import main
from tests.support.running import INTEGRATOR, built

PLUGIN = """
from bridge.plugin import Option, Plugin

class Report(dict):
    ok = property(lambda self: self["end"] < 10)
    to_json = dict.copy

def final(model, *, stop=1.0, names=(), loud=False):
    print("chatter")
    return Report(end=model.simulate(stop=stop)["y"][-1], names=names, loud=loud, nothing=float("nan"))

FINAL = Plugin(
    "Show the final value.",
    "third_party:final",
    "mobridge final model.mox --until 3",
    (
        Option(("--until",), "stop", "The stop time.", float),
        Option(("--name",), "names", "A name.", repeatable=True),
        Option(("--loud",), "loud", "A flag.", bool),
    ),
)
"""


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    (tmp_path / "third_party.py").write_text(PLUGIN)
    (tmp_path / "third_party_exits.py").write_text("raise SystemExit('no licence')")
    metadata = tmp_path / "third_party-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: third_party\nVersion: 1\n")
    entries = ["final = third_party:FINAL", "broken = nowhere:PLUGIN", "exits = third_party_exits:PLUGIN"]
    (metadata / "entry_points.txt").write_text("\n".join(["[bridge.plugins]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("MOBRIDGE_DEBUG", raising=False)
    yield
    sys.modules.pop("third_party", None)


@pytest.mark.parametrize(
    ("flags", "status", "expected"),
    [
        ([], 0, {"ok": True, "end": 4, "names": [], "loud": False}),
        (
            ["--until", "3", "--name", "a", "--name", "b", "--loud"],
            1,
            {"ok": False, "end": 12, "names": ["a", "b"], "loud": True},
        ),
    ],
)
def test_a_plugin_becomes_a_command(capsys, flags, status, expected):
    assert main(["final", str(built(INTEGRATOR)), "--set", "u=4", "--json", *flags]) == status
    assert json.loads(capsys.readouterr().out) == expected | {
        "end": pytest.approx(expected["end"]),
        "nothing": None,
    }


def test_a_broken_plugin_breaks_only_itself(capsys):
    assert main(["--help"]) == 0
    assert "Show the final value." in capsys.readouterr().out
    for name, cause in {"broken": "No module named 'nowhere'", "exits": "no licence"}.items():
        assert main([name, "model.mox", "--anything"]) == 1
        assert cause in capsys.readouterr().err
