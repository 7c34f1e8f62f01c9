"""The law of each regime's length, and its coordinates: log mean, log b, then the season's, drivers' and pace's."""

from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._fit.spells import paces
from tass_jax._fit.spells.exposure import bin_of, bin_speeds
from tass_jax._fit.spells.first_passage import survival
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import durations
from tass_jax._model.drivers import MOST_LOG_SPEED

_NODES, _NODE_CHANCES = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6  # Gauss and Hermite's
_SPEED_FIELDS = ("season_speed", "driver_speed", "driver_centre", "driver_scale", "memoryless")
_PACE_FIELDS = ("pace_spread", "pace_memory", "pace_odds")


class Lengths(NamedTuple):
    """The law of each regime's length."""

    mean: np.ndarray  # (m,) in own time
    alpha: np.ndarray  # (m,)
    more: Values  # the clock's other fields: season_speed, driver_*, pace_*, memoryless
    doubt: Any = None  # (m, 2) standard errors of the logs of the time scale and of alpha × mean, for `survival`
    loglik: float = np.nan
    evidence: Any = None  # the log Bayes factor of the "season", and of each driver by its number
    free: float = 0.0  # the effective number of parameters
    converged: bool = True

    @classmethod
    def of(cls, p: Values) -> Self:
        """The law that the values of a renewing clock give. It is the inverse of `fields`."""
        mean, more = durations(p), Values({name: p[name] for name in _SPEED_FIELDS + _PACE_FIELDS if name in p})
        if p.driver_speed is not None:
            more = Values({"driver_centre": 0.0, "driver_scale": 1.0} | more)
        return cls(mean, p.alpha * (np.ones(len(mean)) if p.regularity is None else p.regularity), more)

    @classmethod
    def at(cls, theta: np.ndarray, columns: dict[str, slice], constants: Values, tick: np.ndarray) -> Self:
        """The law that (m, columns) coordinates stand for. A spell lasts a tick at the least."""
        more = constants | {name: theta[:, own] for name, own in columns.items() if name != "pace"}
        more |= paces.pace_fields(theta[:, columns["pace"]]) if "pace" in columns else {}
        return cls(np.maximum(np.exp(theta[:, 0]), 1.001 * tick), np.exp(theta[:, 1] - theta[:, 0]), Values(more))

    @property
    def is_memoryless(self) -> bool:
        return self.more.memoryless is not None

    @property
    def coordinates(self) -> np.ndarray:
        """(m, columns) the inverse of `at`."""
        p = self.more
        terms = [p.season_speed, p.driver_speed, None if p.pace_spread is None else paces.pace_coordinates(p)]
        return np.column_stack(
            [np.log(self.mean), np.log(self.mean * self.alpha), *(t for t in terms if t is not None)]
        )

    def speed(self, regime: Any, phase: np.ndarray | None = None, drivers: np.ndarray | None = None) -> np.ndarray:
        """The own time that a step adds. The arguments broadcast, and `drivers` has one more axis."""
        p, speed = self.more, np.ones(np.shape(regime))
        if p.season_speed is not None and phase is not None:
            speed = bin_speeds(p.season_speed)[regime, bin_of(phase)]
        if p.driver_speed is not None and drivers is not None:
            push = (p.driver_speed[regime] * (drivers - p.driver_centre) / p.driver_scale).sum(-1)
            speed = speed * np.exp(push.clip(-MOST_LOG_SPEED, MOST_LOG_SPEED))
        return speed

    def survival(
        self, regime: int, time: np.ndarray, began: bool = True, doubt: bool = False, tick: float = 1.0
    ) -> np.ndarray:
        """The chance that a spell still holds, so much own time after its first row: P(length > k) at k plain steps.

        Unless it `began` there, it was met in mid-spell. With `doubt` it is averaged over the parameters.
        Lengths are counted in ticks of so many steps, so a tick far below the mean gives the law in real time.
        """
        mean, b, chances = self.mean[[regime]], (self.alpha * self.mean)[[regime]], np.ones(1)
        if doubt:
            of_scale, of_b = self.doubt[regime]
            steadier, longer = np.repeat(_NODES * of_b, 3), np.tile(_NODES * of_scale, 3)
            mean, b = mean * np.exp(longer * np.exp(-steadier / 2)), b * np.exp(steadier)
            chances = np.outer(_NODE_CHANCES, _NODE_CHANCES).ravel()
        alpha = b / mean
        if self.more.pace_spread is not None:
            odds, speeds = (table[regime] for table in paces.pace_law(self.more))
            odds = odds if began else odds / speeds / (odds / speeds).sum()
            alpha, b = np.outer(alpha, speeds).ravel(), np.repeat(b, len(odds))
            chances = np.outer(chances, odds).ravel()
        ticks = np.asarray(time, float)[..., None] / tick
        return survival(ticks, alpha * tick, b, began, self.is_memoryless) @ chances

    def fields(self, shared: bool, final: np.ndarray) -> dict[str, Any]:
        """The same law as fields of `Params`. A final regime's arc and alpha only hold its place."""
        mean = np.where(final, self.mean[~final].mean(), self.mean)
        alpha = 1.0 if self.is_memoryless else np.exp(np.log(self.alpha[~final]).mean())
        fields = {"r": np.cumsum(mean)[:-1] / mean.sum(), "alpha": alpha, "beta": alpha * mean.sum(), **self.more}
        return (
            fields if shared or self.is_memoryless else fields | {"regularity": np.where(final, 1, self.alpha / alpha)}
        )
