"""Levels that jump at once while only the noise has a memory.

In the paper's model a value is drawn towards the one before it even across a change. Where levels jump instead, BIC
buys a short regime for the first steps after each change, and so counts every change twice.
"""

import numpy as np

from tass_jax._model.arrays import runs
from tass_jax._model.emissions.base import regime_means, shift
from tass_jax._model.params import Params, channels_of
from tass_jax._model.series import Data

_REACH = 2  # steps by which the wrong memory may misplace a change
_CLEAR = 4.0  # in log-likelihood, by which jumps must beat the paper's memory
_LEAST_VARIANCE = 1e-4  # relative to the channel's


def _loglik(row: np.ndarray, follows: np.ndarray, path: np.ndarray, m: int) -> float:
    """That of a normal AR(1) in each regime, by least squares, up to a constant."""
    usable = follows & ~np.isnan(row + np.roll(row, 1))
    now, lag = (v - regime_means(v, path, m)[path] for v in np.where(usable, [row, np.roll(row, 1)], np.nan))
    variance, shared, lagged = (regime_means(v, path, m) for v in (now**2, now * lag, lag**2))
    noise = variance - shared**2 / (lagged + _LEAST_VARIANCE) + _LEAST_VARIANCE
    return float(-0.5 * np.bincount(path[usable], minlength=m) @ np.log(noise))


def _merged(values: np.ndarray, path: np.ndarray, m: int) -> np.ndarray:
    """The path with one regime fewer: of the (channels, n) values, the neighbours of nearest level become one."""
    levels = np.array([regime_means(row, path, m) for row in values])
    first = int(((levels - np.roll(levels, -1, axis=1)) ** 2).sum(0).argmin())
    return np.where(path == m - 1, 0, path) if first == m - 1 else path - (path > first)


def unpatched_path(data: Data, params: Params, path: np.ndarray) -> np.ndarray | None:
    """A fit's path with fewer regimes, if levels that jump would make the others needless by BIC."""
    channels, follows = zip(channels_of(params), data.x.T, strict=True), data.time > 0
    values = np.array([emission.working(x) - shift(p, data.inputs) for (emission, p), x in channels])
    values = values / (np.nanstd(values, axis=1, keepdims=True) + 1e-300)
    cost = (3 * len(values) + 1) * np.log(data.observed.sum()) / 2  # of a regime
    options = []
    for m in range(params.regimes, 1, -1):
        drawn = sum(_loglik(row, follows, path, m) for row in values)
        jumping = sum(_loglik(row - regime_means(row, path, m)[path], follows, path, m) for row in values)
        if m == params.regimes or jumping > drawn + _CLEAR:
            options.append((max(drawn, jumping) - m * cost, None if m == params.regimes else path))
        path = _merged(values, path, m)
    return max(options, key=lambda option: option[0])[1]


def agree(path: np.ndarray, other: np.ndarray) -> bool:
    """Whether two paths have about the same changes."""
    ours, theirs = runs(path), runs(other)
    shared = np.isin(ours[:, None] + np.arange(-_REACH, _REACH + 1), theirs).any(1).sum()
    return bool(min(shared, len(theirs)) >= 0.8 * max(len(ours), len(theirs)))
