within;
package Bridge "Reducers, and what models with modes need, in standard Modelica"
  annotation (version = "0.1.0");
end Bridge;
