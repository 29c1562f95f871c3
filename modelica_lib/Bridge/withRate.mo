within Bridge;
function withRate "A value whose time derivative is given too"
  input Real value;
  input Real rate;
  input Real now "The time";
  output Real y;
algorithm
  y := value;
  annotation (derivative(noDerivative = value, noDerivative = rate) = givenRate, InlineAfterIndexReduction = true);
end withRate;
