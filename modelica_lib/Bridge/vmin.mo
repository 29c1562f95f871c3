within Bridge;
function vmin "The smallest element; its derivative is that of the winner"
  input Real x[:];
  output Real y;
algorithm
  y := min(x);
  annotation (derivative = vmin_der);
end vmin;
