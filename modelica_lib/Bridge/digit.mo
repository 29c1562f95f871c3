within Bridge;
function digit "A binary digit of position - 1. Comparing each with 0.5 raises an event when the position changes"
  input Integer position;
  input Integer weight "1, 2, 4, ...";
  output Real y;
algorithm
  y := mod(div(position - 1, weight), 2);
end digit;
