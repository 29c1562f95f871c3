"""Text to syntax tree: Modelica 3.6 with reducers, modes and transitions."""
