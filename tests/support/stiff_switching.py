"""A stiff model with every kind of step that has a memory: loops, modes, samples, relations and warnings."""

from tests.support.fmi_calls import Instance

SOURCE = """model Switching
  parameter Real k = 1;
  parameter Integer gain = 1;
  input Real u(start = 1);
  input Boolean boost;
  output Real x[3](start = {1, 0, 0}, each fixed = true);
  output Real y(start = 1), a, b;
  output Integer ticks(start = 0, fixed = true);
equation
  y^3 + y = x[1] + u;
  x[2]*a + b = y;
  a - (1 + x[1]^2)*b = sin(3*time);
  der(x[1]) = -1e4*(x[1] - cos(k*time)) + a;
  der(x[2]) = gain*(if y > 0.8 or boost then 1 - x[2] else -x[2]);
  initial mode Free
    der(x[3]) = vmax(x[i] for i in 1:2) - x[3];
  end mode;
  mode Tied
    x[3] = 2*x[2];
  end mode;
  transition Free -> Tied when time > 1 and time < 1.6 then
    x[2] + x[3] = pre(x[2]) + pre(x[3]);
  end transition;
  transition Tied -> Free when time > 1.6 then
    continuous x[2], x[3];
  end transition;
  when sample(0.05, 0.37) then
    ticks = pre(ticks) + 1;
  end when;
  assert(u < 100, "too much");
  assert(y < 0.9, "rather high", AssertionLevel.warning);
end Switching;
"""


def trace(model, steps):
    rows = []
    for _ in range(steps):
        model.step_to(model.time + 0.1)
        rows.append((*model["x"], model["y"], model["a"], model["ticks"]))
    return rows


def continued(fmu, data, time):
    with Instance(fmu) as model:
        model.restore(model.deserialised(data), time)
        return trace(model, 20)
