"""The household side: devices and their local solvers."""
