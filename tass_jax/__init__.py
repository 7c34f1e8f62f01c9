"""Predict when a time series will next change regime."""
