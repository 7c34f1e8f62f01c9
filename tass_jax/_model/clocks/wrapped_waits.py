"""Waits on the paper's clock, for host arrays.

P(T > t) = E[G(beta d; t alpha)], where G is the gamma distribution function and d the distance to the threshold.
For many origins, the mean is a matrix product with one table of G.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, namespace, special
from tass_jax._model.clocks.base import LONGEST_WAIT, Belief, regime_of, thresholds

_READINGS = 512  # a wait is averaged over this many at most
_NEGLIGIBLE = 1e-11  # a cell with less chance is left out, and thousands of them lose under 1e-7
_SPACING = 0.1  # of knots, in standard deviations. Six of them then give G to 1e-7.
_OFFSETS = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS))
_TABLE_VALUES = 2**21  # worked out at once, which take 16 MB
_LARGE_SHAPE = 300  # from here on, Temme's expansion is good to 1e-9


def distance_ahead(p: Any, reading: Array, k: Array) -> Array:
    """The distance from each reading to the k-th threshold ahead of it, laps included."""
    laps, index = divmod(regime_of(p, reading) + k, len(p.r) + 1)
    return namespace(reading).asarray(thresholds(p))[index] + laps - reading


class _Weighted(NamedTuple):
    """The entries of a sparse (origins, readings) matrix of weights."""

    origin: np.ndarray
    column: np.ndarray
    mass: np.ndarray
    readings: np.ndarray


def _thinned(belief: Belief, most: int) -> _Weighted:
    """At most this many readings for each origin. Neighbours in one regime merge, and keep their mean."""
    origin, cell = np.nonzero(kept := belief.weights[:, 0] > _NEGLIGIBLE)
    mass, sizes = belief.weights[:, 0][kept], kept.sum(1)
    firsts = np.cumsum(sizes) - sizes
    mass = mass / np.repeat(np.add.reduceat(mass, firsts), sizes)
    if sizes.max() <= most:
        return _Weighted(origin, cell, mass, belief.readings)
    # Shares of the root weight keep more of the tails than shares of the weight would.
    roots = np.sqrt(mass)
    share = np.cumsum(roots / np.repeat(np.add.reduceat(roots, firsts), sizes)) - origin
    group = (share * (max(most - len(belief.p.r), 4) - 0.001)).astype(int) + regime_of(belief.p, belief.readings)[cell]
    opens = np.diff(group, prepend=-1) != 0
    opens[firsts] = True
    opens = np.flatnonzero(opens | np.repeat(sizes <= most, sizes))
    mass, moment = np.add.reduceat(mass, opens), np.add.reduceat(mass * belief.readings[cell], opens)
    return _Weighted(origin[opens], np.arange(len(opens)), mass, moment / mass)


def _interpolation(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(points, 6) the whole numbers around each position, and their weights in a quintic through them."""
    whole = np.floor(position)
    return whole.astype(int)[:, None] + _OFFSETS, np.vander(position - whole, len(_OFFSETS)) @ _LAGRANGE


def _band(scaled: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Outside these steps G is within 1e-10 of 1 or of 0."""
    first = np.maximum(np.sqrt(np.maximum(scaled - 12, 0)) - 3.5, 0) ** 2
    return first / alpha, (np.sqrt(scaled + 8) + 3.3) ** 2 / alpha


def _temme(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """G by Temme's expansion, good to 1e-9 for a large shape, where SciPy's cost grows with the shape's root."""
    excess = x / shape - 1
    eta = np.sign(excess) * np.sqrt(2 * np.abs(excess - np.log1p(excess)))
    series = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta / 864)) - (1 / 540 + eta / 288) / shape
    return special().ndtr(eta * np.sqrt(shape)) - series * np.exp(-shape * eta**2 / 2) / np.sqrt(2 * np.pi * shape)


def _table(scaled: np.ndarray, alpha: float, steps: np.ndarray) -> np.ndarray:
    """(distances, steps) G(scaled; steps alpha)."""
    first, last = _band(scaled[:, None], alpha)
    table = (steps <= first) * 1.0
    inside, large = (steps > first) & (steps <= last), steps * alpha > _LARGE_SHAPE
    for own, function in ((~large, special().gammainc), (large, _temme)):
        if own.any():
            row, column = np.nonzero(inside & own)
            table[row, column] = function(steps[column] * alpha, scaled[row])
    return table


