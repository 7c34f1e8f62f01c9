"""How long the clock takes to reach its coming thresholds."""

from typing import Any

import jax.numpy as jnp

from tass_jax._core.gamma import survival
from tass_jax._core.params import Array, Params, namespace, regime_of, thresholds
from tass_jax._core.validation import check_count, check_params


def distance_ahead(params: Params, clock: Array, k: Array) -> Array:
    """The distance from each reading to the k-th threshold ahead of it, laps included."""
    laps, index = divmod(regime_of(params, clock) + k, params.regimes)
    return namespace(clock).asarray(thresholds(params))[index] + laps - clock


def still_short(alpha: Array, beta: Array, distance: Array, weights: Array, steps: Array) -> Array:
    """(T,) the weighted chance that the clock has not covered its distance after each number of steps.

    `distance` and `weights` have the shape (groups, readings), and each group its own alpha and beta.
    """
    shape = (alpha[:, None] * jnp.maximum(steps, 1)).T[:, :, None]
    short = 1 - survival(shape, jnp.maximum(beta[:, None] * distance, jnp.finfo(shape.dtype).tiny))
    return jnp.where(steps > 0, (weights * short).sum((1, 2)), weights.sum())


def wait_survival(params: Params, clock: Any, steps: Any, k: int = 1) -> Array:
    """P(T_k > t) for each t in `steps`, where T_k is the wait until the k-th next change-point.

    `clock` holds equally likely readings of the clock, such as the last particles of `particle_map`.
    P(T_k > t) = E[G(d_k; t alpha, beta)], with G the gamma distribution function.
    """
    check_params(params)
    distance = distance_ahead(params, jnp.asarray(clock, float).reshape(1, -1), check_count("k", k))
    weights = jnp.full(distance.shape, 1 / distance.size)
    alpha, beta, steps = (jnp.atleast_1d(jnp.asarray(v, float)) for v in (params.alpha, params.beta, steps))
    return still_short(alpha, beta, distance, weights, steps) if params.regimes > 1 else jnp.ones_like(steps)
