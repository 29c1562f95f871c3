"""FMUs: generated kernels and tables around the C runtime in `fmu_templates/`."""
