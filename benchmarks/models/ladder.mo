package Circuit
  connector Pin
    Real v;
    flow Real i;
  end Pin;

  partial model TwoPin
    Pin p, n;
    Real v, i;
  equation
    v = p.v - n.v;
    0 = p.i + n.i;
    i = p.i;
  end TwoPin;

  model Resistor
    extends TwoPin;
    parameter Real R = 1;
  equation
    v = R*i;
  end Resistor;

  model Capacitor
    extends TwoPin(v(start = 0, fixed = true));
    parameter Real C = 1;
  equation
    C*der(v) = i;
  end Capacitor;

  model Source
    extends TwoPin;
  equation
    v = 1;
  end Source;

  model Ground
    Pin p;
  equation
    p.v = 0;
  end Ground;

  model Ladder "An array of n resistors and one of n capacitors"
    parameter Integer n = 250;
    Source source;
    Ground ground;
    Resistor r[n];
    Capacitor c[n];
  equation
    connect(source.p, r[1].p);
    connect(source.n, ground.p);
    for k in 1:n loop
      connect(r[k].n, c[k].p);
      connect(c[k].n, ground.p);
    end for;
    for k in 2:n loop
      connect(r[k - 1].n, r[k].p);
    end for;
  end Ladder;
end Circuit;
