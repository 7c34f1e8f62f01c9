"""Simulation studies and real-data experiments. Run them with `python -m experiments`."""
