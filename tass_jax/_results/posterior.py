"""What a series and an estimate say of the clock. Each piece is computed once, when first needed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tass_jax._core.emissions import Data
from tass_jax._core.filtering import Smoothed
from tass_jax._core.grid import Grid, grid_for
from tass_jax._core.likelihoods import DEFAULT_CELLS, choose_grid
from tass_jax._core.params import Params
from tass_jax._core.particles import ParticleMap
from tass_jax._data.observations import Observations
from tass_jax._errors import TassError
from tass_jax._fitting import passes as filters
from tass_jax._fitting.covariance import Covariance, covariance
from tass_jax._fitting.draws import plausible_params
from tass_jax._fitting.passes import FilterState
from tass_jax._fitting.problem import Problem, most_cells
from tass_jax._fitting.selection import Estimate, Settings, pose
from tass_jax._runtime.kernels import Task, gather

T = TypeVar("T")
_MOST_PARTICLE_STEPS = 5e8  # about 2 GB of ancestry


@dataclass(frozen=True)
class Fit:
    """The outcome of estimation. For given parameters, `settings` is None."""

    settings: Settings | None
    estimates: tuple[Estimate, ...]
    chosen: int
    length: int  # how much of the series was fitted


@dataclass(frozen=True)
class View:
    """How predictions are made from an estimate."""

    filter: str = "grid"
    particles: int = 500
    uncertainty: bool = False
    seed: int = 0


class Belief(NamedTuple):
    """One parameter value, with weighted readings of the clock."""

    params: Params
    clock: np.ndarray
    weights: np.ndarray


def as_data(observations: Observations) -> Data:
    """The series as the model sees it."""
    return Data(observations.values, observations.exog)


def _once(method: Callable[["Posterior"], Task[T]]) -> Callable[["Posterior"], Task[T]]:
    @wraps(method)
    def remembering(self: "Posterior") -> Task[T]:
        if method.__name__ not in self.known:
            self.known[method.__name__] = yield from method(self)
        return self.known[method.__name__]

    return remembering


@dataclass(frozen=True)
class Posterior:
    """A series, a fit and a view. `known` holds the pieces computed so far, by method name."""

    observations: Observations
    fit: Fit
    view: View
    known: dict[str, Any] = field(default_factory=dict)

    @property
    def estimate(self) -> Estimate:
        return self.fit.estimates[self.fit.chosen]

    @property
    def params(self) -> Params:
        return self.estimate.params

    @property
    def method(self) -> str | None:
        """How the parameters were estimated, or None if they were given."""
        return None if self.fit.settings is None else self.fit.settings.method

    @property
    def data(self) -> Data:
        return as_data(self.observations)

    @property
    def averages(self) -> bool:
        """Whether predictions average over the parameters."""
        return self.view.uncertainty and self.view.filter == "grid" and self.fit.settings is not None

    @cached_property
    def problem(self) -> Problem:
        """The problem that the estimate solves."""
        if self.fit.settings is None:
            raise TassError("These parameters were given, not estimated. Use tass.fit for that.")
        fitted = filters.stretch(self.data, 0, self.fit.length)
        return pose(fitted, self.fit.settings, self.params.regimes, self.params.ar_order)

    @property
    def smoothing_grid(self) -> Grid:
        """The filter's grid, unless the series is too long to keep its whole history on it."""
        grid, most = choose_grid(self.params), most_cells(len(self.data.x))
        return grid if grid.cells <= most else grid_for(self.params, min(DEFAULT_CELLS, most), most)

    @_once
    def state(self) -> Task[FilterState]:
        if self.estimate.state is None:
            return (yield from filters.filtered(self.params, self.data))
        if len(self.data.x) == self.fit.length:
            return self.estimate.state
        return (yield from filters.advance(self.params, self.data, self.estimate.state))

    @_once
    def smoothed(self) -> Task[Smoothed]:
        return (yield from filters.smoothed(self.params, self.data, self.smoothing_grid))

    def _covariance(self, exact: bool) -> Task[Covariance]:
        problem, held = self.problem, self.estimate.alpha_from_durations
        assert self.fit.settings is not None
        return (yield from covariance(problem, self.params, self.fit.settings.method, held, exact))

    @_once
    def covariance(self) -> Task[Covariance]:
        return (yield from self._covariance(exact=True))

    @_once
    def draws(self) -> Task[list[tuple[Params, FilterState]]]:
        """Plausible parameter values, each with its own filter."""
        spread = yield from self._covariance(exact=False)
        vary_alpha = self.method == "mle" and self.problem.alpha_is_free
        draws = yield from plausible_params(self.problem, self.params, spread, vary_alpha, self.view.seed)
        grids = [self.problem.nearby_grid(self.params, draw) for draw in draws]
        states = yield from gather(map(filters.filtered, draws, [self.data] * len(draws), grids))
        return list(zip(draws, states, strict=True))

    @_once
    def particles(self) -> Task[ParticleMap]:
        return (yield from self._particles_to(len(self.data.x)))

    def _particles_to(self, end: int) -> Task[ParticleMap]:
        if end * self.view.particles > _MOST_PARTICLE_STEPS:
            raise TassError(f"{self.view.particles:,} particles over {end:,} steps need too much memory. Use fewer.")
        data = filters.stretch(self.data, 0, end)
        return (yield from filters.particle_run(self.params, data, self.view.particles, self.view.seed))

    def path(self) -> Task[np.ndarray]:
        """The regime at each time: the likeliest one, or that of the particles' MAP sequence."""
        if self.view.filter == "particles":
            return (yield from self.particles()).regime
        return (yield from self.smoothed()).regimes.argmax(0)

    def beliefs(self, end: int | None = None) -> Task[list[Belief]]:
        """The clock at the last position, or at the last observed one if `end` is one past that."""
        at_last = end in (None, len(self.data.x))
        if self.view.filter == "particles":
            run = yield from (self.particles() if at_last or end is None else self._particles_to(end))
            return [Belief(self.params, np.sort(run.particles), np.full(len(run.particles), 1 / len(run.particles)))]
        members = (yield from self.draws()) if self.averages else [(self.params, (yield from self.state()))]
        beliefs = []
        for params, state in members:
            edges = filters.cell_edges(params, state.grid)
            beliefs.append(Belief(params, (edges[:-1] + edges[1:]) / 2, state.law if at_last else state.law_seen))
        return beliefs

    def viewed(self, view: View) -> "Posterior":
        """The same posterior under another view, keeping what does not depend on it."""
        stale = {"particles"} | ({"draws"} if view.seed != self.view.seed else set())
        return replace(self, view=view, known={name: v for name, v in self.known.items() if name not in stale})

    def extended(self, observations: Observations) -> Task["Posterior"]:
        """The posterior for a longer series. Only the new observations are filtered."""
        data = as_data(observations)
        known: dict[str, Any] = {}
        known["state"] = yield from filters.advance(self.params, data, (yield from self.state()))
        if self.averages:
            draws = yield from self.draws()
            states = yield from gather(filters.advance(draw, data, state) for draw, state in draws)
            known["draws"] = [(draw, state) for (draw, _), state in zip(draws, states, strict=True)]
        if "covariance" in self.known:
            known["covariance"] = self.known["covariance"]
        return replace(self, observations=observations, known=known)
