"""A small component library for tests, so that they need no copy of the standard library."""

PARTS = """
  model Inertia
    parameter Real J = 1, w0 = 0, drive = 0;
    Ideal.RotationalFlange a;
    Real w(start = w0, fixed = true), phi(start = 0, fixed = true);
  equation
    phi = a.phi; der(phi) = w; J*der(w) = a.tau + drive;
  end Inertia;
  model Gear
    parameter Real ratio = 2;
    Ideal.RotationalFlange a, b;
  equation
    a.phi = ratio*b.phi; ratio*a.tau + b.tau = 0;
  end Gear;
  model Shaft
    parameter Real c = 1;
    Ideal.RotationalFlange a, b;
  equation
    b.tau = c*(b.phi - a.phi); a.tau + b.tau = 0;
  end Shaft;
  model Housing Ideal.RotationalFlange a; equation a.phi = 0; end Housing;
  model Mass
    parameter Real m = 1, s0 = 0, v0 = 0, g = 0;
    Ideal.TranslationalFlange a;
    Real v(start = v0, fixed = true), s(start = s0, fixed = true);
  equation
    s = a.s; der(s) = v; m*der(v) = a.f - m*g;
  end Mass;
  model Floor Ideal.TranslationalFlange a; equation a.s = 0; end Floor;
  model Ground Ideal.Pin p; equation p.v = 0; end Ground;
  model Resistor extends Ideal.TwoPins; parameter Real R = 1; equation v = R*i; end Resistor;
  model Capacitor
    extends Ideal.TwoPins(v(start = v0, fixed = true));
    parameter Real C = 1, v0 = 0;
  equation
    C*der(v) = i;
  end Capacitor;
  model Coil
    extends Ideal.TwoPins(i(start = i0, fixed = true));
    parameter Real L = 1, i0 = 0;
  equation
    L*der(i) = v;
  end Coil;
  model Source
    extends Ideal.TwoPins;
    parameter Real V = 1, w = 0, offset = 0;
  equation
    v = offset + V*sin(w*time);
  end Source;
"""


def joined(declarations, joints, equations=""):
    """The inside of a model. `joints`, such as "a.p b.n c.p, a.n g.p", has the connectors that meet."""
    groups = [joint.split() for joint in joints.split(",")]
    connects = "".join(f"connect({group[0]}, {other});\n" for group in groups for other in group[1:])
    return f"{PARTS}\n{declarations}\nequation\n{connects}{equations}"
