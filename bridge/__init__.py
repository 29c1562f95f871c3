"""Modelica with reducers and modes, to standard Modelica and self-contained FMUs."""

from bridge.api import Model, load

__all__ = ["Model", "load"]
