"""Puts equations in the order in which they are solved."""
