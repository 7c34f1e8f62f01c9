"""Estimation: starts, the optimiser loop, covariance, selection and residuals."""
