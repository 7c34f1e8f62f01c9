"""Simple forecasts of values. Each gives (steps, 1 + quantiles): the mean, then a quantile for each chance."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

HARMONICS = 4


def _banded(mean: np.ndarray, spread: np.ndarray | float, chances: Sequence[float]) -> np.ndarray:
    return np.column_stack([mean, *(mean + NormalDist().inv_cdf(chance) * spread for chance in chances)])


def mean_forecast(x: np.ndarray, steps: int, chances: Sequence[float]) -> np.ndarray:
    """The mean of the past."""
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
