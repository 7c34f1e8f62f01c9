"""From a likelihood's curvature and scores to a covariance, on the host or under jit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, namespace

FLAT_SPREAD = 4.0  # a standard error this large, in unconstrained units, says nothing
# The default window's reach. Time in a regime swings back within a cycle, and this much lets the swings cancel: in
# simulations the errors of r are then 1.0 to 1.25 times its spread, where 2.5 n^⅓ lags gave up to 3.
_CYCLES = 2.0
_LEAST_REACH = 3.3  # times n^⅓, for the autocorrelation that the overlap and the values' memory leave
_MOST_SHARE = 1 / 3  # of the series. A longer window would leave under six degrees of freedom.


def long_run_variance(scores: Array, counted: Array, cycle: Array, lags: int | None = None) -> Array:
    """Σ_h weight(h) Γ(h): the variance of the mean of (k, n) overlapping scores, times the number that count.

    With `lags` it is Newey and West's. Otherwise the weights are Parzen's, over two cycles, and the result allows for
    what subtracting the mean takes away.
    """
    xp, n, count = namespace(scores, counted, cycle), scores.shape[1], counted.sum()
    lag = n - np.abs(np.arange(-n, n))  # round a circle that is long enough for no product to wrap
    if lags is None:
        reach = xp.maximum(xp.minimum(_CYCLES * cycle, _MOST_SHARE * count), _LEAST_REACH * count ** (1 / 3))
        weights = 2 * xp.maximum(1 - lag / reach, 0) ** 3 - xp.maximum(1 - 2 * lag / reach, 0) ** 3
        weights /= 1 - weights @ xp.maximum(1 - lag / count, 0) / count
    else:
        weights = np.maximum(1 - lag / (lags + 1), 0)
    centred = (scores - (scores @ counted / count)[:, None]) * counted
    smoothed = xp.fft.irfft(xp.fft.rfft(centred, 2 * n) * xp.fft.rfft(weights).real)[:, :n]
    return centred @ smoothed.T / count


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
