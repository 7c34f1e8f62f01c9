"""Drawing series from the model."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tass_jax._core.emissions import Data, predict, shift
from tass_jax._core.gamma_draws import log_gamma
from tass_jax._core.params import Array, Params, regime_of
from tass_jax._core.validation import as_covariates, check_count, check_params


class Path(NamedTuple):
    """A simulated series."""

    x: Array  # (n,) the observations
    y: Array  # (n,) the clock, in [0, 1)
    regime: Array  # (n,) from 0


def simulate(key: Array, params: Params, n: int, *, exog: Any = None) -> Path:
    """Draw `n` steps. The clock starts uniformly, and the series from its regime's stationary law."""
    check_params(params)
    n = check_count("n", n)
    return _simulate(key, params, as_covariates(params, exog, n), n)


@partial(jax.jit, static_argnames="n")
def _simulate(key: Array, params: Params, exog: Array, n: int) -> Path:
    start_key, step_key, noise_key, scale_key = jax.random.split(key, 4)
    steps = jnp.exp(log_gamma(step_key, params.alpha, (n,))) / params.beta
    noise = jax.random.normal(noise_key, (n,))
    if params.nu is not None:
        noise *= jnp.sqrt(params.nu / 2) * jnp.exp(-log_gamma(scale_key, params.nu / 2, (n,)) / 2)
    order = params.ar_order

    def advance(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Path]:
        (clock, lags), (t, step, error) = state, inputs
        clock = (clock + step) % 1
        regime = regime_of(params, clock)
        law = predict(params, list(lags), [t > k for k in range(order)])
        value = law.mean[regime, 0] + law.scale[regime, 0] * error
        return (clock, jnp.concatenate([value[None], lags])[:order]), Path(value, clock, regime)

    start = (jax.random.uniform(start_key), jnp.zeros(order))
    path = jax.lax.scan(advance, start, (jnp.arange(n), steps, noise))[1]
    return path._replace(x=path.x + shift(params, Data(path.x, exog)))
