model Balls "n balls, each of which bounces once before the stop time, at an instant of its own"
  parameter Integer n = 1000;
  Real h[n](start = {1 + k/n for k in 1:n}, each fixed = true);
  Real v[n](each start = 0, each fixed = true);
equation
  for k in 1:n loop
    der(h[k]) = v[k];
    der(v[k]) = -9.81;
    when h[k] < 0 then
      reinit(v[k], -0.9*pre(v[k]));
    end when;
  end for;

  annotation (experiment(StopTime = 0.7));
end Balls;
