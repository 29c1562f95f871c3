"""Tables, through declarations of our own for the standard library's C functions."""

import numpy as np
import pytest
from scipy import interpolate, io

import bridge
from bridge.diagnostics import ModelError, SimulationError
from bridge.model import json_form
from tests.support.flat_solver import solution

LINEAR, AKIMA, CONSTANT, FRITSCH_BUTLAND, STEFFEN, MODIFIED_AKIMA = range(1, 7)
HOLD, EXTEND, PERIODIC, REFUSE = range(1, 5)


def declared(name, arguments):
    reals = "".join(f"input Real {each};" for each in arguments)
    return f"""
    class {name} extends ExternalObject;
      function constructor
        input Real table[:, :]; input Integer smoothness = 1, extrapolation = 2, columns[:] = {{2}};
        input Real startTime = 0, shiftTime = 0; input Integer timeEvents = 1, nHeaderLines = 0;
        input String fileName = "NoName", tableName = "NoName", delimiter = ",";
        output {name} made; external "C" made = ModelicaStandardTables_{name}_init3();
      end constructor;
    end {name};
    function of{name} input {name} table; {reals} output Real y;
      external "C" y = ModelicaStandardTables_{name}_getValue(table, {", ".join(arguments)}); end of{name};"""


CLASSES = f"""{declared("CombiTable1D", ["column", "u"])} {declared("CombiTable2D", ["u1", "u2"])}
    {declared("CombiTimeTable", ["column", "t", "next", "last"])}
    function nextEvent input CombiTimeTable table; input Real t; output Real y;
      external "C" y = ModelicaStandardTables_CombiTimeTable_nextTimeEvent(table, t); end nextEvent;"""
X = np.array([0, 1, 2.5, 3, 5, 6])
Y = np.array([1, 3, 2, 2.5, 6, 6.5])
INSIDE = np.linspace(0, 6, 25)


def matrix(rows):
    return "[" + "; ".join(", ".join(map(str, row)) for row in np.asarray(rows, float).tolist()) + "]"


def vector(numbers):
    return "{" + ", ".join(map(str, np.asarray(numbers, float).tolist())) + "}"


@pytest.fixture
def curve(flat):
    def values(u, options, points=(X, Y)):
        body = f"""parameter CombiTable1D table = CombiTable1D({matrix(np.transpose(points))}, {options});
          Real y[{len(u)}] = ofCombiTable1D(table, 1, {vector(u)}*time);"""
        return solution(json_form.loads(json_form.dumps(flat(body, CLASSES))), time=1)["y"]

    return values


@pytest.fixture
def run(tmp_path):
    def simulate(body, **options):
        (tmp_path / "M.mo").write_text(f"{CLASSES} model M {body} end M;")
        return bridge.load(tmp_path / "M.mo").simulate(tolerance=1e-9, **options)

    return simulate


@pytest.mark.parametrize(
    ("smoothness", "reference"),
    [
        (LINEAR, interpolate.make_interp_spline(X, Y, 1)),
        (CONSTANT, lambda u: Y[np.searchsorted(X, u, "right") - 1]),
        (AKIMA, interpolate.Akima1DInterpolator(X, Y)),
        (MODIFIED_AKIMA, interpolate.Akima1DInterpolator(X, Y, method="makima")),
    ],
)
def test_interpolation(curve, smoothness, reference):
    np.testing.assert_allclose(curve(INSIDE, smoothness), reference(INSIDE))


def test_fritsch_butland_is_pchip_away_from_the_ends(curve):
    u = np.linspace(1, 5, 17)
    np.testing.assert_allclose(curve(u, FRITSCH_BUTLAND), interpolate.PchipInterpolator(X, Y)(u))


def test_steffen_reproduces_a_gentle_parabola_and_never_overshoots(curve):
    u = np.linspace(1, 5, 17)
    np.testing.assert_allclose(curve(u, STEFFEN, (X, (X + 3) ** 2)), (u + 3) ** 2)
    assert (np.diff(curve(INSIDE, STEFFEN, (X, [0, 0.1, 0.2, 5, 5.1, 5.1]))) >= 0).all()


@pytest.mark.parametrize(
    ("smoothness", "extrapolation", "expected"),
    [
        (LINEAR, HOLD, [1, 6.5, 6.5]),
        (LINEAR, EXTEND, [0, 6.5, 7.25]),
        (CONSTANT, EXTEND, [0, 6.5, 7.25]),
        (LINEAR, PERIODIC, [6.25, 6.5, 8 / 3]),
        (AKIMA, EXTEND, [1, 6.5, 6.5] + interpolate.Akima1DInterpolator(X, Y)([0, 6, 6], 1) * [-0.5, 0, 1.5]),
    ],
)
def test_extrapolation(curve, smoothness, extrapolation, expected):
    found = curve([-0.5, 6, 7.5], f"{smoothness}, {extrapolation}")
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("smoothness", [LINEAR, AKIMA])
def test_two_arguments(flat, smoothness):
    x2, (u1, u2) = np.array([0, 1, 3, 4]), np.random.default_rng(1).uniform(0, 4, (2, 9))
    # Akima's surface through a product of a curve and a line is that product.
    grid = np.block([[0, x2], [X[:, None], np.outer(Y, 2 + x2)]])
    body = f"""parameter CombiTable2D table = CombiTable2D({matrix(grid)}, {smoothness});
      Real y[9] = ofCombiTable2D(table, {vector(u1)}*time, {vector(u2 + 1)});"""
    along = np.interp(u1, X, Y) if smoothness == LINEAR else interpolate.Akima1DInterpolator(X, Y)(u1)
    np.testing.assert_allclose(solution(flat(body, CLASSES), time=1)["y"], along * (3 + u2))


