import copy
import dataclasses
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import bridge
from bridge import UsageError
from bridge.model.json_form import VERSION, dumps, loads
from bridge.origins import PythonOrigin
from tests.support.models import EXAMPLES

# Never write this file anew: it stands for the FMUs that users have already exported.
FROZEN = (Path(__file__).parent / "version_1.json").read_bytes()
SOURCES = sorted(path for path in EXAMPLES.rglob("*") if path.suffix in (".mo", ".mox"))


def assert_same(stored, original):
    if isinstance(original, np.ndarray):
        assert stored.dtype.kind == original.dtype.kind
        np.testing.assert_array_equal(stored, original, strict=False)
        assert stored.shape == original.shape
    elif isinstance(original, tuple):
        for pair in zip(stored, original, strict=True):
            assert_same(*pair)
    elif dataclasses.is_dataclass(original):
        for name in {field.name for field in dataclasses.fields(original)} - {"file"}:
            assert_same(getattr(stored, name), getattr(original, name))
    else:
        assert stored == original


@pytest.mark.parametrize(
    "source",
    [each for each in SOURCES if each.parent.name in ("examples", "stiff")],
    ids=lambda path: path.name,
)
def test_round_trip_keeps_everything_but_the_folder(source):
    flat = bridge.load(source)._flat
    data = dumps(flat)
    assert_same(loads(data), flat)
    assert dumps(loads(data)) == data
    assert EXAMPLES.as_posix().encode() not in data


def test_version_1_still_opens_and_runs():
    result = bridge.Model(PythonOrigin(loads(FROZEN))).simulate(outputs=["x", "top", "y", "z"])
    assert result["x"][-1] == approx(np.exp(-1) * np.array([0.5, 2, 3]))
    assert [result[name][-1] for name in ("top", "y", "z")] == approx([9 / np.e, 1, 2.5])


def test_newer_version_asks_for_an_upgrade():
    with pytest.raises(UsageError, match=f"version {VERSION + 1}.*\n.*Upgrade"):
        loads(json.dumps(json.loads(FROZEN) | {"version": VERSION + 1, "model": "anything"}).encode())


@pytest.mark.parametrize(
    "data", [b"", b"[]", b"{}", b"\xff\x00", b"[" * 100_000, FROZEN[:-100]], ids=lambda data: repr(data[:4])
)
def test_what_is_no_stored_model_is_refused(data):
    with pytest.raises(UsageError, match="damaged"):
        loads(data)


@pytest.mark.parametrize(
    "node",
    [
        ["sympy", 0],
        ["Operator", 0],
        ["Sin"],
        ["Sin", 0, 0],
        ["If", 0, 0],
        ["Sin", -1],
        ["column", -1],
        ["number", "1", "0"],
    ],
    ids=str,
)
def test_node_that_no_model_has_is_refused(node):
    document = json.loads(FROZEN)
    document["nodes"].append(node)
    with pytest.raises(UsageError, match="damaged"):
        loads(json.dumps(document).encode())


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def damaged(document, path, value):
    document = part = copy.deepcopy(document)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return json.dumps(document).encode()


def test_damage_anywhere_gives_a_message_or_a_model():
    document, random = json.loads(FROZEN), np.random.default_rng(0)
    paths, values, refused = list(places(document))[1:], [None, -1, 0, 7, 10**30, 0.5, "x", [], {}], 0
    for _ in range(300):
        try:
            flat = loads(
                damaged(document, paths[random.integers(len(paths))], values[random.integers(len(values))])
            )
        except UsageError:
            refused += 1
        else:
            with suppress(bridge.BridgeError):
                bridge.Model(PythonOrigin(flat)).equations()
    assert 150 < refused < 300
