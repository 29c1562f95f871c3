within Bridge;
function givenRate "The derivative of withRate"
  input Real value;
  input Real rate;
  input Real now;
  input Real dnow;
  output Real dy;
algorithm
  dy := rate;
  annotation (Inline = true);
end givenRate;
