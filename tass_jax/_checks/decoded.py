"""One channel of a fit, read along its likeliest regimes."""

from functools import cached_property

import numpy as np

from tass_jax._fit.problem import Problem
from tass_jax._model.arrays import special
from tass_jax._model.emissions.autoregression import predict
from tass_jax._model.emissions.base import along, shift
from tass_jax._model.emissions.normal import Normal
from tass_jax._model.params import Params, channels_of
from tass_jax._model.spells import find_spells
from tass_jax._model.units import unpacked

FURTHEST = 8.0  # the largest normal score that a distribution function can show


class Decoded:
    def __init__(self, problem: Problem, params: Params, path: np.ndarray, channel: int) -> None:
        self.emission, self.p = channels_of(params)[channel]
        self.held, self.units = channels_of(problem.space.held)[channel][1], unpacked(problem.space.units[channel])
        self.x, self.inputs, self.path = problem.data.x[:, channel], problem.data.inputs, path
        self.seen, self.regimes = ~np.isnan(self.x), params.regimes
        self.is_spike, self.spells = problem.is_spike(params), find_spells(path, problem.data.time == 0)
        spell = self.spells.of_row
        self.place = (np.arange(len(path)) - self.spells.start[spell] + 0.5) / self.spells.length[spell]
        self._along = along(self.emission, self.p, self.x, self.inputs, path, self.place)

    @cached_property
    def atoms(self) -> np.ndarray:
        """The chance of exactly each value."""
        return (self.emission.atom(*self._along) + np.zeros((len(self.x), 1)))[:, 0] * self.seen

    def scores(self, share: np.ndarray | float) -> np.ndarray:
        """Standardised innovations, and 0 in a gap. An atom's lies `share` of the way down it."""
        cases, at, x = self._along
        if isinstance(self.emission, Normal):
            return ((self.emission.working(x) - (law := predict(cases, at)).mean) / law.scale)[:, 0] * self.seen
        below = np.clip(self.emission.cdf(cases, at, x)[:, 0] - share * self.atoms, 0, 1)
        return np.clip(special().ndtri(below), -FURTHEST, FURTHEST) * self.seen

    @cached_property
    def level(self) -> np.ndarray:
        """The observed values on their working scale, standardised and without their effects."""
        working = self.emission.working(self.x) - shift(self.p, self.inputs)
        return (working - self.units.centre)[self.seen] / self.units.scale

    @property
    def memory(self) -> float:
        return 0.0 if self.p.phi is None else self.p.phi.reshape(self.regimes, -1).sum(1).max()

    @property
    def may_have_tails(self) -> bool:
        return any(field.name == "nu" for field in self.emission.fields)


def slope_t(x: np.ndarray, y: np.ndarray) -> float:
    """The t statistic of a least-squares slope."""
    x, y = x - x.mean(), y - y.mean()
    correlation = x @ y / max(np.sqrt((x @ x) * (y @ y)), 1e-300)
    return float(correlation * np.sqrt((len(x) - 2) / max(1 - correlation**2, 1e-12)))
