"""Many simulations of one build."""
