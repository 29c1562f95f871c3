"""What a model costs grows no faster than the job needs. Counts show it, since times vary."""

import re
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bridge
from bridge.structure.program import walk
from bridge.structure.translate import translate

ROOT = Path(__file__).parents[1]
SLAB, BED = ROOT / "examples/slab.mox", ROOT / "examples/fixed_bed.mox"
GRID, LADDER, BALLS = (ROOT / f"benchmarks/models/{name}.mo" for name in ("grid", "ladder", "balls"))


def counts(source, n, output, **options):
    return bridge.load(source, set={"n": n}).simulate(outputs=output, **options).statistics


def generated_c(model, folder):
    """The lines of the kernels, and those of the tables."""
    model.to_fmu(folder / "model.fmu")
    with zipfile.ZipFile(folder / "model.fmu") as archive:
        lines = archive.read("sources/model.c").decode().splitlines()
    tables = sum(bool(re.match(r"\s*0x", line)) for line in lines)
    return len(lines) - tables, tables


def test_ten_times_the_equations_add_neither_code_nor_tables(tmp_path):
    small, large = (generated_c(bridge.load(SLAB, set={"n": n}), tmp_path) for n in (100, 1000))
    assert large[0] == small[0]
    assert large[1] <= 1.5 * small[1]


def test_ten_times_the_components_add_no_code(tmp_path):
    """The sum of the currents at the ground gets a level more, and other remainders."""
    small, large = (bridge.load(LADDER, "Circuit.Ladder", set={"n": n}) for n in (250, 2500))
    assert generated_c(large, tmp_path)[0] == generated_c(small, tmp_path)[0]
    few, many = (len(list(walk(translate(each._flat).equations))) for each in (small, large))
    assert many <= few


def test_the_slab_has_no_fill_and_needs_few_more_steps_when_it_is_finer():
    coarse, fine = (counts(SLAB, n, "T[1]") for n in (100, 1000))
    assert fine["factor_entries"] == 3 * 1000 - 2
    assert fine["steps"] < 2 * coarse["steps"]
    assert fine["factorisations"] < fine["steps"] / 4
    assert fine["rhs_calls"] < 1.3 * fine["steps"]


def test_the_hot_spot_never_makes_the_jacobian_dense():
    few, many = (counts(BED, n, "Tmax", stop=20)["factor_entries"] for n in (50, 500))
    assert many < 10.5 * few
    assert many < 13 * 500


def test_the_grid_fills_like_n_log_n_and_its_dear_factors_last():
    n = 64
    run = counts(GRID, n, "T[1,1]")
    # Nested dissection gives 31/4 n^2 log2(n) entries in each triangle, and the natural order n^3.
    assert run["factor_entries"] < 31 / 4 * n**2 * np.log2(n)
    assert run["factorisations"] < run["steps"] / 8


def test_an_event_takes_as_few_evaluations_however_many_others_there_are():
    few, many = (counts(BALLS, n, "h[1]") for n in (20, 200))
    assert (few["events"], many["events"]) == (40, 400)  # into the floor, and out again
    assert many["rhs_calls"] / 200 <= few["rhs_calls"] / 20
    assert many["factor_entries"] == 10 * few["factor_entries"]


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_a_longer_run_to_a_file_holds_no_more_memory(tmp_path, suffix):
    model = bridge.load(SLAB, set={"n": 100})

    def peak(rows):
        tracemalloc.start()
        try:
            model.simulate(interval=6000 / rows, outputs="T[1]", file=tmp_path / f"rows{suffix}")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    model.simulate(file=tmp_path / f"rows{suffix}")
    assert peak(20_000) - peak(10_000) < 0.2 * 10_000 * 2 * 8
