import itertools

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

from tests.numerics.native import Problem, StepError, coupled, decoupled, library

OK, ABORTED, RHS_FAILED, SINGULAR, NO_CONVERGENCE, TOO_SMALL, BAD_INPUT = range(7)

# Start, end time, end values and atol/rtol. The values are those of the Test Set for IVP Solvers.
PUBLISHED = {
    "robertson": (
        [1, 0, 0],
        1e11,
        [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050],
        1e-10,
    ),
    "van_der_pol": ([2, 0], 2000, [1.706167732170469, -0.8928097010248125e-3], 1e-3),
    "hires": (
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        321.8122,
        [
            *(0.7371312573325668e-3, 0.1442485726316185e-3, 0.5888729740967575e-4, 0.1175651343283149e-2),
            *(0.2386356198831331e-2, 0.6238968252742796e-2, 0.2849998395185769e-2, 0.2850001604814231e-2),
        ],
        1e-4,
    ),
}
BED = [0] * 50 + [420] * 50 + [0]


def decay(rate=1.0, **options):
    return decoupled(lambda t, x: -rate * x, lambda t, x: -rate, [1.0], **options)


def slab_after(x, left, duration):
    """The exact solution of the slab's equations under a constant input."""
    n = len(x)
    matrix = 237 / (2700 * 900) * (n + 1) ** 2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    steady = np.linspace(left, 25, n + 2)[1:-1]
    rates, modes = scipy.linalg.eigh(matrix)
    return steady + modes @ (np.exp(rates * duration) * (modes.T @ (x - steady)))


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_error_at_published_end_values_falls_with_the_tolerance(name):
    x0, end, expected, scale = PUBLISHED[name]
    tolerances = 10.0 ** -np.arange(3, 13)
    ends = np.array([Problem(name, x0, rtol=rtol, atol=rtol * scale).stop_at(end) for rtol in tolerances])
    errors = np.max(abs(ends - expected) / (np.abs(expected) + scale), axis=1)
    assert np.all(errors < 20 * tolerances ** (5 / 6))
    assert np.all(errors[2:] < np.maximum(errors[:-2], errors[1:-1]) / 4)  # one error may cancel by chance


def test_the_order_of_convergence_is_five():
    x0, end, expected, scale = PUBLISHED["van_der_pol"]
    runs = [Problem("van_der_pol", x0, rtol=rtol, atol=rtol * scale) for rtol in (1e-7, 1e-11)]
    coarse, fine = (abs(run.stop_at(end)[0] - expected[0]) for run in runs)
    assert np.log(coarse / fine) / np.log(runs[1].state.steps / runs[0].state.steps) == pytest.approx(
        5, abs=0.5
    )


def test_the_fixed_bed_takes_few_steps_and_has_no_fill_from_its_reducer():
    bed = Problem("fixed_bed", BED)
    x = bed.stop_at(1000)
    assert (x[50:100].max(), x[49]) == pytest.approx((442, 0.0825956164), rel=1e-5)
    assert bed.state.steps < 500
    assert bed.state.rhs_calls < 1.3 * bed.state.steps
    assert library().mb_lu_factor_entries(library().problem_lu(bed.handle)) < 8 * len(BED)


def test_dense_output_follows_the_exact_slab():
    times, x0 = np.geomspace(0.01, 6000, 40), np.full(41, 25.0)
    expected = [slab_after(x0, 100, t) for t in times]
    assert Problem("slab", x0, 100, rtol=1e-8).at(times) == pytest.approx(np.array(expected), rel=1e-7)


def test_the_column_agrees_with_radau():
    def balance(t, x):
        y = 1.6 * x / (1 + 0.6 * x)
        down = np.where(np.arange(31) < 16, 0.6, 1.0) * x[:-1] - 0.8 * y[1:]
        net = np.r_[-0.2 * x[0], down] - np.r_[down, 0.2 * x[-1]] + 0.2 * (np.arange(32) == 16)
        return net / np.r_[0.5, [0.25] * 30, 1]

    expected = solve_ivp(balance, (0, 200), [0.5] * 32, "Radau", rtol=1e-9, atol=1e-9).y[:, -1]
    assert Problem("column", [0.5] * 32, 3, rtol=1e-8).stop_at(200) == pytest.approx(expected, abs=1e-7)


