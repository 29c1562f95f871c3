within Bridge;
function vmax "The largest element; its derivative is that of the winner"
  input Real x[:];
  output Real y;
algorithm
  y := max(x);
  annotation (derivative = vmax_der);
end vmax;