def test_components_keep_their_own_tables(flat):
    block = """model B parameter Real k; parameter CombiTable1D table = CombiTable1D([0, 0; 1, k]);
      Real y = ofCombiTable1D(table, 1, time); end B;"""
    found = solution(flat("B a(k = 2), b(k = 3), c[2](k = {4, 5});", CLASSES + block), time=0.5)
    assert [found[f"{name}.y"] for name in ("a", "b", "c[1]", "c[2]")] == [1, 1.5, 2, 2.5]


def test_index_reduction_differentiates_a_table_in_the_fmu(run):
    result = run(
        f"""parameter CombiTable1D table = CombiTable1D({matrix(np.transpose([X, Y]))}, {AKIMA});
        Real x, v = der(x), a = der(v); equation x = ofCombiTable1D(table, 1, time + 0.01);""",
        stop=5,
    )
    spline = interpolate.Akima1DInterpolator(X, Y)
    inner = np.abs((result.time + 0.01)[:, None] - X).min(axis=1) > 1e-9
    for order, name in enumerate("xva"):
        np.testing.assert_allclose(result[name][inner], spline(result.time + 0.01, order)[inner], atol=1e-9)


def time_table(options):
    return f"""parameter CombiTimeTable table = CombiTimeTable([0, 0; 1, 2; 1, 5; 1.5, 5; 2, 1], {options});
      discrete Real next(start = 0, fixed = true); Real area(start = 0, fixed = true);
      Real y = ofCombiTimeTable(table, 1, time/0.1, next, pre(next)); equation der(area) = y;
      when {{time >= 0.1*pre(next), initial()}} then next = nextEvent(table, time/0.1); end when;"""


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_a_periodic_time_table_jumps_at_its_events(run, interface):
    body = time_table(f"{LINEAR}, {PERIODIC}, startTime = 3, shiftTime = 3, timeEvents = 2")
    result = run(body, stop=2.3, interval=0.23, interface=interface)
    assert result["area"][-1] == pytest.approx(10 * 0.1 * (1 + 2.5 + 1.5), rel=1e-6)
    for start in 0.3 + 0.2 * np.arange(10):
        np.testing.assert_allclose(result["y"][np.isclose(result.time, start + 0.1)][[0, -1]], [2, 5])


def test_constant_segments_in_time_and_the_end_of_a_table(run):
    with pytest.raises(SimulationError, match="without extrapolation"):
        run(time_table(f"{CONSTANT}, {REFUSE}"), stop=0.21)
    assert run(time_table(f"{CONSTANT}, {REFUSE}"), stop=0.2)["area"][-1] == pytest.approx(0.5)


def on_file(name, options=""):
    return f"""parameter CombiTable1D table = CombiTable1D(fill(0, 0, 2), columns = {{3}},
      fileName = "{name}", tableName = "b" {options}); Real y = ofCombiTable1D(table, 1, time);"""


def test_tables_on_file(flat, tmp_path):
    (tmp_path / "t.txt").write_text("#1\ndouble a(1,2)\n0 0\nfloat b(2,3) # note\n0, 9, 1\n2\t9 5 # last\n")
    (tmp_path / "t.csv").write_text("t;a;b\n0;9;1\n2;9;5\n")
    io.savemat(tmp_path / "t.mat", {"b": np.array([[0, 9, 1], [2, 9, 5.0]])})
    for name, options in (("t.txt", ""), ("t.mat", ""), ("t.csv", ', delimiter = ";", nHeaderLines = 1')):
        assert solution(flat(on_file(name, options), CLASSES), time=0.5)["y"] == 2


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("t.txt", None, "no such file"),
        ("t.txt", "#1\ndouble a(1,2)\n0 0", "it has a"),
        ("t.txt", "#1\ndouble b(2,3)\n0 0 0", "3 numbers"),
        ("t.txt", "#1\ndouble b(2,2)\n0 0 1 1", "no column 3"),
        ("t.txt", "#1\ndouble b(2,3)\n1 0 0 1 0 0", "must rise"),
        ("t.csv", "0,1,nan", "not finite"),
        ("t.csv", "0,1,2\n1,2", "differ in length"),
        ("t.mat", "no matrix", "MAT file"),
    ],
)
def test_faults_of_a_file(flat, tmp_path, name, text, words):
    if text:
        (tmp_path / name).write_text(text)
    with pytest.raises(ModelError, match=words):
        flat(on_file(name), CLASSES)
