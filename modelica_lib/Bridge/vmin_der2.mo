within Bridge;
function vmin_der2 "The second derivative of vmin"
  input Real x[:];
  input Real der_x[size(x, 1)];
  input Real der2_x[size(x, 1)];
  output Real der2_y;
algorithm
  der2_y := der2_x[argvmin(x)];
end vmin_der2;
