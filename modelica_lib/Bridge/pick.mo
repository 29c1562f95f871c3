within Bridge;
function pick "One element of the result of a function"
  input Real values[:];
  input Integer place;
  output Real value;
algorithm
  value := values[place];
end pick;
