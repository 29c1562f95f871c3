within Bridge;
function excess "Positive where a exceeds b by more than the error of solving a = b"
  input Real a;
  input Real b;
  input Real scale "The usual size of both";
  output Real y;
algorithm
  y := a - b - 1e-11*(abs(a) + abs(b) + scale);
end excess;
