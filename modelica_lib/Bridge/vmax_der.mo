within Bridge;
function vmax_der "The derivative of vmax"
  input Real x[:];
  input Real der_x[size(x, 1)];
  output Real der_y;
algorithm
  der_y := der_x[argvmax(x)];
  annotation (derivative(order = 2) = vmax_der2);
end vmax_der;
