"""Pure JAX: parameters, clocks, emissions, filters and likelihoods."""
