"""Starts, the search, selection and covariance. Arrays only."""
