"""The benchmark's models written for CasADi, and the ways in which it can integrate them."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from measuring import Floats

Symbolic = Any
"""`casadi.SX`, which works on scalars, or `casadi.MX`, which works on arrays."""


class Equations(NamedTuple):
    dae: dict[str, Any]
    start: Floats
    guess: tuple[float, ...] = ()


class Setting(NamedTuple):
    integrator: str
    solver: str
    """A sparse or dense direct solver, or `gmres` with no preconditioner."""
    symbols: str
    compiled: bool

    def __str__(self) -> str:
        return f"{self.integrator.upper()}, {self.solver}, {self.symbols}{', compiled' * self.compiled}"


ALL_SETTINGS = [
    Setting(*choice)
    for choice in itertools.product(
        ("cvodes", "idas"), ("csparse", "qr", "ldl", "lapacklu", "gmres"), ("SX", "MX"), (False, True)
    )
]


def slab(kind: Symbolic, n: int, implicit: bool) -> Equations:
    T, a = kind.sym("T", n), 237 / (2700 * 900) * (n + 1) ** 2
    return Equations(
        {"x": T, "ode": a * (ca.vertcat(100, T[:-1]) - 2 * T + ca.vertcat(T[1:], 25))}, np.full(n, 25.0)
    )


def grid(kind: Symbolic, n: int, implicit: bool) -> Equations:
    x, edge = kind.sym("T", n * n), np.full((n, 1), 25.0)
    T = ca.reshape(x, n, n)
    sides = ca.horzcat(4 * edge, T[:, :-1]) + ca.horzcat(T[:, 1:], edge)
    sides += ca.vertcat(edge.T, T[:-1, :]) + ca.vertcat(T[1:, :], edge.T)
    return Equations({"x": x, "ode": ca.vec(1e-4 * (n + 1) ** 2 * (sides - 4 * T))}, np.full(n * n, 25.0))


def fixed_bed(kind: Symbolic, n: int, implicit: bool) -> Equations:
    """For IDAS the hot spot is an algebraic unknown, which keeps the Jacobian sparse."""
    x, hot_spot = kind.sym("x", 2 * n + 1), kind.sym("Tmax")
    c, T, integral = x[:n], x[n:-1], x[-1]
    error = 442 - (hot_spot if implicit else ca.mmax(T))
    wall = 0.5 * (error + integral / 20) + 420
    rate = 0.4 * ca.exp(-6000 * (1 / T - 1 / 442)) * c
    dc = -0.1 * n * (c - ca.vertcat(1, c[:-1])) - rate
    dT = (-0.1 * n * (T - ca.vertcat(420, T[:-1])) + 150 * rate - 1.2 * (T - wall)) / 10
    dae, start = {"x": x, "ode": ca.vertcat(dc, dT, error)}, np.repeat([0.0, 420.0, 0.0], [n, n, 1])
    if implicit:
        return Equations(dae | {"z": hot_spot, "alg": hot_spot - ca.mmax(T)}, start, (420,))
    return Equations(dae, start)


def _column_rates(x: Symbolic, reflux_ratio: float) -> Symbolic:
    n, feed, distillate = x.numel(), 0.4, 0.2
    reflux, feed_stage = reflux_ratio * distillate, n // 2
    down = np.where(np.arange(n - 1) < feed_stage, reflux, reflux + feed) * x[:-1]
    net = down - (reflux + distillate) * 1.6 * x[1:] / (1 + 0.6 * x[1:])
    gains = ca.vertcat(-distillate * x[0], net) - ca.vertcat(net, (feed - distillate) * x[-1])
    return (gains + 0.5 * feed * (np.arange(n) == feed_stage)) / np.repeat([0.5, 0.25, 1], [1, n - 2, 1])


def column(kind: Symbolic, n: int, implicit: bool) -> Equations:
    """From rest at a reflux ratio of 3, after a step to 2.7."""
    x, rest = kind.sym("x", n), ca.SX.sym("x", n)
    options = {"abstol": 1e-14, "reltol": 1e-12}
    settle = ca.integrator("settle", "cvodes", {"x": rest, "ode": _column_rates(rest, 3)}, 0, 1e6, options)
    return Equations({"x": x, "ode": _column_rates(x, 2.7)}, settle(x0=0.5)["xf"].full().ravel())


def hires(kind: Symbolic, n: int, implicit: bool) -> Equations:
    y = kind.sym("y", 8)
    bound = 280 * y[5] * y[7]
    rates = ca.vertcat(
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        bound - 1.81 * y[6],
        -bound + 1.81 * y[6],
    )
    return Equations({"x": y, "ode": rates}, np.array([1, 0, 0, 0, 0, 0, 0, 0.0057]))


def robertson(kind: Symbolic, n: int, implicit: bool) -> Equations:
    y = kind.sym("y", 3)
    first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return Equations({"x": y, "ode": ca.vertcat(-first, first - second, second)}, np.array([1.0, 0, 0]))


Model = Callable[[Symbolic, int, bool], Equations]


def integration(
    model: Model, n: int, setting: Setting, times: Floats, nominals: Floats, tolerance: float
) -> tuple[Callable[[], None], Floats]:
    """A call that integrates, and the rows that it fills. No result is converted on the way."""
    kind = getattr(ca, setting.symbols)
    dae, start, guess = model(kind, n, setting.integrator == "idas")
    options: dict[str, Any] = {"reltol": tolerance, "abstol": tolerance * nominals.min()}
    options |= {"max_num_steps": 100_000, "disable_internal_warnings": True}
    if len(nominals) > 1:
        # CVODES takes one absolute tolerance here, so the states are scaled instead.
        scaled = kind.sym("scaled", len(start))
        factors = nominals / nominals.min()
        rates = ca.Function("rates", [dae["x"]], [dae["ode"]])(scaled * factors)
        dae, start = {"x": scaled, "ode": rates / factors}, start / factors
    if setting.solver == "gmres":
        options |= {"newton_scheme": "gmres", "use_preconditioner": False, "max_krylov": 30}
    else:
        options["linear_solver"] = setting.solver
    if setting.compiled:
        options |= {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3", "-march=native"]}}
    integrator = ca.integrator("peer", setting.integrator, dae, 0, times, options)
    buffer, call = integrator.buffer()
    rows, algebraic = np.zeros((len(times), len(start))), np.array(guess, float)
    buffer.set_arg(integrator.index_in("x0"), memoryview(start))
    buffer.set_arg(integrator.index_in("z0"), memoryview(algebraic))
    buffer.set_res(integrator.index_out("xf"), memoryview(rows))

    def integrate(_kept_alive: object = (integrator, buffer, start, algebraic)) -> None:
        call()

    return integrate, rows
