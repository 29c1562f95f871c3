"""Running FMUs: inputs, results and plots."""
