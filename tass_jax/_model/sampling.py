"""Fast gamma draws, by inverting a table of the distribution function.

The table holds log x against the log odds of P(X ≤ x), a smooth curve for every shape. So tiny draws
keep their size, no draw is rejected, and draws are differentiable in the shape.
"""

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.gamma import log_odds
from tass_jax._model.params import Array

_KNOTS = 512
_REACH = 23.0  # the log odds of the most extreme 32-bit uniform number
_SPACING = 2 * _REACH / _KNOTS


def quantile_table(shape: Array) -> Array:
    """(knots, 4) cubic pieces of the log quantile function of Gamma(shape, 1)."""
    shape = jnp.asarray(shape, float)
    targets = np.linspace(-_REACH, _REACH, _KNOTS + 1)

    def newton(_: Array, log_x: Array) -> Array:
        odds, slope = log_odds(shape, log_x)
        return log_x - (odds - targets) / slope

    above = jnp.log(shape + 7 * jnp.sqrt(shape) + 24) + jnp.zeros(_KNOTS + 1)
    log_x = jax.lax.fori_loop(0, 20, newton, above)
    slope = _SPACING / log_odds(shape, log_x)[1]
    rise, left, right = jnp.diff(log_x), slope[:-1], slope[1:]
    return jnp.stack([log_x[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=1)


def draw_log_gamma(bits: Array, table: Array) -> Array:
    """The log of one draw for each random 32-bit word."""
    low, high = bits.astype(table.dtype) + 0.5, (~bits).astype(table.dtype) + 0.5
    position = (jnp.log(low / high) + _REACH) / _SPACING
    piece = position.astype(jnp.int32)
    t = position - piece
    c0, c1, c2, c3 = (table[:, i].at[piece].get(mode="promise_in_bounds") for i in range(4))
    return c0 + t * (c1 + t * (c2 + t * c3))


def log_gamma(key: Array, shape: Array, size: tuple[int, ...]) -> Array:
    """Logs of draws from Gamma(shape, 1)."""
    return draw_log_gamma(jax.random.bits(key, size, jnp.uint32), quantile_table(shape))
