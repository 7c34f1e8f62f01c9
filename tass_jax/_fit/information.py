"""From a likelihood's curvature and scores to a covariance, on the host or under jit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, namespace
from tass_jax._model.params import Params, in_use

FLAT_SPREAD = 4.0  # a standard error this large, in unconstrained units, says nothing
_SHORT_REACH = 2.5  # times n^⅓: the lags over which the overlap and the values' memory tie the scores together
# Time in a regime swings back within a cycle, and a window this long lets the swings cancel. In simulations the errors
# of r are then about 1.0 to 1.25 times its spread, where the short window gave up to 3.
_CYCLES = 2.0
_PARZEN_STRETCH = 4 / 3  # Parzen's window must reach so much further than Bartlett's to hold as much weight
_MOST_SHARE = 1 / 3  # of the series. A longer window would leave under six degrees of freedom.
_COLLINEAR = 1e-4  # the share of an influence's variance that the others must leave, for it to be regressed on


def _lags(n: int) -> np.ndarray:
    """The lags round a circle that is long enough for no product of two of n terms to wrap."""
    return n - np.abs(np.arange(-n, n))


def _windowed(terms: Array, counted: Array, weights: Array) -> Array:
    """Σ_h weights[h] Γ(h), where Γ is the autocovariance of the (k, n) terms that count."""
    xp, n, count = namespace(terms, counted, weights), terms.shape[1], counted.sum()
    centred = (terms - (terms @ counted / count)[:, None]) * counted
    smoothed = xp.fft.irfft(xp.fft.rfft(centred, 2 * n) * xp.fft.rfft(weights).real)[:, :n]
    return centred @ smoothed.T / count


def newey_west(terms: Array, counted: Array, lags: Array) -> Array:
    """The long-run variance of (k, n) terms, with Bartlett's weights."""
    return _windowed(terms, counted, namespace(lags).maximum(1 - _lags(terms.shape[1]) / (lags + 1), 0))


def long_run_variance(influences: Array, counted: Array, cycle: Array, of_clock: np.ndarray) -> Array:
    """The long-run variance of each triple's (k, n) influence on the estimates, with lags that follow the data.

    The values' parameters need few lags, and more would only add noise. What they leave unexplained of the rows
    `of_clock` gets Parzen's weights over two cycles, with an allowance for what subtracting the mean takes away.
    """
    xp, count, lag = namespace(influences, counted, cycle), counted.sum(), _lags(influences.shape[1])
    few = xp.floor(_SHORT_REACH * count ** (1 / 3))
    short, of_values = newey_west(influences, counted, few - 1), ~of_clock
    slopes = short[of_clock][:, of_values] @ _pseudo_inverse(short[of_values][:, of_values])
    reach = xp.maximum(xp.minimum(_CYCLES * cycle, _MOST_SHARE * count), _PARZEN_STRETCH * few)
    weights = 2 * xp.maximum(1 - lag / reach, 0) ** 3 - xp.maximum(1 - 2 * lag / reach, 0) ** 3
    weights /= 1 - weights @ xp.maximum(1 - lag / count, 0) / count
    unexplained = _windowed(influences[of_clock] - slopes @ influences[of_values], counted, weights)
    of_both, spread = slopes @ short[of_values][:, of_clock] + unexplained, np.eye(len(of_clock))[of_clock]
    return xp.where(np.outer(of_clock, of_clock), spread.T @ of_both @ spread, short)


def _pseudo_inverse(variance: Array) -> Array:
    xp = namespace(variance)
    if not len(variance):
        return variance
    sizes = xp.where(variance.diagonal() > 0, variance.diagonal(), 1.0) ** -0.5
    if xp is np:
        return np.linalg.pinv(variance * np.outer(sizes, sizes), _COLLINEAR) * np.outer(sizes, sizes)
    scales = jnp.outer(sizes, sizes) / (_COLLINEAR * FLAT_SPREAD**2)
    return curved_inverse(variance * scales)[0] * scales


def clock_coordinates(like: Params) -> np.ndarray:
    """Which coordinates belong to the paper's clock."""
    return np.concatenate([np.full(v.size, name in ("r", "alpha", "beta")) for name, v in in_use(like).items()])


def curved_inverse(information: Array) -> tuple[Array, Array]:
    """The inverse over the coordinates that are curved, and which those are, by sweeping one pivot at a time."""

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, curved = state
        own, row = jnp.arange(len(matrix)) == k, matrix[k]
        usable = row[k] > FLAT_SPREAD**-2
        edge = jnp.where(own, -1.0, row) / jnp.where(usable, row[k], 1.0)
        swept = jnp.where(own, edge[:, None], jnp.where(own[:, None], edge, matrix - jnp.outer(row, edge)))
        return jnp.where(usable, swept, matrix), curved | (own & usable)

    first = (information + information.T) / 2, jnp.zeros(len(information), bool)
    matrix, curved = jax.lax.fori_loop(0, len(information), sweep, first)
    return jnp.where(jnp.outer(curved, curved), -matrix, 0.0), curved


def over_all_coordinates(matrix: Array, free: np.ndarray, curved: Any = None) -> Array:
    """A matrix over the free coordinates, with 0 for those that are held, and NaN for those that are not `curved`."""
    spread = np.eye(len(free))[free]
    whole = spread.T @ matrix @ spread
    if curved is None:
        return whole
    level = (~curved) @ spread > 0
    return jnp.where(level | level[:, None], jnp.nan, whole)
