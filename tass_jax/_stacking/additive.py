"""Additive logistic models: log odds that are a sum of smooth curves in what is known of a step before it comes.

Each curve's height is learnt from the evidence, so that one which explains nothing drops out.
"""

from typing import NamedTuple

import numpy as np

from tass_jax._model.arrays import harmonics
from tass_jax._stacking.convex import hats, shrunk_logistic
from tass_jax._stacking.observed import Observed, Times

_HARMONICS, _KNOTS = 20, 12
OF_TIME = frozenset({"phase", "driver", "position"})


class Curve(NamedTuple):
    """A curve in one variable, as columns whose coefficients have a standard normal prior."""

    variable: str  # "age", "before", or one of time
    which: int  # of the period or the driver
    knots: np.ndarray  # for a phase, the size of each harmonic
    heights: np.ndarray  # (knots, columns)

    def basis(self, x: np.ndarray) -> np.ndarray:
        if self.variable == "phase":
            return harmonics(x, len(self.knots)) * self.knots
        known = x >= 0 if self.variable in ("age", "before") else np.ones(x.shape, bool)
        return hats(x, self.knots) @ self.heights * known[..., None]


def smooth(variable: str, index: int, knots: np.ndarray, wiggles: float) -> Curve:
    """A Gaussian process over the knots' order, less its mean."""
    place = np.linspace(0, 1, len(knots))
    spectrum, axes = np.linalg.eigh(np.exp(-0.5 * (1.5 * wiggles * np.subtract.outer(place, place)) ** 2))
    root = (axes * np.sqrt(np.abs(spectrum)))[:, spectrum > 0.01]
    return Curve(variable, index, knots, root - root.mean(0))


def _waves(index: int, period: float, fade: float) -> Curve:
    size = np.repeat(1 / (1 + (np.arange(1, min(_HARMONICS, int(period / 2), 4 * fade) + 1) / fade) ** 2), 2)
    return Curve("phase", index, size * np.sqrt(2) / np.linalg.norm(size), np.empty(0))


def time_curves(seen: Observed, fine: bool = True) -> list[Curve]:
    """A smooth curve in each period, each driver and the time since a record began, and if asked a fine one too."""
    curves = [_waves(k, period, fade) for k, period in enumerate(seen.periods) for fade in (1.5, 7.0)[: 1 + fine]]
    for k, column in enumerate(seen.drivers.values[:: len(seen.drivers.values) // 20_000 + 1].T):
        if len(knots := np.unique(np.quantile(column, np.linspace(0, 1, _KNOTS), method="nearest"))) > 1:
            curves += [smooth("driver", k, knots, w) for w in (0.5, 4.0)[: 1 + (fine and len(knots) > 3)]]
    if seen.record[-1] >= 3:
        knots = np.linspace(0, np.quantile(seen.position, 0.99) + 1, _KNOTS)
        curves += [smooth("position", 0, knots, wiggles) for wiggles in (0.7, 4.0)[: 1 + fine]]
    return curves


def age_knots(oldest: float) -> np.ndarray:
    return np.linspace(0, np.sqrt(oldest), _KNOTS) ** 2


def before_curves(before: np.ndarray) -> list[Curve]:
    """A level for each regime that came before, if there are several."""
    if len(np.unique(before[before >= 0])) < 2:
        return []
    regimes = np.arange(before.max() + 2)
    return [Curve("before", 0, regimes, 0.7 * np.eye(len(regimes))[:, np.isin(regimes, before)])]


def _time_effect(curve: Curve, x: np.ndarray, times: Times, steps: np.ndarray) -> np.ndarray:
    """(moments, steps), from a table or by turning phases, in place of a basis for each cell."""
    if curve.variable == "phase":
        turns, sized = 2j * np.pi * np.arange(1, len(x) // 2 + 1), x * curve.knots
        now = np.exp(times.phase[:, curve.which, None] * turns) * (sized[::2] - 1j * sized[1::2])
        ahead = np.exp(np.outer(turns, steps / times.periods[curve.which]))
        return np.hstack([now.real, -now.imag]) @ np.vstack([ahead.real, ahead.imag])
    if curve.variable == "position":
        return np.interp(times.position[:, None] + steps, curve.knots, curve.heights @ x)
    index = times.driver_rows(steps)
    span = times.drivers.values[index.min() : index.max() + 1, curve.which]
    return np.interp(span, curve.knots, curve.heights @ x)[index - index.min()]


class Additive:
    """The log odds of an event in the step after a moment. The age and the regime before are -1 where unknown.

    `oversampled` is how many times as likely an event was to be among the trials as a non-event.
    """

    def __init__(
        self,
        curves: list[Curve],
        times: Times,
        age: np.ndarray,
        before: np.ndarray,
        event: np.ndarray,
        fold: np.ndarray,
        oversampled: float = 1.0,
    ) -> None:
        into = times.later(np.ones(len(age), int))
        drivers = into.drivers.values[into.driver_rows(np.zeros(1, int))[:, 0]]
        known = {
            "age": age[:, None],
            "before": before[:, None],
            "position": into.position[:, None],
            "phase": into.phase,
            "driver": drivers,
        }
        columns = [curve.basis(known[curve.variable][:, curve.which]) for curve in curves]
        group = np.repeat(np.arange(len(curves) + 1), [1, *(c.shape[1] for c in columns)])
        design = np.column_stack([np.ones(len(age)), *columns])
        x = shrunk_logistic(design, event, fold, group, np.r_[10.0, [1.5] * len(curves)])
        self._level = x[:, 0] - np.log(oversampled)
        self._curves = [(curve, x[:, group == k]) for k, curve in enumerate(curves, 1) if x[:, group == k].any()]
        of_time = np.isin(group, [k for k, curve in enumerate(curves, 1) if curve.variable in OF_TIME])
        self.time_effect = float((design[:, of_time] @ x[-1, of_time]).std())  # on the log odds, after shrinking
        self.follows = frozenset(curve.variable for curve, _ in self._curves)

    def odds(self, times: Times, horizon: int, age: np.ndarray, before: np.ndarray, version: int) -> np.ndarray:
        """(moments, horizon) at each of the coming steps, if the spell lasts so long."""
        odds, steps = np.full((len(times.record), horizon), self._level[version]), np.arange(horizon)
        for curve, x in self._curves:
            if curve.variable == "age":
                table = np.interp(np.arange(age.max() + horizon + 1), curve.knots, curve.heights @ x[version])
                odds += table[age[:, None] + steps] * (age >= 0)[:, None]
            elif curve.variable == "before":
                odds += (curve.basis(before) @ x[version])[:, None]
            else:
                odds += _time_effect(curve, x[version], times, steps + 1)
        return np.clip(odds, -30, 30)
