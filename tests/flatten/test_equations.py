import numpy as np
import pytest

from bridge.diagnostics import BridgeWarning
from bridge.flatten import flatten_source
from bridge.model import operators as op
from bridge.model.equations import Level, Loop
from bridge.model.evaluate import evaluate
from bridge.model.formula import contains
from bridge.model.model import Experiment
from bridge.model.variables import Causality, StateSelect, Type, Variability
from tests.support.flat_solver import named, solution, start_values
from tests.support.models import EXAMPLES


def structural(model):
    return {variable.name for variable in model.variables if variable.structural}


def test_attributes(flat):
    model = flat(
        """"About M" type Level = Real(unit = "m", min = 0); type E = enumeration(a, b);
        parameter Real h0 = 2*c; constant Real c = 3; final parameter E e = E.b;
        output Level h[2](start = {h0, 1}, fixed = {true, false}, each max = 9, each nominal = 2,
          each displayUnit = "mm", each stateSelect = StateSelect.prefer) "Height";
        input Boolean u; discrete Real d; protected output Integer n;
        annotation(experiment(StartTime = -1, StopTime = 2*c, Tolerance = 1e-8, __Other = "x"));"""
    )
    h, e, u, d, n = (model.by_name[name] for name in "heudn")
    assert (h.unit, h.display_unit, h.description, h.state_select) == (
        "m",
        "mm",
        "Height",
        StateSelect.PREFER,
    )
    assert (h.minimum, h.maximum, h.nominal, h.fixed.tolist()) == (0, 9, 2, [True, False])
    assert named(model, start_values(model))["h"] == [6, 1]
    assert (e.type, e.enumeration.literals, e.binding, e.final) == (Type.ENUMERATION, ("a", "b"), 2, True)
    assert [v.causality for v in (h, u, n)] == [Causality.OUTPUT, Causality.INPUT, Causality.LOCAL]
    assert {v.variability for v in (u, d, n)} == {Variability.DISCRETE}
    assert (model.experiment, model.description) == (Experiment(-1, 6, None, 1e-8), "About M")


def test_a_parameter_without_a_value(flat):
    with pytest.warns(BridgeWarning, match="k has no value, so its start value is used"):
        model = flat("parameter Real k(start = 2), free(fixed = false); initial equation free = k;")
    assert (model.by_name["k"].binding, model.by_name["k"].fixed) == (2, True)
    assert (model.by_name["free"].binding, model.by_name["free"].fixed) == (None, False)
    assert len(model.initial_section.equations) == 1


def test_only_what_translation_needs_is_structural(flat):
    model = flat(
        """parameter Integer n = m + 1, m = 1, i = 1, other = 3; parameter Real k = 2;
        parameter Boolean branch = true, choice = true, guard = false;
        parameter Real e = 1 annotation(Evaluate = true);
        Real x[n], y = if choice then k*x[i] else other*e, z = if guard then x[7] else 0;
        equation if branch then x = ones(n); end if;"""
    )
    assert structural(model) == {"n", "m", "i", "branch", "guard", "e"}


def test_a_loop_is_one_equation_with_its_grid(flat):
    model = flat("Real x[4, 9, 2]; equation for i in 1:4, j in 9:-2:1 loop x[i, j] = {i, j}; end for;")
    (equation,) = model.section.equations
    assert equation.origin.loops == (Loop(4, "i"), Loop(5, "j", 9, -2), Loop(2))


def test_passes_of_a_loop_may_differ(gives):
    model = gives(
        """Real x[6], t[3, 3];
        equation for i loop if i == 1 then x[i] = 1; else x[i] = 2*x[i - 1]; end if; end for;
        for i in 1:3 loop for j in 1:i loop t[i, j] = j; end for; t[i, i + 1:end] = zeros(3 - i); end for;""",
        {"x": [1, 2, 4, 8, 16, 32], "t": [[1, 0, 0], [1, 2, 0], [1, 2, 3]]},
    )
    assert model.section.equations[1].origin.loops == (Loop(5, "i", 2),)


