"""The model of clutch.mox, built in Python."""

import bridge


def clutch() -> bridge.Model:
    m = bridge.ModelBuilder("Clutch", "Two rotating masses, joined by a slipping or a rigid coupling")
    der, pre = m.der, m.pre
    I1 = m.parameter("I1", 1, unit="kg.m2", description="Inertia of the driving mass")
    I2 = m.parameter("I2", 2, unit="kg.m2", description="Inertia of the driven mass")
    d = m.parameter("d", 0.5, unit="N.m.s/rad", description="Damping of the slipping coupling")
    tau1 = m.input("tau1", unit="N.m", start=1, description="Torque on the driving mass")
    tau2 = m.input("tau2", unit="N.m", start=0, description="Torque on the driven mass")
    w1 = m.output("w1", unit="rad/s", start=10, fixed=True)
    w2 = m.output("w2", unit="rad/s", start=0, fixed=True)
    tau21 = m.output("tau21", unit="N.m", description="Torque through the coupling")
    engaged = m.variable("engaged", (m.time >= 1) & (m.time < 2))

    m.equation(I1 * der(w1), tau1 + tau21)
    m.equation(I2 * der(w2), tau2 - tau21)
    with m.mode("Slipping", initial=True):
        m.equation(tau21, d * (w2 - w1))
    with m.mode("Locked"):
        m.equation(w1, w2)
    with m.transition("Slipping", "Locked", when=engaged):
        m.equation(I1 * w1 + I2 * w2, I1 * pre(w1) + I2 * pre(w2))
    with m.transition("Locked", "Slipping", when=~engaged):
        m.continuous(w1, w2)

    m.experiment(stop=3)
    return m.build()


if __name__ == "__main__":
    result = clutch().simulate()
    print(f"At time 3, w1 = {result['w1'][-1]:.4f} and w2 = {result['w2'][-1]:.4f}")
