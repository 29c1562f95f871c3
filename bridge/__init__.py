"""Modelica with reducers and modes, to standard Modelica and self-contained FMUs."""
