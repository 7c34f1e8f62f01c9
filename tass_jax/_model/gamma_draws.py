"""Fast gamma draws, by inverting a table of the distribution function.

The table holds log x against the log odds of P(X ≤ x), a smooth curve for every shape. So tiny draws
keep their size, no draw is rejected, and draws are differentiable in the shape.
"""

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array
from tass_jax._model.gamma import is_upper, smaller_tail

_KNOTS = 512  # enough for the distribution function of the draws to be right to 1e-7
_NEWTON_STEPS = 20  # from above, every knot has settled by then
_REACH = 23.0  # the log odds of the most extreme 32-bit uniform number
_SPACING = 2 * _REACH / _KNOTS


def quantile_table(shape: Array) -> Array:
    """(knots, 4) cubic pieces of the log quantile function of Gamma(shape, 1)."""
    shape = jnp.asarray(shape, float)
    targets = np.linspace(-_REACH, _REACH, _KNOTS + 1)

    def newton(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """A better log x, and its slope in the log odds."""
        log_x, (tail, density) = state[0], smaller_tail(shape, state[0])
        odds = jnp.log(tail / (1 - tail)) * jnp.where(is_upper(shape, log_x), -1, 1)
        slope = tail * (1 - tail) / density
        return log_x - (odds - targets) * slope, slope

    above = jnp.log(shape + 7 * jnp.sqrt(shape) + 24) + jnp.zeros(_KNOTS + 1)  # beyond the last knot, for any shape
    log_x, slope = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, (above, above))
    slope = slope * _SPACING
    rise, left, right = jnp.diff(log_x), slope[:-1], slope[1:]
    return jnp.stack([log_x[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=1)


def table_position(bits: Array, dtype: jnp.dtype) -> tuple[Array, Array]:
    """The piece of the table that each random 32-bit word falls in, and how far along it."""
    low, high = bits.astype(dtype) + 0.5, (~bits).astype(dtype) + 0.5
    position = (jnp.log(low / high) + _REACH) / _SPACING
    piece = position.astype(jnp.int32)
    return piece, position - piece


def log_quantile(table: Array, piece: Array, along: Array) -> Array:
    """The table's value at a position."""
    c0, c1, c2, c3 = (table[:, i].at[piece].get(mode="promise_in_bounds") for i in range(4))
    return c0 + along * (c1 + along * (c2 + along * c3))


def draw_log_gamma(bits: Array, table: Array) -> Array:
    """The log of one draw for each random 32-bit word."""
    return log_quantile(table, *table_position(bits, table.dtype))


def random_words(stream: Array, time: Array, particle: Array) -> tuple[Array, Array]:
    """Two random 32-bit words for each time and particle: Threefry-2x32 with 20 rounds.

    JAX's own generator gives the same words, but does not fuse: the particle filter took 2.5 times as long with it.
    """
    keys = (stream[0], stream[1], stream[0] ^ stream[1] ^ np.uint32(0x1BD11BDA))
    left, right = time.astype(jnp.uint32) + keys[0], particle.astype(jnp.uint32) + keys[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            left = left + right
            right = ((right << turn) | (right >> (32 - turn))) ^ left
        left, right = left + keys[group % 3], right + keys[(group + 1) % 3] + np.uint32(group)
    return left, right


def log_gamma(key: Array, shape: Array, size: tuple[int, ...]) -> Array:
    """Logs of draws from Gamma(shape, 1)."""
    return draw_log_gamma(jax.random.bits(key, size, jnp.uint32), quantile_table(shape))
