"""The model of fixed_bed.mox, built in Python."""

import sympy

import bridge


def fixed_bed(n: int = 50) -> bridge.Model:
    m = bridge.ModelBuilder("FixedBed", "Wall-cooled catalytic reactor with a controlled hot spot")
    watch_hot_spot = m.parameter("watchHotSpot", True)
    v = m.parameter("v", 0.1, unit="1/s")
    k0 = m.parameter("k0", 0.4, unit="1/s")
    Tref = m.parameter("Tref", 442, unit="K")
    EoverR = m.parameter("EoverR", 6000, unit="K")
    dTad = m.parameter("dTad", 150, unit="K")
    alpha = m.parameter("alpha", 1.2, unit="1/s")
    Le = m.parameter("Le", 10)
    Tin = m.parameter("Tin", 420, unit="K")
    Tsp = m.parameter("Tsp", 442, unit="K")
    TwallSp = m.parameter("TwallSp", 420, unit="K")
    K = m.parameter("K", 0.5)
    TI = m.parameter("TI", 20, unit="s")
    c = m.variable("c", shape=n, start=0, fixed=True)
    T = m.variable("T", shape=n, unit="K", start=Tin, fixed=True)
    r = m.variable(
        "r", [k0 * sympy.exp(-EoverR * (1 / T[i] - 1 / Tref)) * c[i] for i in range(n)], unit="1/s"
    )
    e1 = m.variable("e1", unit="K")
    e2 = m.variable("e2", start=0, fixed=True)
    Tmax = m.output("Tmax", m.vmax(T), unit="K")
    Twall = m.output("Twall", K * (e1 + e2 / TI) + TwallSp, unit="K")

    upstream_c, upstream_T = [1, *c[:-1]], [Tin, *T[:-1]]
    m.equation(m.der(c), -v * n * (c - upstream_c) - r)
    m.equation(Le * m.der(T), -v * n * (T - upstream_T) + dTad * r - alpha * (T - Twall))
    m.equation(e1, Tsp - sympy.Piecewise((Tmax, watch_hot_spot), (T[n // 2 - 1], True)))
    m.equation(m.der(e2), e1)

    m.experiment(stop=1000)
    return m.build()


if __name__ == "__main__":
    result = fixed_bed().simulate()
    print(f"The hot spot settles at {result['Tmax'][-1]:.2f} K, in cell {result['T'][-1].argmax() + 1}")
