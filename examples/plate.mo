model Plate "A thin steel plate under two heating lamps; it radiates, and conducts better when hot"
  parameter Integer n = 50 "Cells along each side";
  parameter Real side(unit = "m") = 0.2;
  parameter Real thickness(unit = "m") = 0.002;
  parameter Real heatCapacity(unit = "J/(m3.K)") = 3.9e6;
  parameter Real k0(unit = "W/(m.K)") = 15 "Conductivity at the ambient temperature";
  parameter Real beta(unit = "1/K") = 0.001 "Its relative rise with temperature";
  parameter Real emissivity = 0.8;
  parameter Real h(unit = "W/(m2.K)") = 10 "Convection, for both faces together";
  parameter Real Tambient(unit = "K") = 300;
  parameter Real width(unit = "m") = 0.04 "Of a lamp's spot";
  constant Real sigma(unit = "W/(m2.K4)") = 5.670374419e-8;
  final parameter Real dx(unit = "m") = side/n;
  input Real lamp1(unit = "W/m2", start = 30000) "Peak flux";
  input Real lamp2(unit = "W/m2", start = 20000);
  Real T[n, n](each unit = "K", each start = Tambient, each fixed = true);
  Real qx[n + 1, n](each unit = "W/m2") "Conduction across the faces of the cells";
  Real qy[n, n + 1](each unit = "W/m2");
  output Real spot(unit = "K") = T[div(3*n, 10), div(4*n, 10)] - Tambient "Rise under the first lamp";
  output Real centre(unit = "K") = T[div(n, 2), div(n, 2)] - Tambient "Rise in the middle";
  output Real mean(unit = "K") = sum(T)/n^2 - Tambient "Mean rise";
equation
  for j in 1:n loop
    qx[1, j] = 0;
    qx[n + 1, j] = 0;
    qy[j, 1] = 0;
    qy[j, n + 1] = 0;
    for i in 2:n loop
      qx[i, j] = k0*(1 + beta*((T[i - 1, j] + T[i, j])/2 - Tambient))*(T[i - 1, j] - T[i, j])/dx;
      qy[j, i] = k0*(1 + beta*((T[j, i - 1] + T[j, i])/2 - Tambient))*(T[j, i - 1] - T[j, i])/dx;
    end for;
  end for;
  for i in 1:n, j in 1:n loop
    heatCapacity*thickness*der(T[i, j]) = thickness*(qx[i, j] - qx[i + 1, j] + qy[i, j] - qy[i, j + 1])/dx
      + lamp1*exp(-(((i - 0.5)*dx - 0.3*side)^2 + ((j - 0.5)*dx - 0.4*side)^2)/width^2)
      + lamp2*exp(-(((i - 0.5)*dx - 0.7*side)^2 + ((j - 0.5)*dx - 0.65*side)^2)/width^2)
      - h*(T[i, j] - Tambient) - 2*emissivity*sigma*(T[i, j]^4 - Tambient^4);
  end for;

  annotation (experiment(StopTime = 3000, Interval = 30));
end Plate;
