"""The library Bridge, loaded as any other."""

import numpy as np
import pytest

from bridge.resources import MODELICA_LIB
from tests.support.models import loaded
from tests.support.other_tools import in_bridge, in_openmodelica, in_rumoca, needs_omc
from tests.support.written_models import assert_closed_forms

LIBRARY = MODELICA_LIB / "Bridge"

BLOCKS = """model M
  Bridge.Blocks.VMax top(n = 3); Bridge.Blocks.VMin bottom(n = 3);
  Bridge.Blocks.ArgVMax first(n = 3); Bridge.Blocks.ArgVMin last(n = 3);
  Real x[3] = {time^2 + 0.24, 1 - time, 0.6}, rise = der(highest), fall = der(lowest);
  Real highest = Bridge.vmax(x), lowest = Bridge.vmin(x), area(start = 0, fixed = true);
equation
  top.u = x; bottom.u = x; first.u = x; last.u = x;
  der(area) = first.y;
end M;"""


def elements(t):
    return [t**2 + 0.24, 1 - t, 0.6]


FORMS = {
    "top.y": lambda t: max(elements(t)),
    "bottom.y": lambda t: min(elements(t)),
    "first.y": lambda t: np.argmax(elements(t)) + 1,
    "last.y": lambda t: np.argmin(elements(t)) + 1,
    "rise": lambda t: [2 * t, -1, 0][np.argmax(elements(t))],
    "fall": lambda t: [2 * t, -1, 0][np.argmin(elements(t))],
    "area": lambda t: np.interp(t, [0, 0.4, 0.6, 1], [0, 0.8, 1.4, 1.8]),
}


def test_the_order_names_every_part():
    parts = {path.stem for path in LIBRARY.glob("*.mo")} - {"package"}
    assert sorted((LIBRARY / "package.order").read_text().split()) == sorted(parts)


def test_blocks_and_derivatives_in_rumoca():
    assert_closed_forms(in_rumoca(BLOCKS, 1, 7, roots=[str(LIBRARY)]), FORMS)


@needs_omc
def test_blocks_and_derivatives_in_openmodelica():
    assert_closed_forms(in_openmodelica(BLOCKS, 1, 7, libraries=[LIBRARY / "package.mo"]), FORMS)


def test_blocks_and_derivatives_in_our_own_fmu():
    assert_closed_forms(in_bridge(loaded(BLOCKS), 1, 7), FORMS)


def called(expression, size):
    text = f"""model M
      discrete Real y[{size}](each start = 0, each fixed = true); Real x(start = 0, fixed = true);
    equation
      der(x) = 1; when x > 0.5 then y = {expression}; end when;
    end M;"""
    run = in_rumoca(text, 1, 1, roots=[str(LIBRARY)])
    return [run.at(f"y[{k}]", 1) for k in range(1, size + 1)]


def test_solve_pivots_and_reports_a_singular_matrix():
    *solution, pivot = called("Bridge.solve({{0, 2, 1}, {1e-20, 1, 1}, {3, 1, 0}}, {7, 5, 5})", 4)
    assert solution == pytest.approx([1, 2, 3])
    assert pivot > 0.1
    assert called("Bridge.solve({{1, 2}, {2, 4}}, {1, 1})", 3)[-1] == 0


def test_the_lowest_position_wins_a_tie():
    assert called("{Bridge.argvmax({1, 3, 3}), Bridge.argvmin({2, 1, 1, 1})}", 2) == [2, 2]
