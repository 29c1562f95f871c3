"""The written text of tables, routines, delays and declared rates reads back as the same model."""

import numpy as np

import bridge

SOURCE = """
class Table extends ExternalObject;
  function constructor input Real table[:, :]; input Integer smoothness = 1, columns[:] = {2};
    output Table made; external "C" made = ModelicaStandardTables_CombiTable1D_init3(); end constructor;
end Table;
function lookUp input Table table; input Real u; output Real y;
  external "C" y = ModelicaStandardTables_CombiTable1D_getValue(table, 1, u); end lookUp;
function halved input Real x; output Real y = x; algorithm while y > 1 loop y := y/2; end while; end halved;
function sine input Real x; output Real y; protected Real s; algorithm
  if abs(x) < 1e-6 then y := x; else s := sine(x/3); y := 3*s - 4*s^3; end if; end sine;
function position input Real q[2], now; output Real y = q[1];
  annotation(derivative(noDerivative = q) = speed); end position;
function speed input Real q[2], now, dnow; output Real y = q[2]; end speed;
model M
  parameter Table table = Table([0, 1; 0.5, 3; 2, 0]);
  Real a = lookUp(table, time), b = halved(0.3 + 9*time), c = sine(time), d = delay(time, 0.25);
  Real x = position({time, 5}, time), v = der(x);
end M;"""


def test_the_written_model_gives_the_closed_forms(tmp_path):
    (tmp_path / "M.mo").write_text(SOURCE)
    bridge.load(tmp_path / "M.mo").to_modelica(tmp_path / "Written.mo")
    result = bridge.load(tmp_path / "Written.mo", "M").simulate(interval=0.1)
    t = result.time
    expected = {
        "a": np.interp(t, [0, 0.5, 2], [1, 3, 0]),
        "b": np.minimum(np.frexp(0.3 + 9 * t)[0], 0.3 + 9 * t),
        "c": np.sin(t),
        "d": np.maximum(t - 0.25, 0),
        "v": 5,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, atol=1e-6, err_msg=name)
