"""Flat models from SymPy expressions."""
