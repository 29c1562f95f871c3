within Bridge;
function newton "One step of Newton's method, halved for as long as it makes the residuals grow"
  input Real search[:] "The n unknowns, their last step, the last error, and the status; at first n guesses and zeros";
  input Real residuals[:];
  input Real slopes[size(residuals, 1), size(residuals, 1)];
  input Real nominals[size(residuals, 1)];
  output Real next[size(search, 1)] "Its status is 2 at a solution, and -1 where the slopes are singular";
protected
  Real scale[size(residuals, 1)];
  Real step[size(residuals, 1) + 1];
  Real error;
  Real last;
  Real length;
  Boolean worse;
algorithm
  scale := nominals;
  error := 0;
  last := 0;
  length := 0;
  for j in 1:size(residuals, 1) loop
    scale[j] := abs(search[j]) + nominals[j];
    error := error + residuals[j]^2;
    last := last + abs(search[size(residuals, 1) + j])/scale[j];
  end for;
  step := solve(slopes*diagonal(scale), residuals);
  worse := last > 1e-6 and not error <= search[size(search, 1) - 1];
  next := search;
  for j in 1:size(residuals, 1) loop
    next[size(residuals, 1) + j] := if worse then search[size(residuals, 1) + j]/2 else step[j]*scale[j];
    next[j] := search[j] + (if worse then 1 else -1)*next[size(residuals, 1) + j];
    length := length + abs(step[j]);
  end for;
  next[size(search, 1) - 1] := if worse then search[size(search, 1) - 1] else error;
  next[size(search, 1)] := if worse then 0
    elseif not step[size(residuals, 1) + 1] > 1e-13 then -1
    elseif length < 1e-8 then search[size(search, 1)] + 1
    else 0;
end newton;
