"""Choosing among models: regimes, kinds of value, periods and extensions."""
