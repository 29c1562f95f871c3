model PIController "The controller of fixed_bed.mox"
  parameter Real setPoint = 442;
  parameter Real bias = 420 "The output with no error";
  parameter Real K = 0.5;
  parameter Real TI(unit = "s") = 20;
  input Real u(start = 420) "Measurement";
  output Real y;
  Real integral(start = 0, fixed = true) "Of the control error";
equation
  der(integral) = setPoint - u;
  y = K*(setPoint - u + integral/TI) + bias;
end PIController;
