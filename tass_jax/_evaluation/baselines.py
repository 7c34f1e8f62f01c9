"""Simple rules that a prediction has to beat. Each uses only the past that it is given."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from tass_jax._core.arrays import runs

HARMONICS = 4


def _past_stays(path: np.ndarray) -> tuple[np.ndarray, int]:
    """The complete earlier stays in the present regime, and the steps spent in this one."""
    changes = runs(path)
    stays = np.diff(changes)[path[changes[:-1]] == path[-1]]
    spent = len(path) - (changes[-1] if len(changes) else 0)
    return (stays if len(stays) else np.array([max((path == path[-1]).sum() - spent, spent)])), int(spent)


def mean_duration_rule(path: np.ndarray) -> tuple[float, np.ndarray]:
    """The regime's mean past duration less the time spent in it, and the like law of the wait."""
    stays, spent = _past_stays(path)
    return max(stays.mean() - spent + 1, 1.0), np.bincount(np.maximum(stays - spent + 1, 1)) / len(stays)


def markov_switch(path: np.ndarray) -> np.ndarray:
    """The geometric wait of a memoryless switch, at the rate at which the regime has been left."""
    here = path[:-1] == path[-1]
    rate = np.clip((here & (path[1:] != path[-1])).sum(), 0.5, None) / max(here.sum(), 1)
    law = np.r_[0, rate * (1 - rate) ** np.arange(int(20 / rate))]
    return law / law.sum()


def _banded(mean: np.ndarray, spread: np.ndarray | float, chances: Sequence[float]) -> np.ndarray:
    return np.column_stack([mean, *(mean + NormalDist().inv_cdf(chance) * spread for chance in chances)])


def mean_forecast(x: np.ndarray, steps: int, chances: Sequence[float]) -> np.ndarray:
    """(steps, 1 + quantiles) the mean of the past."""
    return _banded(np.full(steps, np.nanmean(x)), np.nanstd(x), chances)


def seasonal_naive(x: np.ndarray, season: float, steps: int, chances: Sequence[float]) -> np.ndarray:
    """The latest observed value a whole number of seasons earlier."""
    period = int(np.clip(round(season), 1, len(x) - 1))
    seasons = np.pad(x, (-len(x) % period, 0), constant_values=np.nan).reshape(-1, period)
    latest = np.full(period, np.nanmean(x))
    for row in seasons:
        latest = np.where(np.isnan(row), latest, row)
    moves = (moves := x[period:] - x[:-period])[~np.isnan(moves)]
    spread = np.sqrt(np.mean(moves**2)) if len(moves) else np.nanstd(x)
    ahead = np.arange(steps)
    return _banded(latest[ahead % period], spread * np.sqrt(1 + ahead // period), chances)


def harmonic_regression(x: np.ndarray, season: float, steps: int, chances: Sequence[float]) -> np.ndarray:
    """Least squares on the first few harmonics of the season."""
    orders = np.arange(1, min(HARMONICS, int(np.ceil(season / 2)) - 1) + 1)
    angles = 2 * np.pi * np.arange(len(x) + steps)[:, None] * orders / season
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    rows = np.flatnonzero(~np.isnan(x))
    coefficients = np.linalg.lstsq(design[rows], x[rows])[0]
    variance = np.sum((x[rows] - design[rows] @ coefficients) ** 2) / max(len(rows) - design.shape[1], 1)
    return _banded(design[len(x) :] @ coefficients, np.sqrt(variance), chances)
