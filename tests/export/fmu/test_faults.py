"""A model that cannot go on gives an error status, with the place, the time and the values."""

import pytest
from fmpy.fmi1 import FMICallException

from tests.support.fmi_calls import Instance, both_versions
from tests.support.running import built

FALLING = "Real x(start = 1, fixed = true); Real y(start = 1);\nequation der(x) = -1;\n"
FAULTS = {
    "NaN in a derivative": (
        FALLING + "der(y) = sqrt(x);",
        ["m.mox:3", "at time 1", "NaN", "der(y) = sqrt(x);", "x = -"],
    ),
    "Newton": (
        "Real z(start = 0, fixed = true); " + FALLING + "y^2 + 0.1*sin(y)^2 = x; der(z) = y;",
        ["m.mox:3", "algebraic loop", "y = "],
    ),
    "assert": (FALLING + 'y = 1; assert(x > 0.5, "too low");', ["m.mox:3", "at time 0.5", "too low"]),
    "chattering": (
        "Real x(start = 1, fixed = true);\nequation der(x) = if x > 0 then -1 else 1;",
        ["chatters", "at time 1", "m.mox:2"],
    ),
    "pole": (
        "Real x(start = 1, fixed = true);\nequation der(x) = x^2;",
        ["integrator", "at time 0.99", "x = ", "m.mox:2"],
    ),
    "endless iteration": (
        "Integer n(start = 0, fixed = true);\nequation n = if time > 1 then pre(n) + 1 else 0;",
        ["does not end", "n keeps changing", "m.mox:2"],
    ),
    "endless cascade": (
        """Real x(start = 0, fixed = true); equation
        initial mode A der(x) = 1; end mode; mode B der(x) = 2; end mode;
        transition A -> B when x > 1 then continuous x; end transition;
        transition B -> A when x > 0.5 then continuous x; end transition;""",
        ["endless cycle", "A -> B", "B -> A", "at time 1"],
    ),
    "singular loop": (
        "Real a, b, k = if time > 1 then 1 else 2; Real x(start = 0, fixed = true);\n"
        "equation der(x) = a; k*a + b = 1; a + k*b = 2;",
        ["singular", "at time 1", "m.mox:2"],
    ),
}


@pytest.mark.parametrize(("source", "phrases"), FAULTS.values(), ids=FAULTS)
def test_a_fault_stops_the_step_with_its_cause(source, phrases):
    with Instance(built(source)).start(stop=2, tolerance=1e-6) as model:
        message = model.refusal(model.step_to, 2)
        assert [phrase for phrase in phrases if phrase not in message] == [], message
        assert "after an error" in model.refusal(model.step_to, 2)


@both_versions
def test_nan_in_an_output_is_never_returned(fmi):
    with Instance(built(FALLING + "y = log(x);", fmi)).start() as model:
        model.step_to(2)
        assert "y is not a number" in model.refusal(model.__getitem__, "y")


def test_model_exchange_lets_the_solver_retry_after_nan():
    with Instance(built(FAULTS["NaN in a derivative"][0]), "ModelExchange").start() as model:
        model.update()
        model.fmu.enterContinuousTimeMode()
        model.set(x=-1)
        with pytest.raises(FMICallException, match="discard"):
            model["der(y)"]
        model.set(x=4)
        assert model["der(y)"] == 2


def test_a_singular_loop_with_many_solutions_warns_once_and_goes_on():
    source = """Real a, b, k = if time > 1 then 1 else 2; Real x(start = 0, fixed = true);
        equation der(x) = a + b; k*a + b = time; a + k*b = time;"""
    with Instance(built(source)).start() as model:
        model.step_to(2, 4)
        assert model["x"] == pytest.approx(1 / 3 + 1.5)
        assert len(model.log) == 1 and "many solutions" in model.log[0]


@pytest.mark.parametrize("rests", [False, True])
@pytest.mark.parametrize("restitution", [0.2, 0.5, 0.95])
def test_a_ball_does_not_fall_through_the_floor_in_silence(rests, restitution):
    source = """parameter Real e = 0.5, slowest = -1;
        Real h(start = 1, fixed = true), v(start = 0, fixed = true);
        Boolean flying(start = true, fixed = true); equation der(h) = v; der(v) = if flying then -10 else 0;
        when h < 0 then flying = -pre(v) > slowest; reinit(v, if flying then -e*pre(v) else 0); end when;"""
    with Instance(built(source)).start(tolerance=1e-6, e=restitution, slowest=1e-2 if rests else -1) as ball:
        ball.step_to(20, 10)
        assert (ball["h"] > -1e-9) == rests
        assert ["events accumulate" in line and "m.mox:4" in line for line in ball.log] == [True] * (
            not rests
        )


def test_a_warning_is_given_each_time_that_its_condition_fails():
    source = 'Real y = sin(time); equation assert(y < 0.5, "high", AssertionLevel.warning);'
    with Instance(built(source)).start() as model:
        model.step_to(12, 100)
        assert len(model.log) == 2 and "high" in model.log[0]


@both_versions
def test_calls_in_the_wrong_state_and_unknown_references_are_refused(fmi):
    with Instance(built("clutch", fmi)) as clutch:
        get = clutch.fmu.getFloat64 if fmi == 3 else clutch.fmu.getReal
        assert "before Initialization Mode" in clutch.refusal(clutch.step_to, 1)
        assert "not allowed" in clutch.refusal(clutch.fmu.exitInitializationMode)
        clutch.start(stop=3)
        assert "between communication steps" in clutch.refusal(clutch.begin)
        assert "4000000000" in clutch.refusal(get, [4_000_000_000])
        assert "engaged, which is a Boolean" in clutch.refusal(get, clutch.references("engaged"))
        assert "tau1" in clutch.refusal(clutch.set, tau1=float("nan"))
        assert "the FMU is at 0" in clutch.refusal(clutch.fmu.doStep, 1, 0.5)
        assert "size -1" in clutch.refusal(clutch.fmu.doStep, 0, -1)
        assert "after the stop time" in clutch.refusal(clutch.fmu.doStep, 0, 4)
        clutch.step_to(3)
        assert clutch["w1"] == pytest.approx(4.8023408420)


@both_versions
def test_log_categories_are_obeyed(fmi):
    with Instance(built("clutch", fmi)).start() as clutch:
        clutch.fmu.setDebugLogging(True, ["logEvents"])
        clutch.step_to(1.5)
        assert clutch.log == ["at time 1: an event: Slipping -> Locked"]
        assert "no log category" in clutch.refusal(clutch.fmu.setDebugLogging, True, ["logNothing"])
        clutch.fmu.setDebugLogging(False, ["logStatusError"])
        assert clutch.refusal(clutch.set, w1=1) == ""
