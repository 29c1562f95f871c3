within Bridge;
function countUpTo "How many elements of an ascending vector are at most x"
  input Real points[:];
  input Real x;
  output Integer count = 0;
protected
  Integer high = size(points, 1);
  Integer middle;
algorithm
  while count < high loop
    middle := div(count + high, 2);
    if points[middle + 1] <= x then
      count := middle + 1;
    else
      high := middle;
    end if;
  end while;
end countUpTo;
