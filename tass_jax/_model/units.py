"""The sizes of the data, in which the coordinates and their priors are measured.

Each part of a model has its `Units` packed into one row, since every further argument of a kernel costs time.
"""

import numpy as np

from tass_jax._model.arrays import Array, namespace
from tass_jax._model.clocks.base import SHORTEST_CYCLE
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.fields import Units
from tass_jax._model.series import Data

CYCLES_AHEAD = 4  # a cycle may be this many times as long as the longest record. The data tell no longer ones apart.
_SCALARS = len(Units._fields) - 2
_LEAST_NOISE = 1e-3  # of a typical move. It bounds the likelihood of a regime that fits a few values exactly.


def unpacked(row: Array) -> Units:
    inputs = (len(row) - _SCALARS) // 2
    return Units(*row[:_SCALARS], row[_SCALARS : _SCALARS + inputs], row[_SCALARS + inputs :])  # type: ignore[call-arg]


def _packed(*units: Array) -> Array:
    return namespace(*units).hstack(units)


def with_cycles(units: tuple[Array, ...], shortest: Array, longest: Array) -> tuple[Array, ...]:
    """The same units, with another range for the clock's cycle."""
    *channels, clock, labels = units
    return (*channels, _packed(*unpacked(clock)._replace(shortest_cycle=shortest, longest_cycle=longest)), labels)


def units_of(families: tuple[str, ...], data: Data) -> tuple[Array, ...]:
    """The packed units of each channel, of the clock and of the labels, on the host or under jit."""
    length, every_row = data.time.max() + 1.0, np.ones(len(data.x), bool)
    spans, rows = (length, SHORTEST_CYCLE, CYCLES_AHEAD * length), []
    for family, x in zip(families, data.x.T, strict=True):
        working = EMISSIONS[family].working(x)
        rows.append(_packed(*_sizes(working), *spans, *_moments(data.exog, working == working)))
    return (*rows, *(_packed(0.0, 1.0, 0.0, *spans, *_moments(inputs, every_row)) for inputs in (data.drivers, None)))


def _moments(inputs: Array, seen: Array) -> tuple[Array, Array]:
    """The mean and the spread of each column over the rows that are seen. A constant one has the spread 1."""
    if inputs is None:
        return np.zeros(0), np.zeros(0)
    xp = namespace(inputs, seen)
    shares = seen / xp.maximum(seen.sum(), 1)
    mean = shares @ inputs
    variance = shares @ (inputs - mean) ** 2
    return mean, xp.sqrt(xp.where(variance > (100 * xp.finfo(mean.dtype).eps * mean) ** 2, variance, 1.0))


def _sizes(x: Array) -> tuple[Array, Array, Array]:
    """A centre, a scale and the least noise. They are quantiles, so that an outlier does not set them."""
    xp = namespace(x)
    ordered, count = xp.sort(x), (~xp.isnan(x)).sum()
    low, centre, high = ordered[(np.array([0.02, 0.5, 0.98]) * count).astype(int)]
    whole = ordered[count - 1] - ordered[0]
    scale = xp.where(high > low, high - low, xp.where(whole > 0, whole, 1.0)) / 4  # about a standard deviation
    moves, gaps = (xp.append(xp.where(v > 0, v, np.inf), np.inf) for v in (xp.abs(xp.diff(x)), xp.diff(ordered)))
    floor = _LEAST_NOISE * xp.minimum(xp.sort(moves)[xp.isfinite(moves).sum() // 2], scale)
    # Readings rounded to a step q carry a noise of q / √12.
    distinct = xp.isfinite(gaps).sum()
    rounding = xp.where((distinct > 0) & (2 * distinct < count - 1), xp.minimum(gaps.min(), scale) / np.sqrt(12), 0.0)
    return centre, scale, xp.maximum(floor, rounding)
