within Bridge;
package Blocks "The reducers as blocks for diagrams"
  connector RealInput = input Real "Connects to the standard library's RealInput"
    annotation (Icon(graphics = {Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}, {-100, 100}},
      lineColor = {0, 0, 127}, fillColor = {0, 0, 127}, fillPattern = FillPattern.Solid)}));

  connector RealOutput = output Real "Connects to the standard library's RealOutput"
    annotation (Icon(graphics = {Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}, {-100, 100}},
      lineColor = {0, 0, 127}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid)}));

  connector IntegerOutput = output Integer "Connects to the standard library's IntegerOutput"
    annotation (Icon(graphics = {Polygon(points = {{-100, 100}, {100, 0}, {-100, -100}, {-100, 100}},
      lineColor = {255, 127, 0}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid)}));

  partial block Reducer "A vector of inputs in a box"
    parameter Integer n(min = 1) = 2 "Number of inputs";
    RealInput u[n] annotation (Placement(transformation(extent = {{-140, -20}, {-100, 20}})));
    annotation (Icon(graphics = {
      Rectangle(extent = {{-100, -100}, {100, 100}}, lineColor = {0, 0, 127}, fillColor = {255, 255, 255},
        fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}));
  end Reducer;

  partial block Winner "A position that raises an event when it changes"
    extends Reducer;
    IntegerOutput y annotation (Placement(transformation(extent = {{100, -10}, {120, 10}})));
  protected
    Real position;
    Integer reached[n] "1 up to the position, and 0 after it";
  equation
    for i in 1:n loop
      reached[i] = if position > i - 0.5 then 1 else 0;
    end for;
    y = sum(reached);
  end Winner;

  block VMax "The largest input"
    extends Reducer;
    RealOutput y annotation (Placement(transformation(extent = {{100, -10}, {120, 10}})));
  equation
    y = vmax(u);
    annotation (Icon(graphics = {Text(extent = {{-90, 30}, {90, -30}}, textString = "vmax")}));
  end VMax;

  block VMin "The smallest input"
    extends Reducer;
    RealOutput y annotation (Placement(transformation(extent = {{100, -10}, {120, 10}})));
  equation
    y = vmin(u);
    annotation (Icon(graphics = {Text(extent = {{-90, 30}, {90, -30}}, textString = "vmin")}));
  end VMin;

  block ArgVMax "The position of the largest input; a change is an event"
    extends Winner;
  equation
    position = argvmax(u);
    annotation (Icon(graphics = {Text(extent = {{-90, 30}, {90, -30}}, textString = "argvmax")}));
  end ArgVMax;

  block ArgVMin "The position of the smallest input; a change is an event"
    extends Winner;
  equation
    position = argvmin(u);
    annotation (Icon(graphics = {Text(extent = {{-90, 30}, {90, -30}}, textString = "argvmin")}));
  end ArgVMin;
end Blocks;
