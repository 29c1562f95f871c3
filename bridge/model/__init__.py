"""The flat model: variables, equations, modes and transitions, as shapes and tables."""
