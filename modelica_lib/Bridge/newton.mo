within Bridge;
function newton "One step of Newton's method, halved for as long as it makes the residuals grow"
  input Real search[:] "The n unknowns, their last step, the last error, the count of steps, the status";
  input Real residuals[:, :] "Column j with unknown j moved by shift*scale[j]; the last with none moved";
  input Real scale[:] "The size of each unknown";
  input Real shift;
  output Real next[size(search, 1)] "Its status is 2 at a solution, and -1 where none is to be found";
protected
  Real slopes[size(scale, 1), size(scale, 1)];
  Real step[size(scale, 1) + 1];
  Real error;
  Real length;
  Boolean worse;
algorithm
  next := search;
  error := 0;
  length := 0;
  slopes := zeros(size(scale, 1), size(scale, 1));
  for j in 1:size(scale, 1) loop
    slopes[:, j] := (residuals[:, j] - residuals[:, size(scale, 1) + 1])/shift;
    error := error + residuals[j, size(scale, 1) + 1]^2;
    length := max(length, abs(search[size(scale, 1) + j])/scale[j]);
  end for;
  worse := length > 1e-6 and not error <= search[size(search, 1) - 2];
  step := solve(slopes, residuals[:, size(scale, 1) + 1]);
  length := 0;
  for j in 1:size(scale, 1) loop
    next[size(scale, 1) + j] := if worse then search[size(scale, 1) + j]/2 else step[j]*scale[j];
    next[j] := search[j] + (if worse then 1 else -1)*next[size(scale, 1) + j];
    length := length + abs(step[j]);
  end for;
  next[size(search, 1) - 2] := if worse then search[size(search, 1) - 2] else error;
  next[size(search, 1) - 1] := search[size(search, 1) - 1] + 1;
  next[size(search, 1)] := if search[size(search, 1) - 1] > 200 then -1
    elseif worse then 0
    elseif not step[size(scale, 1) + 1] > 1e-13 then -1
    elseif length < 1e-9 then search[size(search, 1)] + 1
    else 0;
end newton;
