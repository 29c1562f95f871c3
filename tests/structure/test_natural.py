"""The natural transition of a linear network is the limit of a stiff coupling."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mp
from scipy.linalg import expm

import bridge
from tests.support.models import loaded

seeded = settings(max_examples=8, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)
SMALL = 1e-9


def literal(array):
    return str(np.asarray(array).tolist()).replace("[", "{").replace("]", "}")


def branches(random, nodes, count):
    """An incidence matrix: each column joins two nodes, or one node to the ground."""
    incidence = np.zeros((nodes + 1, count))
    for column in incidence.T:
        column[random.choice(nodes + 1, 2, replace=False)] = 1, -1
    return incidence[:nodes]


def after_the_switch(declarations, equations, before, after, start, body="natural;"):
    model = loaded(f"""
      {declarations} Real z[{len(start)}](start = {literal(start)}, each fixed = true);
    equation
      {equations}
      initial mode Before {before} end mode;
      mode After {after} end mode;
      transition Before -> After when time >= 0 then {body} end transition;
    """)
    return model, model.simulate(stop=1e-12)["z"][-1]


@seeded
@given(seeds)
def test_masses_that_a_rod_joins(seed):
    """The rod is the limit of a damper and a spring that grow without bound; positions may jump too."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))
    masses = random.integers(1, 9, n)
    springs, dampers = ((a := branches(random, n, n)) * random.integers(1, 5, n) @ a.T for _ in range(2))
    rod = branches(random, n, 1)[:, 0] * random.integers(1, 4, n)
    start = random.integers(-5, 6, 2 * n).astype(float)
    s, v = f"z[1:{n}]", f"z[{n + 1}:{2 * n}]"
    forces = f"-{literal(springs)}*{s} - {literal(dampers)}*{v} + {literal(rod)}*f"
    equations = f"der({s}) = {v}; {literal(masses)}.*der({v}) = {forces};"
    _, found = after_the_switch("Real f;", equations, "f = 0;", f"{literal(rod)}*{s} = 0;", start)

    with mp.workdps(60):
        instant, reduced = mp.mpf(SMALL), float(rod @ (rod / masses))
        coupling, weights = (
            mp.matrix(np.outer(rod, rod)) / reduced,
            mp.diag([1 / mp.mpf(int(m)) for m in masses]),
        )
        matrix = mp.zeros(2 * n)
        matrix[:n, n:] = mp.eye(n)
        matrix[n:, :n] = -weights * (mp.matrix(springs) + coupling / instant**2)
        matrix[n:, n:] = -weights * (mp.matrix(dampers) + 2 * coupling / instant)
        limit = [float(each) for each in mp.expm(matrix * 60 * instant) * mp.matrix(start)]
    assert found == pytest.approx(limit, abs=1e-4)


@seeded
@given(seeds)
def test_capacitors_that_switches_join_and_coils_that_one_cuts(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 6))
    capacitors = np.hstack([np.eye(n), branches(random, n, 2)])
    # Symmetric and positive: capacitances between nodes or, by duality, inductances of meshes.
    storage = capacitors * random.integers(1, 9, n + 2) @ capacitors.T
    losses = (a := branches(random, n, n)) * random.integers(1, 5, n) @ a.T
    switches = branches(random, n, 2)
    switches = switches[:, : np.linalg.matrix_rank(switches)]
    start, count = random.integers(-5, 6, n).astype(float), switches.shape[1]
    parts = (
        f"Real i[{count}];",
        f"{literal(storage)}*der(z) = -{literal(losses)}*z - {literal(switches)}*i;",
        f"i = zeros({count});",
        f"{literal(switches.T)}*z = zeros({count});",
        start,
    )
    model, found = after_the_switch(*parts)
    limit = expm(-np.linalg.solve(storage, losses + switches @ switches.T / SMALL) * 2000 * SMALL) @ start
    assert found == pytest.approx(limit, abs=1e-3)

    pasted = " ".join(bridge.check(model).transitions[0].natural)
    assert after_the_switch(*parts, body=pasted)[1] == pytest.approx(found, abs=1e-9)