def test_states_at_rest_stay_exact_and_do_not_dilute_the_error():
    rates = np.r_[1.0, np.zeros(19_999)]
    x = decoupled(lambda t, x: -rates * x, lambda t, x: -rates, rates).stop_at(2)
    assert x[0] == pytest.approx(np.exp(-2), abs=2e-5)
    assert not x[1:].any()


@pytest.mark.parametrize("t0", [0.2, -1, 1e7, -1e9])
def test_accuracy_does_not_depend_on_the_start_time(t0):
    end = t0 + 1
    assert decay(t0=t0, rtol=1e-11).stop_at(end) == pytest.approx(np.exp(t0 - end), rel=1e-9)


def test_a_transient_shorter_than_the_rounding_of_time():
    assert decay(1e12, t0=1e7).stop_at(1e7 + 1) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("t0", "length"), [(0, 1e-300), (0, 1e-14), (1, 2.3e-16), (1e7, 2e-9), (-1, 1e-12)])
def test_tiny_intervals_and_the_way_on(t0, length):
    run = decay(t0=t0, rtol=1e-9)
    assert run.stop_at(t0 + length) == pytest.approx(np.exp(t0 - run.state.t), rel=1e-15)
    assert run.state.t == t0 + length
    assert run.stop_at(t0 + 1) == pytest.approx(np.exp(-1), rel=1e-7)
    assert run.state.steps < 150


def test_stop_times_are_hit_exactly_and_never_passed():
    seen = []
    run = decoupled(lambda t, x: seen.append(t) or np.cos(t), lambda t, x: 0.0, [0.0], rtol=1e-8)
    for stop in np.cumsum(10 ** np.random.default_rng(0).uniform(-14, 0, 150)):
        assert run.stop_at(stop) == pytest.approx(np.sin(stop), abs=1e-6)
        assert run.state.t == stop
        assert max(seen) <= stop


def test_even_stops_cost_one_step_each_and_few_factorisations():
    run = Problem("column", [0.5] * 32, 3)
    for k in range(1, 2001):
        run.stop_at(0.1 * k)
    assert run.state.steps < 2100
    assert run.state.factorisations < run.state.steps / 9


def test_max_step_is_held():
    run = decay(0.0)
    run.state.max_step = 0.25
    while run.state.t < 5:
        assert run.step() == OK
        assert run.state.t - run.state.t_previous <= 0.25


def test_no_states():
    run = decoupled(lambda t, x: x, lambda t, x: 0.0, [])
    run.stop_at(1e6)
    assert run.state.t == 1e6
    assert run.state.steps < 40


@pytest.mark.parametrize("overshoot", [False, True])
@pytest.mark.parametrize(("interval", "change"), [(0.1, 1e-3), (0.1, 1), (10, 1e-3), (10, 30), (300, 0.1)])
def test_resuming_after_input_changes_holds_the_error(interval, change, overshoot):
    exact = np.full(20, 25.0)
    run = Problem("slab", exact)
    for k in range(200):
        left = 100 + change * np.sin(k * k)
        run.set_input(left)
        run.resume(k * interval)
        end = (k + 1) * interval
        exact = slab_after(exact, left, interval)
        assert run.at([end], np.inf if overshoot else end)[0] == pytest.approx(exact, rel=3e-5)


def test_resuming_is_cheaper_than_starting():
    resumed, started = (Problem("column", [0.5] * 32, 3) for _ in range(2))
    x = [0.5] * 32
    for k in range(500):
        for run in (resumed, started):
            run.set_input(3 + 0.2 * np.sin(0.01 * k))
        resumed.resume(0.1 * k)
        started.start(0.1 * k, x)
        x = started.stop_at(0.1 * (k + 1))
        assert resumed.stop_at(0.1 * (k + 1)) == pytest.approx(x, abs=1e-4)
    assert resumed.state.rhs_calls < 0.6 * started.state.rhs_calls


def test_saved_bytes_replay_bit_for_bit():
    times = np.arange(1.0, 200, 7)
    expected = Problem("fixed_bed", BED).at(times)
    run = Problem("fixed_bed", BED)
    for t, row in zip(times, expected, strict=True):
        saved, run = run, Problem("fixed_bed", np.ones(101), rtol=0.1)
        run.memory.raw = saved.memory.raw
        library().problem_restore(run.handle, saved.handle, run.state.gamma)
        assert run.at([t]).tobytes() == row.tobytes()


