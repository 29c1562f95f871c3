"""Models without modes for the Modelica writer, each with closed forms over 0 < t < 1."""

import numpy as np

# No event of these models falls on one of the times.
TIMES = np.arange(1, 7) / 7

PLAIN = {
    "precedence": (
        """parameter Real a = 2, b = 3, c = -1.5;
        Real p = a - (b - time) - (-c), q = a/(b/(1 + time))/(b*c), r = -(1 + time)^2 + (-a)^3;
        Real s = (a^(1 + time))^b + a^(-time) + 1/(1 + time)^2, u = 2/3*time - 1/7 + 1e-12*1e13*time;
        Real v = -(if time > 0.5 then a else b)*(if time > 0.2 then (if time > 0.8 then 1 else 2) else 3);
        Boolean w = not (time > 0.2 and time < 0.5) and (time < 0.8 or not (not a > b));""",
        {
            "p": lambda t: 2 - (3 - t) - 1.5,
            "q": lambda t: 2 / (3 / (1 + t)) / -4.5,
            "r": lambda t: -((1 + t) ** 2) - 8,
            "s": lambda t: (2 ** (1 + t)) ** 3 + 2**-t + 1 / (1 + t) ** 2,
            "u": lambda t: 2 / 3 * t - 1 / 7 + 10 * t,
            "v": lambda t: -(2 if t > 0.5 else 3) * (1 if t > 0.8 else 2 if t > 0.2 else 3),
            "w": lambda t: not 0.2 < t < 0.5 and t < 0.8,
        },
    ),
    "types": (
        """type Level = enumeration(Low, 'in between', High);
        parameter Level first = Level.Low; parameter Boolean flags[2] = {true, false};
        parameter Integer m = 3;
        Level level = if time > 0.6 then Level.High elseif time > 0.3 then Level.'in between' else first;
        Integer ordinal = Integer(level), whole = integer(3*time + 0.1), square = whole*whole + div(m, 2);
        Integer most = max({whole, 1, ordinal - 1}); Level again = Level(whole + 1 - div(whole, 3));
        Boolean high = level > Level.Low, picked = if high then flags[2] else true;
        Real rounded = ceil(3*time + 0.25) + mod(time, 0.4) + 3e9*1e-9;""",
        {
            "level": lambda t: 1 + (t > 0.3) + (t > 0.6),
            "ordinal": lambda t: 1 + (t > 0.3) + (t > 0.6),
            "square": lambda t: int(3 * t + 0.1) ** 2 + 1,
            "most": lambda t: 1 + (t > 0.6),
            "again": lambda t: int(3 * t + 0.1) + 1,
            "picked": lambda t: t < 0.3,
            "rounded": lambda t: np.ceil(3 * t + 0.25) + t % 0.4 + 3,
        },
    ),
    "arrays": (
        """parameter Real k = 2, A[2, 3] = {{k*i + j for j in 1:3} for i in 1:2}, same[2] = fill(k, 2);
        parameter Real mixed[3] = {k, 1, k^2}; constant Integer order[3] = {2, 3, 1};
        Real x[3](start = {k*i for i in 1:3}, each fixed = true), y[2] = A*x, B[2, 3], z[3], odd[5];
        Real i = time;
        equation
          der(x) = mixed;
          for i in 1:2, j in 3:-1:1 loop B[i, j] = A[3 - i, j]*same[i]*time + i - 2*j; end for;
          for j in 1:3 loop z[order[j]] = sin(0.1*j)*time; end for;
          for j in 1:2:5 loop odd[j] = j*time; end for;
          odd[{2, 4}] = {1, 2}*i;""",
        {
            "y[2]": lambda t: 5 * (2 + 2 * t) + 6 * (4 + t) + 7 * (6 + 4 * t),
            "B[1,3]": lambda t: 14 * t - 5,
            "B[2,1]": lambda t: 6 * t,
            "z[1]": lambda t: np.sin(0.3) * t,
            "odd[4]": lambda t: 2 * t,
            "odd[5]": lambda t: 5 * t,
        },
    ),
    "reducers": (
        """Real x[6] = {time, 1 - time, 0.6, 0.1, 0.2, 0.6}, window[2], loop_(start = 0.5);
        Real part = vmin(x[2:6]);
        Real nested = vmax(vmin(x[i]*j for i in 1:6) for j in 1:5), total = sum(i*x[i] for i in 1:6);
        Integer winner = argvmax(x); Real area(start = 0, fixed = true), slope = der(vmax(x));
        equation
          for j in 1:2 loop window[j] = vmax(j*x[i + j] for i in 0:4); end for;
          loop_ + vmax(loop_*x[i] for i in 1:6) = 1;
          der(area) = winner;""",
        {
            "window[2]": lambda t: 2 * max(1 - t, 0.6),
            "loop_": lambda t: 1 / (1 + max(t, 1 - t, 0.6)),
            "part": lambda t: min(1 - t, 0.1),
            "nested": lambda t: 5 * min(t, 1 - t, 0.1),
            "total": lambda t: 8.8 - t,
            "winner": lambda t: 2 if t < 0.4 else 3 if t < 0.6 else 1,
            "area": lambda t: np.interp(t, [0, 0.4, 0.6, 1], [0, 0.8, 1.4, 1.8]),
            "slope": lambda t: -1 if t < 0.4 else 0 if t < 0.6 else 1,
        },
    ),
    "events": (
        """Real x[2](each start = 0, each fixed = true), saw(start = 0, fixed = true);
        discrete Real last[2](each start = -1, each fixed = true);
        discrete Real both[2](each start = 0, each fixed = true);
        Integer ticks(start = 0, fixed = true), steps(start = 0, fixed = true);
        equation
          for i in 1:2 loop
            der(x[i]) = i;
            when x[i] > 0.6 then reinit(x[i], 0); last[i] = time; end when;
          end for;
          der(saw) = 1;
          when saw > 0.45 then reinit(saw, pre(saw) - 0.45); both = {1, 2}*pre(saw) + pre(both); end when;
          when sample(0.1, 0.25) then ticks = pre(ticks) + 1; end when;
          when time > 0.2 then steps = 1;
          elsewhen {time > 0.5, time > 0.8} then steps = pre(steps) + 5; end when;
          assert(saw < 1, "a \\"quoted\\" \\\\ message");""",
        {
            "x[1]": lambda t: t % 0.6,
            "x[2]": lambda t: 2 * t % 0.6,
            "last[2]": lambda t: t // 0.3 * 0.3 or -1,
            "both[2]": lambda t: t // 0.45 * 0.9,
            "ticks": lambda t: (t + 0.15) // 0.25,
            "steps": lambda t: (t > 0.2) + 5 * (t > 0.5) + 5 * (t > 0.8),
        },
    ),
    "components": (
        """connector Pin Real v; flow Real i; end Pin;
        model Cell
          parameter Real C = 1, R = 1; Pin p; Real v(start = 1), 'heat loss'[2];
        equation
          v = p.v; C*der(v) = p.i - v/R; 'heat loss' = {1, 2}*v^2/R;
        end Cell;
        Cell cell[2](C = {1, 3}, R = {1, 0.5}); Real Bridge = vmax(cell.v), 'it\\'s' = 2*Bridge;
        equation connect(cell[1].p, cell[2].p);""",
        {
            "cell[2].v": lambda t: np.exp(-0.75 * t),
            "cell[2].heatloss[2]": lambda t: 4 * np.exp(-1.5 * t),
            "its": lambda t: 2 * np.exp(-0.75 * t),
        },
    ),
    "derivatives": (
        """parameter Real k = 2; parameter Real found(fixed = false);
        Real x(start = 1, fixed = true), y(start = 0), product_ = der(k*x*time), settled(start = 1);
        initial equation der(settled) = 0; found = 2*settled; der(y) = 1;
        equation der(x) = -x; der(der(y)) = -y; der(settled) = 4 - settled^2 + 0.5*found - 2;""",
        {"product_": lambda t: 2 * (1 - t) * np.exp(-t), "y": np.sin, "settled": lambda t: 2},
    ),
    "algorithms": (
        """function clipped input Real u; input Real top = 0.5; output Real y;
        algorithm y := u; if u > top then y := top; elseif u == 0 then y := 1; end if; end clipped;
        Real y = clipped(time + 0.01);
        discrete Real held(start = 0, fixed = true); Integer n(start = 0, fixed = true);
        algorithm when time > 0.3 then held := time; n := pre(n) + 2; end when;""",
        {"y": lambda t: min(t + 0.01, 0.5), "held": lambda t: 0.3 * (t > 0.3), "n": lambda t: 2 * (t > 0.3)},
    ),
}


def assert_closed_forms(run, forms, times=TIMES, tolerance=2e-5):
    for name, form in forms.items():
        expected = [form(t) for t in times]
        np.testing.assert_allclose(run.at(name, times), expected, tolerance, tolerance, err_msg=name)
