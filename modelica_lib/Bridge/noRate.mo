within Bridge;
function noRate "The derivative of a function that is constant in pieces"
  input Real x;
  input Real dx;
  output Real dy;
algorithm
  dy := 0;
end noRate;
