"""Modes and transitions as standard Modelica with the same structure in every mode."""
