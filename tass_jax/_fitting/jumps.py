"""Levels that jump at once while only the noise has a memory.

In the paper's model a value is drawn towards the one before it even across a change. Where levels jump instead, BIC
buys a short regime for the first steps after each change, and so counts every change twice.
"""

import numpy as np

from tass_jax._core.arrays import runs
from tass_jax._core.emissions.base import regime_means, shift
from tass_jax._core.params import Params, channels_of
from tass_jax._core.series import Data

_REACH = 2  # steps by which the wrong memory may misplace a change
_LEAST_VARIANCE = 1e-4  # relative to the channel's


def _sharpened(values: np.ndarray, path: np.ndarray, m: int) -> np.ndarray:
    """The path with each change moved to where the (channels, n) values cross between the two levels."""
    levels = np.array([regime_means(row, path, m) for row in values])
    misfit, moved = np.nansum((values[:, None] - levels[..., None]) ** 2, axis=0), path.copy()
    for change in runs(path):
        near, old, new = slice(max(change - _REACH, 0), change + _REACH), path[change - 1], path[change]
        stay = np.r_[0, np.cumsum(misfit[old, near] - misfit[new, near])]
        moved[near] = np.where(np.arange(len(stay) - 1) < stay.argmin(), old, new)
    return moved


def _loglik(row: np.ndarray, follows: np.ndarray, path: np.ndarray, m: int) -> float:
    """That of a normal AR(1) in each regime, by least squares, up to a constant."""
    usable = follows & ~np.isnan(row + np.roll(row, 1))
    now, lag = (v - regime_means(v, path, m)[path] for v in np.where(usable, [row, np.roll(row, 1)], np.nan))
    variance, shared, lagged = (regime_means(v, path, m) for v in (now**2, now * lag, lag**2))
    noise = variance - shared**2 / (lagged + _LEAST_VARIANCE) + _LEAST_VARIANCE
    return float(-0.5 * np.bincount(path[usable], minlength=m) @ np.log(noise))


def jump_gain(data: Data, params: Params, path: np.ndarray) -> float:
    """About how much the log-likelihood of a fit would rise if its levels jumped, or 0 if it would fall."""
    m, follows = params.regimes, data.time > 0
    values = np.array(
        [e.working(x) - shift(p, data.inputs) for (e, p), x in zip(channels_of(params), data.x.T, strict=True)]
    )
    values = values / (np.nanstd(values, axis=1, keepdims=True) + 1e-300)
    paths = path, _sharpened(values, path, m)
    drawn = max(sum(_loglik(row, follows, own, m) for row in values) for own in paths)
    jumping = max(
        sum(_loglik(row - regime_means(row, own, m)[own], follows, own, m) for row in values) for own in paths
    )
    return max(jumping - drawn, 0.0)
