within Bridge;
function solve "The solution of A*x = b, by elimination with row pivoting"
  input Real A[:, :];
  input Real b[size(A, 1)];
  output Real x[size(A, 1) + 1] "The last element is the smallest scaled pivot: near 0, A is singular";
protected
  Real M[size(A, 1), size(A, 1)];
  Real c[size(A, 1)];
  Real row[size(A, 1)];
  Real factor;
  Real least;
  Integer p;
algorithm
  M := A;
  c := b;
  least := 1;
  x := zeros(size(A, 1) + 1);
  for i in 1:size(A, 1) loop
    factor := 1e-300;
    for j in 1:size(A, 1) loop
      factor := max(factor, abs(A[i, j]));
    end for;
    M[i, :] := M[i, :]/factor;
    c[i] := c[i]/factor;
  end for;
  for k in 1:size(A, 1) loop
    p := k;
    for i in k + 1:size(A, 1) loop
      p := if abs(M[i, k]) > abs(M[p, k]) then i else p;
    end for;
    row := M[p, :];
    M[p, :] := M[k, :];
    factor := c[p];
    c[p] := c[k];
    least := min(least, abs(row[k]));
    c[k] := if least > 0 then factor/row[k] else 0;
    M[k, :] := row/(if least > 0 then row[k] else 1);
    for i in 1:size(A, 1) loop
      factor := if i == k then 0 else M[i, k];
      M[i, :] := M[i, :] - factor*M[k, :];
      c[i] := c[i] - factor*c[k];
    end for;
  end for;
  for k in 1:size(A, 1) loop
    x[k] := c[k];
  end for;
  x[size(A, 1) + 1] := least;
end solve;
