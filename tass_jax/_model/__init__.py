"""Pure JAX: parameters, clock, emissions, likelihoods, filters and waits."""
