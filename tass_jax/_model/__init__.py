"""Pure JAX: parameters, clocks, routes and emissions."""
