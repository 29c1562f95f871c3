within Bridge;
function vmin_der "The derivative of vmin"
  input Real x[:];
  input Real der_x[size(x, 1)];
  output Real der_y;
algorithm
  der_y := der_x[argvmin(x)];
  annotation (derivative(order = 2) = vmin_der2);
end vmin_der;