@pytest.mark.parametrize("refusal", [1, np.nan, np.inf])
def test_an_undefined_region_shortens_the_step(refusal):
    run = decoupled(lambda t, x: -x if x[0] > 0 else refusal, lambda t, x: -1.0, [1.0], rtol=1e-2)
    assert run.stop_at(30) == pytest.approx(0, abs=1e-2)
    assert run.state.undefined > 0


def test_an_infinite_jacobian_does_not_stop_a_smooth_solution():
    run = decoupled(lambda t, x: np.array([-np.sqrt(x[0]), -x[1]]), lambda t, x: np.inf, [0, 1])
    assert run.stop_at(1) == pytest.approx([0, np.exp(-1)], abs=1e-5)


def test_a_square_root_law_comes_to_rest():
    run = decoupled(
        lambda t, x: -np.sign(x) * np.sqrt(abs(x)), lambda t, x: -0.5 / np.sqrt(abs(x) + 1e-300), [1]
    )
    assert run.at([1, 3, 100])[:, 0] == pytest.approx([0.25, 0, 0], abs=1e-5)
    assert run.state.steps < 200


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_lightly_damped_fast_mode_does_not_pin_the_step(rtol):
    matrix = scipy.linalg.block_diag([[-10, 100], [-100, -10]], -4, -1, -0.5, -0.1)
    run = coupled(lambda t, x: matrix @ x, lambda t, x: matrix, [1] * 6, rtol=rtol)
    assert run.stop_at(100) == pytest.approx(scipy.linalg.expm(100 * matrix).sum(axis=1), abs=10 * rtol)
    assert run.state.steps < 1000  # order 5 alone is stable only with more than 10,000


def test_a_jump_in_f_is_crossed():
    run = decoupled(lambda t, x: float(t > 1) - x, lambda t, x: -1.0, [0.0])
    assert run.stop_at(2) == pytest.approx(1 - np.exp(-1), abs=1e-5)


def test_a_jacobian_that_loses_its_stiffness_does_not_freeze_the_solution():
    def rate(t):
        return 1e9 if t < 1 else 0.0

    run = decoupled(lambda t, x: np.cos(t) - rate(t) * (x - np.sin(t)), lambda t, x: -rate(t), [0.0])
    times = np.linspace(0.5, 3, 30)
    assert run.at(times)[:, 0] == pytest.approx(np.sin(times), abs=1e-4)


@pytest.mark.parametrize(
    ("f", "slope", "status", "end"),
    [
        (lambda t, x: -x if t < 1 else -1, lambda t, x: -1.0, ABORTED, None),
        (lambda t, x: np.nan, lambda t, x: -1.0, RHS_FAILED, 0),
        (lambda t, x: -x if t < 1 else np.nan, lambda t, x: -1.0, RHS_FAILED, 1),
        (lambda t, x: -1e9 * (x - np.cos(t)), lambda t, x: np.nan, SINGULAR, None),
        (lambda t, x: x * x, lambda t, x: 2 * x, TOO_SMALL, 1),
    ],
)
def test_failures_are_told_apart_in_bounded_work(f, slope, status, end):
    run = decoupled(f, slope, [1.0], rtol=1e-4)
    with pytest.raises(StepError) as failure:
        run.stop_at(2)
    assert failure.value.args == (status,)
    assert end is None or run.state.t == pytest.approx(end, abs=1e-2)
    assert run.state.rhs_calls < 10_000
    assert run.step() == BAD_INPUT


def test_a_corrector_that_never_converges_is_named():
    noise = itertools.cycle([1e60, -1e60])
    run = decoupled(lambda t, x: next(noise) if run.state.steps else 0.0, lambda t, x: 0.0, [1.0])
    assert (run.step(), run.step()) == (OK, NO_CONVERGENCE)


def test_bad_input():
    run = decay()
    assert run.step(0) == run.step(np.nan) == BAD_INPUT
    run.start(0, [np.nan])
    assert run.step() == BAD_INPUT