def test_enumerations_and_booleans_as_sizes(gives):
    gives(
        """type E = enumeration(a, b, c); Real x[E], y[Boolean];
        equation for e in E loop x[e] = 2*Integer(e); end for; y[false] = 1; y[true] = x[E.b];""",
        {"x": [2, 4, 6], "y": [1, 4]},
    )


@pytest.mark.parametrize(
    ("time", "x", "y", "b"), [(0, [1, 2], [3, 3], 1), (1.5, [2, 2], [4, 3], 0), (5, [7, 7], [-7, -7], 0)]
)
def test_an_if_that_the_run_decides(gives, time, x, y, b):
    gives(
        """Real x[2], y[2]; Boolean b;
        equation for i in 1:2 loop
          if time < i then x[i] = i; y[i] = 3; elseif time < 3 then y[i] = 2*x[i]; x[i] = 2;
          else x[i] + y[i] = 0; x[i] = 7; end if; end for;
        if time < 1 then b = true; else b = false; end if;""",
        {"x": x, "y": y, "b": b},
        time=time,
    )


def test_when_clauses(flat):
    model = flat(
        """Real x[3], held[3]; Integer n; Boolean b = time > 1;
        equation der(x) = -x;
        for i in 1:3 loop
          when {x[i] < i, initial()} then held[i] = pre(held[i]) + i; reinit(x[i], 5);
          elsewhen sample(0, 1) then if b then held[i] = 0; else held[i] = 1; end if; end when;
        end for;
        when edge(b) or change(n) then n = pre(n) + 1; terminate("done"); end when;"""
    )
    loop, last = model.section.whens
    first, second = loop.branches
    assert (loop.rows, len(first.conditions), first.reinits[0].formula.rows) == (3, 2, 3)
    zeros = np.zeros(model.slot_count)
    assert evaluate(first.equations[0].formula, zeros, previous=zeros + 10).tolist() == [-11, -12, -13]
    assert isinstance(second.conditions[0].shape, op.Sample)
    assert last.branches[0].assertions[0].level is Level.TERMINATE
    assert model.by_name["held"].variability == Variability.DISCRETE
    assert model.by_name["x"].variability == Variability.CONTINUOUS


def test_each_formula_of_a_when_has_the_same_rows_for_each_clause(flat):
    model = flat(
        """Real x[3, 3]; equation for i in 1:3 loop when time > i then
          for j in 1:3 loop x[i, j] = if i == j then time else 0; end for; end when; end for;"""
    )
    assert [when.rows for when in model.section.whens] == [1, 1, 1]
    for row, when in enumerate(model.section.whens):
        slots = np.concatenate([each.formula.slots() for each in when.branches[0].equations])
        assert sorted(slots) == [3 * row, 3 * row + 1, 3 * row + 2]


def test_assertions_keep_their_guards(flat):
    model = flat(
        """parameter String who = "tank"; Real h = 1 - time;
        equation if time > 2 then
          assert(h > 0, who + " " + String(2.5) + " is at " + String(h), AssertionLevel.warning); end if;"""
    )
    (assertion,) = model.section.assertions
    assert (assertion.message, assertion.level) == ("tank 2.5 is at <h>", Level.WARNING)
    assert [evaluate(assertion.condition, np.array([-1.0]), time=time)[0] for time in (1, 3)] == [1, 0]


def test_no_event_covers_each_relation(flat):
    quiet, loud = flat(
        "Real x = noEvent(if time > 1 then 1 else 0), y = if time > 1 then 1 else 0;"
    ).section.equations
    assert contains(quiet.formula.shape, op.NoEvent)
    assert not contains(loud.formula.shape, op.NoEvent)


def test_the_clutch():
    model = flatten_source(EXAMPLES / "clutch.mox")
    (modes,) = model.mode_sets
    active = model.variable_at(modes.active)
    assert (active.name, active.enumeration.literals, active.start) == (
        "activeMode",
        ("Slipping", "Locked"),
        1,
    )
    slipping = solution(model, mode=modes.modes[0])
    assert (slipping["der(w1)"], slipping["der(w2)"]) == pytest.approx((-4, 2.5))
    engage, release = modes.transitions
    assert (engage.source, engage.target, len(release.equations)) == (0, 1, 2)
    before = start_values(model)
    after = before.copy()
    after[[model.by_name["w1"].offset, model.by_name["w2"].offset]] = 10 / 3
    assert evaluate(engage.equations[0].formula, after, previous=before) == pytest.approx(0)


