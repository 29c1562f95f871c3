"""What must hold for any model, on models drawn with fixed seeds."""

import contextlib
import math
import random
import re

import pytest

import bridge
from bridge.stack import guarded
from bridge.structure.translate import translate
from tests.support.models import EXAMPLES, loaded

# Each form in Modelica, and its value. All are defined everywhere.
FORMS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({}*{})": lambda a, b: a * b,
    "(-{}*{})": lambda a, b: -a * b,
    "({}/(2 + sin({})))": lambda a, b: a / (2 + math.sin(b)),
    "({}/(1 + {}^2)/3)": lambda a, b: a / (1 + b**2) / 3,
    "(-{}^2 - (-{})^3)": lambda a, b: -(a**2) + b**3,
    "((1 + abs({}))^(-cos({})))": lambda a, b: (1 + abs(a)) ** -math.cos(b),
    "((2^tanh({}))^atan({}))": lambda a, b: (2 ** math.tanh(a)) ** math.atan(b),
    "(sqrt(1 + {}^2) - min({}, 0.3))": lambda a, b: math.sqrt(1 + a**2) - min(b, 0.3),
    "vmax({{{}, {}, -1}})": lambda a, b: max(a, b, -1),
    "(if {} > 0.123 then {} else -1)": lambda a, b: b if a > 0.123 else -1,
    "(if not ({} < 0.123 or {} >= 1.234) then 1 else 2)": lambda a, b: 2 if a < 0.123 or b >= 1.234 else 1,
}
LEAVES = {"time": 1, "p": 0.7, "v[1]": -1.5, "v[2]": 0.25, "2": 2, "(-3)": -3, "0.1": 0.1, "1e-3": 1e-3}
PARAMETERS = "parameter Real p = 0.7, v[2] = {-1.5, 0.25};"


def expression(draw, depth, leaves=LEAVES):
    """A text, and its value at time 1."""
    if depth == 0:
        return draw.choice(list(leaves.items()))
    form, function = draw.choice(list(FORMS.items()))
    texts, values = zip(*(expression(draw, draw.randrange(depth), leaves) for _ in range(2)), strict=True)
    return form.format(*texts), function(*values)


@pytest.mark.parametrize("seed", range(3))
def test_parsing_what_we_print_gives_the_same_model(seed):
    draw = random.Random(seed)
    texts, values = zip(*(expression(draw, 4) for _ in range(25)), strict=True)
    model = loaded(PARAMETERS + "".join(f"output Real y{k} = {text};" for k, text in enumerate(texts)))
    again = loaded(model.to_modelica())
    assert [each.name for each in again._flat.variables] == [each.name for each in model._flat.variables]
    result = again.simulate()
    assert [result[f"y{k}"][-1] for k in range(25)] == pytest.approx(values, rel=1e-12, abs=1e-14)


@pytest.mark.filterwarnings("ignore::bridge.BridgeWarning")
@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.mox")), ids=lambda path: path.stem)
def test_each_printed_example_is_read_back_with_its_variables(example):
    model = bridge.load(example)
    old, new = (
        {(each.name, each.dimensions, each.unit, each.causality) for each in flat.variables}
        for flat in (model._flat, loaded(model.to_modelica())._flat)
    )
    assert old <= new


@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_equations_and_declarations_changes_no_result(seed):
    draw = random.Random(seed)
    known = dict.fromkeys(["time", "p", "x0", "x1", "x2", "held"], 0)
    declarations = [PARAMETERS, "discrete Real held(start = 0, fixed = true);"]
    equations = ["when time > 0.4 then held = a2 + pre(held); end when;"]
    for k in range(3):
        declarations += [f"Real x{k}(start = {k + 1}, fixed = true);", f"Real a{k}, b{k}, alias{k};"]
        drive = expression(draw, 2, {name: 0 for name in known if name != "held"})[0]
        known |= {f"a{k}": 0, f"alias{k}": 0}
        equations += [
            f"a{k}^3 + a{k} = b{k} + {drive};",
            f"b{k} + a{k} = x{k};",
            f"alias{k} + b{k} = 0;",
            f"der(x{k}) + x{k} = held + sin({expression(draw, 2, known)[0]});",
        ]
    results = []
    for _ in range(2):
        draw.shuffle(declarations)
        draw.shuffle(equations)
        result = loaded(" ".join([*declarations, "equation", *equations])).simulate(tolerance=1e-10)
        results.append({name: result[name][-1] for name in result.names})
    assert results[0] == pytest.approx(results[1], abs=1e-7)


ODD_TERMS = ["0", "(-1)", "1e308", "(1/0)", "time", "true", "{{1, 2}}", "der({})", "pre({})", "floor({})"]


@pytest.mark.filterwarnings("ignore::bridge.BridgeWarning")
@pytest.mark.parametrize("example", ["clutch", "cstr", "string_pendulum", "fixed_bed"])
def test_a_mutated_model_is_translated_or_refused(example):
    draw = random.Random(0)
    pieces = re.split(r"(\b\w[\w.]*\b)", re.sub(r'"[^"]*"', '""', (EXAMPLES / f"{example}.mox").read_text()))
    words = range(pieces.index("equation") + 2, len(pieces) - 2, 2)
    translated = 0
    for _ in range(30):
        mutant, place = [*pieces], draw.choice(words)
        other = pieces[draw.choice(words)]
        mutant[place] = draw.choice([other, draw.choice(ODD_TERMS).format(pieces[place])])
        with contextlib.suppress(bridge.BridgeError):
            guarded(translate)(loaded("".join(mutant))._flat)
            translated += 1
    assert 0 < translated < 30