def _survival(belief: Belief, most: int, crossings: np.ndarray, horizon: int) -> np.ndarray:
    """(origins and regimes, steps from 0) the chance of each present regime with T > t. It may end early, with 0."""
    from scipy.sparse import coo_array  # slow to import

    p, (origin, column, mass, readings) = belief.p, _thinned(belief, most)
    regime = regime_of(p, readings)
    rows, scaled = origin * len(crossings) + regime[column], p.beta * distance_ahead(p, readings, crossings[regime])
    if len(readings) > max(len(belief.readings), most):
        # Merged readings are each their own, so they go onto knots. G is smooth in 2 √x + log x, even near 0.
        knots, shares = _interpolation((2 * np.sqrt(scaled) + np.log(scaled)) / _SPACING)
        scaled = special().wrightomega(np.arange(knots.min(), knots.max() + 1) * _SPACING / 2) ** 2
        rows, column, mass = rows.repeat(len(_OFFSETS)), knots.ravel() - knots.min(), (shares * mass[:, None]).ravel()
    used = np.bincount(column, minlength=len(scaled)) > 0
    scaled, shape = scaled[used], (len(belief.weights) * len(crossings), used.sum())
    weights = coo_array((mass, (rows, (np.cumsum(used) - 1)[column])), shape)
    weights = weights.toarray() if 20 * len(mass) > shape[0] * shape[1] else weights.tocsr()
    steps = np.arange(int(min(_band(scaled.max(), p.alpha)[1] + 2, horizon)) + 1)
    parts = np.array_split(steps, 1 + len(scaled) * len(steps) // _TABLE_VALUES)
    return np.hstack([weights @ _table(scaled, p.alpha, part) for part in parts])


def first_waits(beliefs: Sequence[Belief], crossings: np.ndarray, horizon: int) -> np.ndarray:
    """(origins, m, horizon) the chance of each present regime with each wait from 1 for its crossings."""
    survival = np.zeros((len(beliefs[0].weights) * len(crossings), horizon + 1))
    for belief in beliefs:
        own = _survival(belief, _READINGS // len(beliefs), crossings, horizon)
        survival[:, : own.shape[1]] += own
    survival = np.minimum.accumulate(survival.clip(min=0) / len(beliefs), axis=1)
    return -np.diff(survival).reshape(-1, len(crossings), horizon)


def _falling(scaled: np.ndarray, mass: np.ndarray, alpha: float) -> tuple[int, np.ndarray]:
    """The last step at which P(T > t) is 1, and its values from there until it is 0."""
    begin, end = int(_band(scaled.min(), alpha)[0]), int(_band(scaled.max(), alpha)[1]) + 2
    if end > LONGEST_WAIT:
        raise TassError(f"This change may lie more than {LONGEST_WAIT:,} steps ahead. Ask for fewer, or resample.")
    # A far change is smooth in t, so a few knots do. They must not reach back to t = 0.
    stride = max(int(min(_SPACING * np.sqrt(scaled.min()) / alpha, begin / 3)), 1)
    knots = np.arange(begin, end + 1) if stride == 1 else np.arange(begin - 2 * stride, end + 4 * stride, stride)
    parts = np.array_split(knots, 1 + len(scaled) * len(knots) // _TABLE_VALUES)
    values = np.concatenate([mass @ _table(scaled, alpha, part) for part in parts])
    if stride > 1:
        windows = np.lib.stride_tricks.sliding_window_view(values, len(_OFFSETS))
        values = (windows @ _interpolation(np.arange(stride) / stride)[1].T).ravel()
    return begin, values


def waits(beliefs: Sequence[Belief], crossings: np.ndarray) -> list[np.ndarray]:
    """P(T = t) from t = 0 for each row of `crossings`, from the first origin."""
    kept = []
    for belief in beliefs:
        _, column, mass, readings = _thinned(belief._replace(weights=belief.weights[:1]), _READINGS // len(beliefs))
        kept.append((belief.p, readings[column], regime_of(belief.p, readings[column]), mass))
    laws = []
    for row in crossings:
        parts = [_falling(p.beta * distance_ahead(p, at, row[j]), mass, p.alpha) for p, at, j, mass in kept]
        law = np.zeros(max(begin + len(values) for begin, values in parts))
        for begin, values in parts:
            law[begin + 1 : begin + len(values)] -= np.diff(np.minimum.accumulate(values.clip(0, 1)))
        law = law[: int((np.cumsum(law[::-1]) > 1e-10 * len(parts)).sum())]
        laws.append(law / law.sum())
    return laws
