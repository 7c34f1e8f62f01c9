"""Smooth curves in the calendar and in the drivers, which add to a log hazard or to log odds."""

from typing import NamedTuple

import numpy as np

from tass_jax._model.arrays import harmonics
from tass_jax._predictor import tuning
from tass_jax._predictor.observed import Observed

_TICKS = 672  # parts of a period, in each of which a rate is taken as constant: a week's quarter-hours
_MOST_TICKS = 3000
_STEEPEST = 20.0  # a log rate past this changes no answer, and its sums would lose their digits


def hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(..., knots) straight-line interpolation weights, flat beyond the ends."""
    place = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(0, 1 - np.abs(place[..., None] - np.arange(len(knots))))


def smooth_heights(knots: int, wiggles: float) -> np.ndarray:
    """(knots, columns) the root of a Gaussian process's covariance over evenly spaced knots, less its mean."""
    place = np.linspace(0, 1, knots)
    spectrum, axes = np.linalg.eigh(np.exp(-0.5 * (1.5 * wiggles * np.subtract.outer(place, place)) ** 2))
    root = (axes * np.sqrt(np.abs(spectrum)))[:, spectrum > 0.01]
    return root - root.mean(0)


def quantile_knots(x: np.ndarray) -> np.ndarray:
    return np.unique(np.quantile(x, np.linspace(0, 1, tuning.CURVE_KNOTS), method="nearest"))


def _wave_sizes(most: float, fade: float) -> np.ndarray:
    """The prior size of each cosine and sine. Past the harmonic `fade` they fall away."""
    size = np.repeat(1 / (1 + (np.arange(1, int(min(tuning.HARMONICS, most, 4 * fade)) + 1) / fade) ** 2), 2)
    return size * np.sqrt(2) / np.linalg.norm(size)


class Curves(NamedTuple):
    """A sum of harmonics for each period, and a broken line for each driver."""

    waves: list[np.ndarray]
    knots: list[np.ndarray]
    heights: list[np.ndarray]

    @property
    def follows_calendar(self) -> bool:
        return any(waves.any() for waves in self.waves)

    @property
    def follows_drivers(self) -> bool:
        return any(heights.any() for heights in self.heights)

    def _of_drivers(self, values: np.ndarray) -> np.ndarray:
        found = np.zeros(values.shape[:-1])
        for k, (knots, heights) in enumerate(zip(self.knots, self.heights, strict=True)):
            found += np.interp(values[..., k], knots, heights) if heights.any() else 0
        return found

    def at(self, seen: Observed, record: np.ndarray, time: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """(moments, leads) the curves' sum, so long after each moment."""
        found = np.zeros((len(time), len(leads)))
        if self.follows_drivers:
            found += self._of_drivers(seen.drivers.at(record[:, None], time[:, None] + leads))
        if self.follows_calendar:
            ticks = np.arange(_TICKS) / _TICKS  # a table is far quicker than the harmonics of each moment
            for waves, period, phase in zip(self.waves, seen.periods, seen.phase(record, time).T, strict=True):
                tick = np.rint((phase[:, None] + leads / period) * _TICKS).astype(int) % _TICKS
                found += (harmonics(ticks, len(waves)) @ waves)[tick]
        return found

    def mean_rate(self, seen: Observed, record: np.ndarray, time: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """(moments, bands) the mean of exp(curves) between rising leads from each moment.

        Each period's factor and the drivers' is averaged apart, from its own running total, so a band of a year costs
        no more than one of a minute. That is exact where at most one of them varies within a band.
        """
        width = np.maximum(np.diff(leads), 1e-12)
        found = np.ones((len(time), width.shape[-1]))
        phases = seen.phase(record, time).T if self.follows_calendar else np.zeros((len(self.waves), 0))
        for waves, period, phase in zip(self.waves, seen.periods, phases, strict=True):
            if waves.any():
                found *= (
                    np.diff(_running_total(waves, period, phase[:, None] + leads / period, seen.whole_steps)) / width
                )
        if self.follows_drivers:
            rate = np.exp(self._of_drivers(seen.drivers.values).clip(-_STEEPEST / 2, _STEEPEST / 2))
            found *= np.diff(seen.drivers.integral(rate, record[:, None], time[:, None] + leads)) / width
        return np.maximum(found, 0)


def _running_total(waves: np.ndarray, period: float, turns: np.ndarray, whole_steps: bool) -> np.ndarray:
    """The integral of exp(harmonics) over the time up to so many turns of a period."""
    ticks = round(period) if whole_steps and period == round(period) and period < _MOST_TICKS else _TICKS
    middles = (np.arange(ticks) + 0.5) / ticks + whole_steps * 0.5 / period  # a whole step has the rate at its end
    areas = np.exp((harmonics(middles, len(waves)) @ waves).clip(-_STEEPEST, _STEEPEST)) * period / ticks
    whole, part = np.divmod(turns, 1)
    tick = np.minimum((part * ticks).astype(int), ticks - 1)
    return whole * areas.sum() + (areas.cumsum() - areas)[tick] + (part * ticks - tick) * areas[tick]


class CurveBasis:
    """The columns of a regression on the time: a broad curve in each period and driver, and if asked a fine one too.

    Each curve is a block of columns whose coefficients have a standard normal prior.
    """

    def __init__(self, seen: Observed, record: np.ndarray, time: np.ndarray, fine: bool = True) -> None:
        self.blocks: list[np.ndarray] = []
        self._periods, self._knots = len(seen.periods), list[np.ndarray]()
        self._maps: list[tuple[int, np.ndarray]] = []  # each block's curve, and the way from its coefficients to that
        for k, (period, phase) in enumerate(zip(seen.periods, seen.phase(record, time).T, strict=True)):
            most = period / 2 if seen.whole_steps else np.inf
            sizes = [_wave_sizes(most, fade) for fade in tuning.HARMONIC_FADES[: 1 + fine]]
            self._add(k, harmonics(phase, len(sizes[-1])), [np.eye(len(sizes[-1]), len(s)) * s for s in sizes])
        for k, column in enumerate(seen.drivers.at(record, time).T, self._periods):
            self._knots.append(knots := quantile_knots(column))
            wiggles = tuning.DRIVER_WIGGLES[: 1 + (fine and len(knots) > 3)]
            self._add(k, hats(column, knots), [smooth_heights(len(knots), count) for count in wiggles])

    def _add(self, curve: int, columns: np.ndarray, maps: list[np.ndarray]) -> None:
        self.blocks += [columns @ to_curve for to_curve in maps]
        self._maps += [(curve, to_curve) for to_curve in maps]

    def curves(self, coefficients: list[np.ndarray]) -> Curves:
        """The curves that the blocks' coefficients stand for."""
        parts = [(curve, to_curve @ x) for (curve, to_curve), x in zip(self._maps, coefficients, strict=True)]
        sums = [np.sum([y for own, y in parts if own == k], 0) for k in range(self._periods + len(self._knots))]
        return Curves(sums[: self._periods], self._knots, sums[self._periods :])