def test_the_fixed_bed_against_its_equations_in_numpy():
    n = 4
    temperatures, c = np.array([430.0, 445, 441, 420]), np.array([0.9, 0.5, 0.2, 0.1])
    found = solution(
        flatten_source(EXAMPLES / "fixed_bed.mox", overrides={"n": n, "T": temperatures, "c": c})
    )
    rates = 0.4 * np.exp(-6000 * (1 / temperatures - 1 / 442)) * c
    wall = 0.5 * (442 - 445) + 420
    heating = -0.1 * n * np.diff(temperatures, prepend=420) + 150 * rates - 1.2 * (temperatures - wall)
    assert found["der(T)"] == pytest.approx(heating / 10)
    assert found["der(c)"] == pytest.approx(-0.1 * n * np.diff(c, prepend=1) - rates)


def test_large_arrays_stay_few_small_formulas(flat):
    n = 200_000
    model = flat(
        f"""Real x[{n}], y[{n}]; equation der(x) = x/sum(x);
        for i in 1:{n} loop y[i] = x[i]/vmax(x[j]^2 for j in 1:{n}); end for;"""
    )
    assert [equation.formula.rows for equation in model.section.equations] == [n, n]
    assert max(column.size for each in model.section.equations for column in each.formula.columns) == n


def test_each_instance_has_its_own_modes(flat):
    model = flat(
        "Ball a, b[2](g = {1, 2});",
        """model Ball parameter Real g = 9; Real v; Integer number = Integer(activeMode);
        equation mode Rest v = 0; end mode; initial mode Fall der(v) = -g; end mode;
        transition Fall -> Rest when v < -g then natural; end transition; end Ball;""",
    )
    assert [modes.mode_name(modes.initial) for modes in model.mode_sets] == [
        "a.Fall",
        "b[1].Fall",
        "b[2].Fall",
    ]
    last = model.mode_sets[-1]
    assert model.slot_name(last.active) == "b[2].activeMode"
    assert [model.slot_name(slot) for slot in last.transitions[0].condition.slots()] == ["b[2].v", "b[2].g"]
    assert last.transitions[0].natural


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("v = x;", "sizes of the two sides"),
        ("x = b;", "do not go together"),
        ("n = 2.5*x;", "must be Integer"),
        ("for i in 3 loop end for;", "must be a vector"),
        ("for i in 1:n loop end for;", "depends on n"),
        ("for i in 1:3 loop v[i] = 0; end for;", "subscript 3"),
        ("if b then x = 1; end if;", "have 1 and 0 equations"),
        ("if b then n = 1; else x = 1; end if;", "different discrete variables"),
        ("if b then when b then x = 1; end when; end if;", "`when` cannot stand"),
        ("when b then 2*x = 1; end when;", "must be a variable"),
        ("when b then x = 1; elsewhen not b then n = 1; end when;", "different variables"),
        ("when b then reinit(n, 1); end when;", "continuous Real"),
        ("when x then n = 1; end when;", "must be Boolean"),
        ("when sample(0, x) then n = 1; end when;", "parameters"),
        ("reinit(x, 1);", "belongs among"),
        ('assert(1 > 2, "never");', "assertion failed: never"),
        ("mode A end mode;", "no mode is initial"),
        ("initial mode A end mode; initial mode B end mode;", "Only one"),
        ("initial mode A end mode; mode A end mode;", "two modes"),
        ("initial mode Open end mode; transition Open -> open when b then end transition;", "mean Open?"),
        ("initial mode A end mode; transition A -> A when x then end transition;", "must be Boolean"),
    ],
)
def test_fault(refuses, equations, words):
    error = refuses(f"Real x, v[2]; Integer n; Boolean b; equation\n{equations}", words)
    assert error.position.line == 2
