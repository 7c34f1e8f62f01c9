"""Pure JAX: the grid filter, the particle filter, CTL2 and the likelihoods."""
