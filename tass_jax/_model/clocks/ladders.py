"""A regime's cells as a ladder, on which a step has the gamma step's mean and variance.

Moves along it are one Toeplitz row. A steady regime gets a whole number of cells a step, and so suffers no blur.
"""

import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, namespace

TAPS = 16  # a step passes fewer cells than this
NEGLIGIBLE = 1e-9  # a tail with less chance is cut off


def hop_chances(stride: Array, shape: Array, speed: Array) -> Array:
    """(..., m, taps) the chance of passing each number of cells in a step.

    At unit speed a step is gamma with this `shape`, and a mean of `stride` cells. The law mixes the tightest one that
    has the step's mean with a negative binomial one, to give its variance too.
    """
    xp, k = namespace(stride, shape, speed), np.arange(TAPS - 1)
    mean = stride * speed
    mean = (mean / (1 + (mean / 11) ** 8) ** 0.125)[..., None]
    soft = 0.004 * mean / (1 + mean)  # rounds the corners, for smooth derivatives
    ramps = soft * xp.logaddexp((mean - np.arange(1, TAPS + 1) + 1) / soft, 0.0)
    further = ramps[..., :-1] - ramps[..., 1:]
    tight = xp.concatenate([1 - further[..., :1], further[..., :-1] - further[..., 1:]], axis=-1)
    least = (tight * (k - mean) ** 2).sum(-1, keepdims=True)
    ease = 0.1 * least
    extra = ease * xp.logaddexp((mean * (stride / shape)[..., None] - least) / ease, 0.0) + 1e-9 * mean
    ratios = xp.log((mean**2 + k[:-1] * extra) / ((k[:-1] + 1) * (mean + extra)))
    loose = xp.exp(ratios @ np.triu(np.ones((TAPS - 2, TAPS - 1)), 1) - mean**2 / extra * xp.log1p(extra / mean))
    share = extra / (xp.maximum(mean - least, 0.0) + extra)
    chances = xp.maximum((1 - share) * tight + share * loose, 0.0)
    return xp.concatenate([chances, xp.maximum(1 - chances.sum(-1, keepdims=True), 0.0)], axis=-1)


def beyond(hops: Array) -> Array:
    """The chance of passing more than each number of cells."""
    return hops @ np.tril(np.ones((TAPS, TAPS)), -1)


def overshoot(hops: Array) -> Array:
    """The stationary law of the cell on which a spell begins."""
    further = beyond(hops)
    return further / further.sum(-1, keepdims=True)


def landing(number: Array, counts: Array) -> Array:
    """(m, taps, cells) the cell on which each overshoot lands. None skips the regime."""
    return (jnp.minimum(np.arange(TAPS), counts[:, None] - 1)[:, :, None] == number[:, None]) * 1.0


def stayed(ladders: Array, hops: Array) -> Array:
    """(..., cells) the mass that is still on its ladder after a step."""
    padded, cells = jnp.pad(ladders, [(0, 0)] * (ladders.ndim - 1) + [(TAPS, 0)]), ladders.shape[-1]
    return sum(hops[..., k, None] * padded[..., TAPS - k : TAPS - k + cells] for k in range(TAPS))


def staying(hops: np.ndarray, cells: int, steps: float) -> np.ndarray:
    """(cells, steps from 0) the chance of still being on one ladder. It ends with a column of 0."""
    gap = np.arange(cells) - np.arange(cells)[:, None]
    power, table = np.r_[hops, 0][np.where((gap >= 0) & (gap < TAPS), gap, TAPS)], np.ones((cells, 1))
    while table.shape[1] < steps + 2 and table[0, -1] > NEGLIGIBLE:
        table, power = np.hstack([table, power @ table]), power @ power
    return np.pad(table[:, table[0] > NEGLIGIBLE], ((0, 0), (0, 1)))
