// Problem VDPOL of the Test Set for IVP Solvers (F. Mazzia and C. Magherini, University of Bari).
model VanDerPol "A relaxation oscillator"
  parameter Real mu = 1000;
  output Real y[2](start = {2, 0}, each fixed = true, nominal = {1, 1e-3});
equation
  der(y[1]) = y[2];
  der(y[2]) = mu*(1 - y[1]^2)*y[2] - y[1];

  annotation (experiment(StopTime = 2000));
end VanDerPol;
