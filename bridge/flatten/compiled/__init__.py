"""Loops and recursions whose length only the run can tell become routines, which the FMU has as C."""
