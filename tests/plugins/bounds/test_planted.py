"""Random models with a steady state planted in them: no step may lose it."""

import math
import operator

import mpmath
import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from tests.support.steady_states import bounded, covered

UNARY = {
    **{
        f"{name}({{}})": getattr(mpmath, name)
        for name in ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    **{
        f"{name}({{}})": getattr(mpmath, name)
        for name in ["asin", "acos", "atan", "log10", "sign", "floor", "ceil"]
    },
    "abs({})": abs,
    "({})^2": lambda a: a**2,
    "({})^3": lambda a: a**3,
    "({})^(-2)": lambda a: a**-2,
    "({})^1.5": lambda a: a**1.5,
}
BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "({} / {})": operator.truediv,
    "({})^({})": operator.pow,
    "min({}, {})": min,
    "vmax({{{}, {}, 0.5}})": lambda a, b: max(a, b, 0.5),
    "argvmin({{{}, {}}})": lambda a, b: mpmath.mpf(1 if a <= b else 2),
    "atan2({}, {})": mpmath.atan2,
    "mod({}, {})": lambda a, b: a - mpmath.floor(a / b) * b,
    "rem({}, {})": lambda a, b: a - int(a / b) * b,
}
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

# Quarters are exact as doubles and as decimals, and often land on a switch.
quarters = st.integers(-8, 8).map(lambda k: k / 4)
margins = st.sampled_from([0, 0, 0.25, 1, 3])


@st.composite
def expressions(draw, values, depth):
    """Text, and its value at the planted point, or None where it has none."""
    kind = draw(st.integers(0, 9)) if depth else 0
    if kind == 0:
        name = draw(st.sampled_from(sorted(values)))
        return name, mpmath.mpf(values[name])
    (a, u), (b, v) = (draw(expressions(values, depth - 1)) for _ in range(2))
    if kind == 1:
        name, sign = draw(st.sampled_from(sorted(values))), draw(st.sampled_from(sorted(RELATIONS)))
        limit = draw(st.one_of(st.just(values[name]), quarters))
        return f"(if {name} {sign} ({limit}) then {a} else {b})", u if RELATIONS[sign](
            values[name], limit
        ) else v
    table = UNARY if kind < 5 else BINARY
    form = draw(st.sampled_from(list(table)[:4] if kind > 7 else list(table)))
    try:
        value = table[form](*[u, v][: form.count("{}")]) if None not in [u, v][: form.count("{}")] else None
    except ZeroDivisionError:
        value = None
    if isinstance(value, mpmath.mpf) and abs(value) < 1e6:
        return form.format(a, b), value
    return draw(st.sampled_from([(form.format(a, b), None), (a, u), (a, u), (a, u)]))


@st.composite
def planted(draw):
    """One or two states, perhaps an algebraic variable, a parameter and modes."""
    unknowns = draw(st.sampled_from(["x", "xy", "xz", "xyz"]))
    values = {name: draw(quarters) for name in unknowns + "p"}
    box = {name: (value - draw(margins), value + draw(margins)) for name, value in values.items()}
    vary = [draw(st.sampled_from(["p={}:{}".format(*box["p"]), f"p={values['p']}"]))]
    declarations, equations = ["parameter Real p = 0;"], []
    for name in unknowns:
        with mpmath.workdps(60):
            text, value = draw(expressions(values, 3))
            assume(value is not None)
            value -= values[name] / 8
        declarations.append(f"input Real c{name}; Real {name}(min = {box[name][0]}, max = {box[name][1]});")
        equations.append(f"{0 if name == 'z' else f'der({name})'} = {text} - {name}/8 - c{name};")
        near, step = float(value), 2 * math.ulp(value) + 1e-40
        vary.append(f"c{name}={near}" if mpmath.isint(value * 64) else f"c{name}={near - step}:{near + step}")
    if draw(st.booleans()):
        equations[0] = f"""initial mode A der(x) = {draw(expressions(values, 1))[0]}; end mode;
            mode B {equations[0]} end mode;
            transition A -> B when x > ({draw(quarters)}) then continuous x; end transition;
            transition B -> A when x < ({values["x"] - draw(margins)}) then continuous x; end transition;"""
    return "\n".join([*declarations, "equation", *equations]), vary, {name: values[name] for name in unknowns}


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (50, {"max_boxes": 8, "without": ["lp", "sdp"]}),
        (15, {"max_boxes": 3, "without": ["intervals", "lp"]}),
        (15, {"max_boxes": 1, "method": "tightening"}),
    ],
    ids=["intervals", "sdp", "tightening"],
)
def test_a_planted_steady_state_stays(count, options):
    @settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(planted())
    def check(model):
        assert_kept(model, options)

    check()


def assert_kept(model, options):
    body, vary, point = model
    case = bounded(body, *vary, outputs=list(point), prove=f"x < {point['x']}", time_limit=0.3, **options)
    assert covered(case.boxes, np.array([list(point.values())])).all()
    assert case.claims[0].verdict != "proven"
