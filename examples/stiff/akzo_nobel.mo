// Problem CHEMAKZO of the Test Set for IVP Solvers (F. Mazzia and C. Magherini, University of Bari).
model AkzoNobel "Five reactions and an equilibrium, with a feed of carbon dioxide; time is in minutes"
  parameter Real k1 = 18.7, k2 = 0.58, k3 = 0.09, k4 = 0.42 "Rate constants";
  parameter Real K = 34.4, Ks = 115.83 "Equilibrium constants";
  parameter Real klA = 3.3 "Mass transfer coefficient";
  parameter Real pCO2 = 0.9 "Partial pressure of carbon dioxide";
  parameter Real H = 737 "Henry's constant";
  output Real y[6](
    start = {0.444, 0.00123, 0, 0.007, 0, 0.36},
    fixed = {true, true, true, true, true, false},
    each nominal = 1e-3) "Concentrations";
  Real r[5] "Reaction rates";
  Real feed = klA*(pCO2/H - y[2]);
equation
  r = {k1*y[1]^4*sqrt(y[2]), k2*y[3]*y[4], k2/K*y[1]*y[5], k3*y[1]*y[4]^2, k4*y[6]^2*sqrt(y[2])};
  der(y[1]) = -2*r[1] + r[2] - r[3] - r[4];
  der(y[2]) = -r[1]/2 - r[4] - r[5]/2 + feed;
  der(y[3]) = r[1] - r[2] + r[3];
  der(y[4]) = -r[2] + r[3] - 2*r[4];
  der(y[5]) = r[2] - r[3] + r[5];
  0 = Ks*y[1]*y[4] - y[6];

  annotation (experiment(StopTime = 180));
end AkzoNobel;
