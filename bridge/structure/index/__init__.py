"""Reduces each configuration of modes to index 1."""
