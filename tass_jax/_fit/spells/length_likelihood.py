"""The likelihood of spells' lengths: a density for each whole one, and a survival for each open one.

A spell that was first seen at a known age is divided by the chance of reaching that age, which is left truncation.
The season and the drivers change the clock's speed, and so only how much of its own time a spell has run.
"""

from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit.spells import paces
from tass_jax._fit.spells.exposure import Cycle, Exposure
from tass_jax._fit.spells.first_passage import memoryless_chances, spell_chances
from tass_jax._fit.spells.shrinkage import positive
from tass_jax._fit.spells.timing import SpellTimes
from tass_jax._model.spells import Spells

_NUDGE = 1e-4  # for differences of a gradient that is itself good to about eight digits


class Design(NamedTuple):
    """What the law of a length has beside its mean and its regularity."""

    z: np.ndarray | None = None  # (rows, drivers), standardised
    cycle: Cycle | None = None
    pace: int = 0  # 0, `paces.PLAIN` or `paces.WITH_ODDS`
    memoryless: bool = False


class LengthLikelihood:
    """A function of each regime's coordinates: log mean, log b, the season's and the drivers' terms, and the pace's."""

    def __init__(self, spells: Spells, times: SpellTimes, design: Design) -> None:
        self.regimes, self.tick, self.memoryless = len(times.tick), times.tick, design.memoryless
        self.season = slice(2, 2 + (0 if design.cycle is None else design.cycle.terms))
        self.drivers = slice(self.season.stop, self.season.stop + (0 if design.z is None else design.z.shape[1]))
        self.pace, self.columns = slice(self.drivers.stop, None), self.drivers.stop + design.pace
        named = {"season_speed": self.season, "driver_speed": self.drivers, "pace": self.pace}
        self.named = {name: own for name, own in named.items() if range(self.columns)[own]}
        # Each late entry adds an open spell of its age, which counts with the sign -1.
        used = np.flatnonzero(spells.regime >= 0)
        late = used[times.entry[used] > 0]
        both, tick = np.r_[used, late], times.tick[spells.regime]
        is_spell = np.arange(len(both)) < len(used)
        self.sign, regime, ended = np.where(is_spell, 1.0, -1.0), spells.regime[both], spells.ended[both] & is_spell
        self.linked = is_spell & (np.diff(both, prepend=-2) == 1) & (np.diff(spells.record[both], prepend=-1) == 0)
        lasted = np.r_[(times.entry + times.length - tick)[used], times.entry[late]] / tick[both]
        # The chance of a tick becomes a density. That of the first tick holds the ties, and stays one.
        self.to_density = -float(np.log(times.step * tick[both][ended & ((lasted > 0) | design.memoryless)]).sum())
        self.exposure = Exposure(spells, times, design.z, design.cycle) if self.drivers.stop > 2 else None
        self.kind = first = np.arange(len(both))
        if self.exposure is None:  # spells that are alike are worked out once
            lasted = lasted.round()
            key = ((lasted * self.regimes + regime) * 2 + spells.began[both]) * 2 + ended
            _, first, self.kind = np.unique(key, return_index=True, return_inverse=True)
        self.regime, self.began, self.ended = regime[first], spells.began[both][first], ended[first]
        self.plain_times = np.stack([lasted[first], lasted[first] + 1])
        self.copies = np.bincount(self.kind, self.sign, len(first))

    def gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood at (m, columns) coordinates, and its gradient."""
        m, regime, tick, times = self.regimes, self.regime, self.tick[self.regime], self.plain_times
        if self.exposure is not None:
            own_times, pull_back = self.exposure.own_times(theta[:, 2 : self.drivers.stop])
            times = own_times / tick
        tables = paces.pace_tables(theta[:, self.pace]) if self.columns > self.drivers.stop else np.zeros((m, 1, 1))
        alpha, b = self.tick[:, None] * np.exp(theta[:, [1]] - theta[:, [0]] + tables[:, -1]), np.exp(theta[:, [1]])
        if self.memoryless:
            log_chance, slopes = memoryless_chances(times[..., None], (alpha / b)[regime], self.ended[:, None])
        else:
            kinds = self.began[:, None], self.ended[:, None]
            log_chance, slopes = spell_chances(times[..., None], alpha[regime], b[regime], *kinds)
        gradient = np.zeros_like(theta)
        if tables.shape[1] == 1 or not len(regime):
            loglik, slopes = self.copies @ log_chance[:, 0], slopes * self.copies[:, None]
        else:
            kind, weights = self.kind, np.zeros_like(log_chance)
            chain = paces.SpellChain(regime[kind], self.linked, self.began[kind], self.sign)
            loglik, each, uses = paces.smoothed_paces(tables, np.exp(log_chance)[kind], chain)
            np.add.at(weights, kind, each)
            slopes = slopes * weights
            np.add.at(uses[:, -1], regime, slopes[2])
            gradient[:, self.pace] = paces.pace_gradient(theta[:, self.pace], tables, uses)
        slopes = slopes.sum(-1)
        of_alpha, of_b = (np.bincount(regime, slope, m) for slope in slopes[2:])
        gradient[:, 0], gradient[:, 1] = -of_alpha, of_alpha + of_b
        if self.exposure is not None:
            gradient[:, 2 : self.drivers.stop] = pull_back(slopes[:2] / tick)
        return float(loglik) + self.to_density, gradient

    def __call__(self, vector: np.ndarray, curved: bool) -> tuple[float, np.ndarray, Any]:
        """Regimes bear on each other only through the pace, so one gradient measures a column of each one's Hessian."""
        theta = vector.reshape(self.regimes, -1)
        loglik, gradient = self.gradient(theta)
        if not curved:
            return loglik, gradient.ravel(), 0.0
        bends = np.stack([gradient - self.gradient(theta + move)[1] for move in _NUDGE * np.eye(self.columns)], 1)
        blocks = np.einsum("ij,iab->iajb", np.eye(self.regimes), positive(np.nan_to_num(bends / _NUDGE)))
        return loglik, gradient.ravel(), blocks.reshape(len(vector), -1)

    def information(self, theta: np.ndarray) -> np.ndarray:
        """The observed information, with the ties that a pace makes between regimes."""
        if self.columns == self.drivers.stop:
            return self(theta.ravel(), True)[2]
        moves, here = np.eye(theta.size).reshape(-1, *theta.shape) * _NUDGE, self.gradient(theta)[1]
        return positive(np.array([(here - self.gradient(theta + move)[1]).ravel() for move in moves]) / _NUDGE)
