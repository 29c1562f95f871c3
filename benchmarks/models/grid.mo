model Grid "A square plate on an n x n grid, whose left edge is stepped from 25 to 100 degC"
  parameter Integer n = 100;
  final parameter Real a = 1e-4*(n + 1)^2;
  output Real T[n, n](each start = 25, each fixed = true);
equation
  for i in 1:n, j in 1:n loop
    der(T[i, j]) = a*((if i == 1 then 100 else T[i - 1, j]) + (if i == n then 25 else T[i + 1, j])
      + (if j == 1 then 25 else T[i, j - 1]) + (if j == n then 25 else T[i, j + 1]) - 4*T[i, j]);
  end for;

  annotation (experiment(StopTime = 3000));
end Grid;
