"""The predictor of a labelled fit: a pool of experts on the wait, and the way from there to the future. NumPy only."""
