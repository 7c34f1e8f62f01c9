"""How long the paper's clock takes to reach its coming thresholds, as a pure function."""

from typing import Any

import jax
import jax.numpy as jnp

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.wrapped_waits import distance_ahead
from tass_jax._model.gamma import survival
from tass_jax._model.params import Params
from tass_jax._model.validation import check_count, check_params


def wait_survival(params: Params, clock: Any, steps: Any, k: int = 1) -> Array:
    """P(T_k > t) for each t in `steps`, where T_k is the wait until the k-th next change-point.

    `clock` holds equally likely readings of the clock, such as the last particles of `particle_map`.
    P(T_k > t) = E[G(d_k; t alpha, beta)], with G the gamma distribution function.
    """
    check_params(params)
    if params.clock != "wrapped":
        raise TassError("wait_survival is for the paper's clock. Use tass.grid_filter and tass.wait_cdf.")
    distance = distance_ahead(params, jnp.asarray(clock, float).ravel(), check_count("k", k))
    return 1 - covered(params, distance, jnp.atleast_1d(jnp.asarray(steps, float))).mean(1)


def covered(params: Params, distance: Array, steps: Array) -> Array:
    """(steps, distances) the chance that the clock has gone so far within so many steps."""
    log_scaled = jnp.log(jnp.maximum(params.beta * distance, jnp.finfo(steps.dtype).tiny))
    beyond = jax.vmap(survival, (0, None))(params.alpha * jnp.maximum(steps, 1), log_scaled)[0]
    return jnp.where((steps[:, None] > 0) & (params.regimes > 1), beyond, 0.0)
