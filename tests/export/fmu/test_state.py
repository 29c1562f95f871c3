"""Instances are apart from each other, and reset and saved states are complete, bit for bit."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from tests.support.fmi_calls import Instance, both_versions
from tests.support.running import built
from tests.support.stiff_switching import SOURCE, continued, trace


@both_versions
def test_interleaved_and_threaded_instances_equal_their_solo_runs(fmi):
    def solo(k):
        with Instance(fmu).start(k=k) as model:
            return trace(model, 20)

    fmu, gains = built(SOURCE, fmi), [1, 2, 3, 4]
    expected = [solo(k) for k in gains]
    with (
        Instance(fmu).start(k=1) as one,
        Instance(fmu).start(k=2) as two,
        Instance(built("clutch", fmi)).start() as other,
    ):
        rows = [(*trace(one, 1), *trace(two, 1), other.step_to(other.time + 0.15)) for _ in range(20)]
        assert other["w1"] == pytest.approx(4.8023408420)
    assert [[row[k] for row in rows] for k in (0, 1)] == expected[:2]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solo, gains)) == expected


@both_versions
@pytest.mark.parametrize("fails", [False, True])
def test_a_run_after_reset_equals_a_fresh_one(fmi, fails):
    with Instance(built(SOURCE, fmi)).start() as model:
        expected = trace(model, 20)
        model.fmu.reset()
        trace(model.start(k=3, u=0.5), 13)
        assert model["activeMode"] == 2
        if fails:
            model.set(u=1000)
            assert "too much" in model.refusal(model.step_to, 5)
        model.fmu.reset()
        assert trace(model.start(), 20) == expected


@both_versions
@pytest.mark.parametrize("steps", [0, 3, 12])
def test_a_restored_state_repeats_the_run(fmi, steps):
    with Instance(built(SOURCE, fmi)).start() as model, Instance(built(SOURCE, fmi)).start() as undisturbed:
        trace(model, steps)
        state, time = model.save(), model.time
        first = trace(model, 25)
        model.set(k=7, u=3)
        trace(model, 2)
        model.restore(state, time)
        assert trace(model, 25) == first == trace(undisturbed, steps + 25)[steps:]


@both_versions
def test_serialised_bytes_continue_in_a_new_process_with_their_parameters(fmi):
    fmu = built(SOURCE, fmi)
    with Instance(fmu).start(k=3) as model:
        trace(model, 7)
        data, time = model.serialised(), model.time
        expected = trace(model, 20)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(continued, fmu, data, time).result() == expected


@both_versions
def test_foreign_short_and_damaged_bytes_are_refused(fmi):
    with Instance(built(SOURCE, fmi)).start() as model, Instance(built("clutch", fmi)).start() as clutch:
        data = model.serialised()
        assert "another model" in model.refusal(model.deserialised, clutch.serialised())
        for spoilt in (data[:10], data[:-1], data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]):
            assert "cut short or damaged" in model.refusal(model.deserialised, spoilt)


@both_versions
def test_model_exchange_restores_its_mode(fmi):
    with Instance(built("clutch", fmi), "ModelExchange").start() as clutch:
        clutch.update()
        clutch.fmu.enterContinuousTimeMode()
        state = clutch.save()
        clutch.fmu.setTime(1)
        clutch.fmu.enterEventMode()
        clutch.update()
        assert (clutch["activeMode"], clutch["w1"]) == pytest.approx((2, 10 / 3))
        clutch.restore(state, 0)
        assert (clutch["activeMode"], clutch["w1"], clutch["tau21"]) == (1, 10, -5)
