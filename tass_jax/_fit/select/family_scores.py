"""Scores on which families can be compared, although some give densities and others probabilities.

Each reading stands for an interval as wide as the readings' resolution, and is scored by the chance of that interval.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tass_jax._fit.search.starts import Starts
from tass_jax._fit.settings import Settings
from tass_jax._model.arrays import Values
from tass_jax._model.emissions.autoregression import predict
from tass_jax._model.emissions.base import Emission, Situation, along, regime_means
from tass_jax._model.params import Params, channels_of
from tass_jax._model.series import Data

_FINEST = 1e-4  # resolution, relative to the middle half of the distinct values
_LEAST_MASS = 1e-9  # below this, a difference of two probabilities has too few digits
_REGRESSIONS = ("normal", "lognormal", "cuberoot")
_TAILS = 3.0  # degrees of freedom


class Score(NamedTuple):
    """How a channel's values fare along one path of regimes."""

    logchance: float
    loglik: float  # as a fit counts it
    negative: float  # the mean chance of a value below 0


class Channel:
    """One channel, scored under any family."""

    def __init__(self, data: Data, settings: Settings, index: int) -> None:
        self.data, self.settings, self.index = data._replace(x=data.x[:, [index]]), settings, index
        self.x, self.seen = data.x[:, index], ~np.isnan(data.x[:, index])
        self.values, self._starts = self.x[self.seen], dict[str, Starts]()

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.unique(self.values)

    @cached_property
    def resolution(self) -> float:
        distinct = self.distinct
        spread = distinct[3 * len(distinct) // 4] - distinct[len(distinct) // 4]
        return float(max(np.diff(distinct).min(), _FINEST * spread)) if spread else 1.0

    def _along(self, emission: Emission, p: Values, path: np.ndarray) -> tuple[Values, Situation, np.ndarray]:
        return along(emission, p, self.x, self.data.inputs, np.maximum(path, 0), np.full(len(path), 0.5))

    def _score(self, emission: Emission, p: Values, path: np.ndarray) -> Score:
        cases, at, x = self._along(emission, p, path)
        known, half = self.seen & (path >= 0), self.resolution / 2
        density = emission.log_density(cases, at, x)
        chance = np.where(emission.atom(cases, at, x) > 0, density, density + np.log(2 * half))
        if 2 * len(self.distinct) < len(self.values):
            mass = emission.cdf(cases, at, x + half) - emission.cdf(cases, at, x - half)
            chance = np.where(mass > _LEAST_MASS, np.log(np.maximum(mass, _LEAST_MASS)), chance)
        negative = emission.cdf(cases, at, 0 * x - half)[known].mean() if self.distinct[0] >= 0 else 0.0
        return Score(float(chance[known].sum()), float(density[known].sum()), float(negative))

    def fitted(self, params: Params, path: np.ndarray) -> Score:
        """The score of a fit."""
        return self._score(*channels_of(params)[self.index], path)

    def rough(self, family: str, path: np.ndarray, regimes: int, tails: bool = False) -> Score:
        """The score of closed-form estimates given the path, less half of what BIC charges for them."""
        if family not in self._starts:
            self._starts[family] = Starts(self.data, replace(self.settings, family=(family,), noise="normal"), 1)
        ((emission, p),) = channels_of(self._starts[family].in_order(path, regimes, 10.0, 1.0))
        p = self._exact(emission, p, path) if family in _REGRESSIONS else p
        scores = [self._score(emission, own, path) for own in [p, *([self._heavy(emission, p, path)] if tails else [])]]
        free = sum(np.size(p[field.name]) for field in emission.fields if field.estimated and field.name in p)
        best = max(scores)
        return best._replace(logchance=best.logchance - free * np.log(len(self.values)) / 2)

    def _errors(self, emission: Emission, p: Values, path: np.ndarray) -> np.ndarray:
        """The innovations on the working scale, and NaN where a value or the one before it is missing."""
        cases, at, x = self._along(emission, p, path)
        return np.where(self.seen & at.present[0][:, 0], (emission.working(x) - predict(cases, at).mean)[:, 0], np.nan)

    def _exact(self, emission: Emission, p: Values, path: np.ndarray) -> Values:
        """Starts are shrunk and clipped, by more than the families differ. This is least squares given phi."""
        errors, m = self._errors(emission, p, path), len(p.a)
        if 2 * np.isfinite(errors).sum() < len(self.values):
            return p
        bias = regime_means(errors, path, m)
        sigma = np.sqrt(regime_means((errors - bias[path]) ** 2, path, m, 0.1))
        return Values(p | {"a": p.a + bias / (1 - p.phi), "sigma": np.maximum(sigma, p.sigma / 3)})

    def _heavy(self, emission: Emission, p: Values, path: np.ndarray) -> Values:
        """The same with Student's noise, whose scales come from a few steps of EM."""
        squares, variance = self._errors(emission, p, path) ** 2, p.sigma**2
        for _ in range(15):
            variance = regime_means((_TAILS + 1) * squares / (_TAILS + squares / variance[path]), path, len(p.a))
            variance = np.maximum(variance, self.resolution**2 / 12)
        return Values(p | {"sigma": np.sqrt(variance), "nu": np.array(_TAILS)})
