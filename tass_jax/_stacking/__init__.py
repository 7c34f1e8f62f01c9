"""Experts on the wait, and how they are combined."""
