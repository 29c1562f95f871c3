"""Kernels against NumPy, and steps that translation rarely gives."""

import numpy as np
import pytest
from pytest import approx

from bridge.export.fmu.kernels import Kernels
from bridge.model import operators as op
from bridge.model.evaluate import evaluate_shape
from bridge.model.variables import Variability
from bridge.structure.program import Iterate, Need, Scope, Solve
from tests.support.fmi_calls import Instance
from tests.support.programs import EVERY_NEED, P, assign, built_program, program
from tests.support.running import built

A, B, C = P[:3]
DISCRETE = {"variability": Variability.DISCRETE}


def branchy(depth):
    """Each level uses the one before under two unrelated guards, so nested blocks would double each time."""
    shape = A
    for k in range(depth):
        low, high = op.If(op.Less(B, k % 3), op.Sin(shape), 1), op.If(op.Less(C, k % 2), op.Cos(shape), 2)
        shape = op.If(op.Less(A, 1), low, high)
    return shape


def staircase(steps):
    shape = C
    for k in reversed(range(steps)):
        shape = op.If(op.Less(A, op.number(k / 100)), k * B, shape)
    return shape


SHAPES = [
    A / B / 3 - C**-3 * A**5 + op.number(1e-300) * B,
    op.Mod(A, B) + 10 * op.Rem(A, B) + 100 * op.Div(A, B) + op.Floor(C) * op.Ceil(A) * op.Sign(B),
    op.If(op.And(op.Greater(A, 0), op.Or(op.Less(op.Log(A), 0), op.Not(op.Unequal(B, B)))), op.Sqrt(A), B),
    op.VMax(A, B, C) - op.VMin(A, B, C) + op.ArgVMax(A, B, C, A) + 10 * op.ArgVMin(A, B, C, A),
    op.Power(op.Abs(A), B) + op.Atan2(A, C) + op.NoEvent(op.GreaterEqual(A, C)),
    branchy(14),
    staircase(150),
]


@pytest.mark.parametrize("layout", ["consecutive", "scattered", "one row"])
def test_kernels_agree_with_numpy(layout):
    generator, n = np.random.default_rng(0), 1 if layout == "one row" else 40
    given = 2 * generator.normal(size=3 * n)
    columns = [np.arange(n), np.full(n, n), np.arange(2 * n, 3 * n)]
    if layout == "scattered":
        columns = generator.permutation(3 * n).reshape(3, n)
    steps = [assign(shape, np.arange(n) + (3 + k) * n, *columns) for k, shape in enumerate(SHAPES)]
    variables = [("given", 3 * n, {}), ("result", len(SHAPES) * n, {})]
    made = program(f"Kernels {layout}", variables, steps, [*given, *np.zeros(len(SHAPES) * n)])
    made.varying[:] = False
    with Instance(built_program(made, 3)).start() as model:
        expected = [evaluate_shape(shape, [given[column] for column in columns]) for shape in SHAPES]
        assert model["result"] == approx(np.ravel(expected), rel=1e-13)


def test_shared_work_under_guards_does_not_multiply():
    sizes = []
    for depth in (20, 40):
        kernels = Kernels(4)
        kernels.number(kernels.value(assign(branchy(depth), 3, 0, 1, 2)))
        sizes.append(len(kernels.definitions()[0]))
    assert sizes[1] < 2.5 * sizes[0]


def test_a_row_reads_what_an_earlier_row_wrote():
    slots = np.arange(21)
    steps = [assign(A + B, slots[1:], slots[:-1], 1)]
    with Instance(built_program(program("Chain", [("x", 21, {})], steps, [1] + [0] * 20))).begin() as model:
        assert model["x"].tolist() == [1, *range(1, 21)]


def boolean_loop(name, table):
    """Three Booleans from (0, 0, 0), whose next values, as a binary number, are table[their number]."""
    following = op.ZERO
    for number, successor in enumerate(table):
        following = op.If(op.Equal(A + 2 * B + 4 * C, number), successor, following)
    steps = [assign(following, 3, 0, 1, 2)]
    steps += [assign(op.Mod(op.Div(A, 2**k), 2), k, 3, need=Need.DISCRETE) for k in range(3)]
    loop = Iterate(np.arange(3), np.ones(3, bool), tuple(steps))
    return built_program(program(name, [("b", 3, DISCRETE)], [loop], [0] * 4, discrete=[0, 1, 2]))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ([3, 0, 0, 7, 0, 0, 0, 7], [1, 1, 1]),
        ([3, 1, 0, 0, 0, 0, 0, 0], [1, 0, 0]),
        ([1, 0, 0, 0, 0, 0, 6, 0], [0, 1, 1]),
    ],
    ids=["by repeating", "by one flip at a time", "by combinations"],
)
def test_a_discrete_loop_finds_its_solution(table, expected):
    with Instance(boolean_loop(f"Loop {table}", table)).start() as model:
        assert model["b"].tolist() == expected


def test_a_discrete_loop_without_a_solution_is_named():
    with Instance(boolean_loop("No solution", [1, 2, 3, 4, 5, 6, 7, 0])) as model:
        message = model.refusal(model.start)
    assert (
        "no values of the discrete unknowns" in message and "b[3] = 0" in message and "made.mo:7:3" in message
    )


def test_systems_of_one_step_may_differ_in_pattern():
    """The second system reads its own unknown where the first reads a constant."""
    residuals = assign(A + 3 * B - 8, [3, 4], [0, 1], [2, 1])
    loop = Solve(np.array([[0], [1]]), np.array([[3], [4]]), (residuals,), True, EVERY_NEED)
    with Instance(
        built_program(program("Patterns", [("x", 2, {})], [loop], [0, 0, 1, 0, 0]))
    ).start() as model:
        assert model["x"] == approx([5, 2])


def test_a_scope_names_itself_and_the_cause():
    scope = Scope("the jump failed", (("speed", 1),), (assign(op.Sqrt(A), 0, 1),))
    with Instance(built_program(program("Scoped", [("y", 1, {}), ("x", 1, {})], [scope], [0, -4]))) as model:
        assert model.refusal(model.start).splitlines() == [
            "at time 0: the jump failed",
            "  speed = -4",
            "made.mo:7:3: at time 0: y is not a number (NaN)",
            "    7 |   y = f(x);",
            "  x = -4",
        ]


def test_homotopy_reaches_a_root_that_newton_does_not():
    source = """output Real x(start = 0);
        equation homotopy(if noEvent(x > 50) then x - 100 - time else sqrt(x - 1000), x - 80) = 0;"""
    with Instance(built(source)).start() as model:
        assert model["x"] == approx(100)
