"""The clock's steps along one posterior draw, which under the true model are independent gamma draws.

The grid gives a path of cells. The data only cares where each stay in a regime begins and ends, so
those readings are refined against the exact gamma law, and the steps between them are Dirichlet.
Steps are never taken as differences of readings, so tiny ones do not round to zero.
"""

import numpy as np

from tass_jax._model.clocks.base import regime_of, thresholds
from tass_jax._model.params import Params

_SWEEPS = 150
_MOST_LAPS = 200
_TINY = 1e-300


def _gamma(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    return np.maximum(rng.gamma(shape), _TINY)


def clock_steps(params: Params, cells: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(n - 1,) steps that carry the clock through the same regimes as a path of cells."""
    alpha, beta, n = float(params.alpha), float(params.beta), len(cells)
    regime = regime_of(params, (edges[cells] + edges[cells + 1]) / 2)
    wrapped = np.diff(cells) < 0
    breaks = np.flatnonzero(wrapped | (np.diff(regime) != 0))
    anchors = np.unique(np.r_[0, breaks, breaks + 1, n - 1])
    laps = np.r_[0, np.cumsum(wrapped)][anchors]
    low, high = (thresholds(params)[regime[anchors] + side] + laps for side in (0, 1))
    readings = np.sort(rng.uniform(edges[cells[anchors]], edges[cells[anchors] + 1]) + laps)
    counts = np.diff(anchors)
    gaps = _refine(readings, counts * alpha, beta, low, high, rng)

    stretch = np.repeat(np.arange(len(counts)), counts)
    shares = _gamma(rng, np.full(n - 1, alpha))
    steps = np.maximum(shares / np.bincount(stretch, shares)[stretch] * gaps[stretch], _TINY)
    return steps + _unseen_laps(steps, alpha, beta, rng) if beta < 25 else steps


def _refine(
    readings: np.ndarray,
    shapes: np.ndarray,
    beta: float,
    low: np.ndarray,
    high: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Gibbs sweeps over the readings. Each is redrawn given its neighbours, and kept if still in its regime."""
    gaps = np.maximum(np.diff(readings), _TINY)
    for _ in range(_SWEEPS):
        for first in (1, 2):
            at = np.arange(first, len(gaps), 2)
            before, after = _gamma(rng, shapes[at - 1]), _gamma(rng, shapes[at])
            unit = (gaps[at - 1] + gaps[at]) / (before + after)
            moved = readings[at - 1] + before * unit
            keep = (low[at] <= moved) & (moved < high[at])
            at = at[keep]
            readings[at], gaps[at - 1], gaps[at] = moved[keep], (before * unit)[keep], (after * unit)[keep]
        for end, neighbour, sign in ((0, 1, -1), (-1, -2, 1)):
            gap = _gamma(rng, shapes[end]) / beta
            if low[end] <= readings[neighbour] + sign * gap < high[end]:
                readings[end], gaps[end] = readings[neighbour] + sign * gap, gap
    return gaps


def _unseen_laps(steps: np.ndarray, alpha: float, beta: float, rng: np.random.Generator) -> np.ndarray:
    """Whole laps within a step, which no reading shows, from their law given the rest of the step."""
    best, laps = np.full(len(steps), -np.inf), np.zeros(len(steps))
    for lap in range(min(int((alpha + 25) / beta) + 2, _MOST_LAPS)):
        score = (alpha - 1) * np.log(steps + lap) - beta * lap + rng.gumbel(size=len(steps))
        laps[score > best], best = lap, np.maximum(score, best)
    return laps
