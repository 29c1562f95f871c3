within Bridge;
function argvmin "The position of the smallest element; the lowest wins a tie"
  input Real x[:];
  output Integer position;
protected
  Real best;
algorithm
  position := 1;
  best := x[1];
  for i in 2:size(x, 1) loop
    position := if x[i] < best then i else position;
    best := min(best, x[i]);
  end for;
end argvmin;
