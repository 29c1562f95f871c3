// Problem ROBER of the Test Set for IVP Solvers (F. Mazzia and C. Magherini, University of Bari).
model Robertson "An autocatalytic reaction with rate constants nine orders of magnitude apart"
  parameter Real k1 = 0.04, k2 = 3e7, k3 = 1e4;
  // The absolute tolerance is in proportion to `nominal`, and y[1] and y[2] end this small.
  output Real y[3](start = {1, 0, 0}, each fixed = true, nominal = {1e-8, 1e-13, 1});
equation
  der(y[1]) = -k1*y[1] + k3*y[2]*y[3];
  der(y[2]) = k1*y[1] - k3*y[2]*y[3] - k2*y[2]^2;
  der(y[3]) = k2*y[2]^2;

  annotation (experiment(StopTime = 1e11));
end Robertson;
