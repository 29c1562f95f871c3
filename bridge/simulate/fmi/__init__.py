"""FMI 2 and FMI 3 behind one interface, on the bindings and the CVODE of FMPy."""
