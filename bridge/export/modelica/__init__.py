"""A flat model as standard Modelica text."""
