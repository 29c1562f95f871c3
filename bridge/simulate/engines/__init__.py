"""Other tools that can build or run a model: OpenModelica and PyFMI."""
