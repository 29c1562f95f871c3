"""Analyses of one model. Each is found through the entry-point group `bridge.plugins`."""
