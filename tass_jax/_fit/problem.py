"""One estimation problem: a series, the shape of the model, and what the user holds fixed."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit import composite_surface, optimiser
from tass_jax._fit.fixed import held_values
from tass_jax._fit.passes import Passes, segments
from tass_jax._fit.settings import MAX_STEPS, Settings
from tass_jax._inference.likelihoods import MAX_CELLS
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid, thresholds
from tass_jax._model.clocks.wrapped import power_of_two
from tass_jax._model.parametrisation import (
    Parametrisation,
    constrained,
    flat,
    free_coordinates,
    prior_precision,
)
from tass_jax._model.params import Params, channels_of, clock_of, with_alpha
from tass_jax._model.series import Data
from tass_jax._model.units import units_of, unpacked, with_cycles

SEARCH_CELLS = 64  # the most on which a step of the filter is one small square product
ROUGH, EXACT = 0.02, 1e-5  # the rise in log-likelihood that may be left unclaimed
BEYOND = 16.0  # an alpha this far past what its grid resolves means only "steadier than that"
_MOST_CELL_STEPS = 1.1e8  # in one gradient, which then takes some seconds
_CELLS_A_STEP = 12  # more would show only a spread of a fraction of a step, at a cost that grows with their square
_SPIKE_WIDTH = 0.1  # relative to the widest regime's noise
# How far inside its range each parameter begins. A guess needs room for its gradient to be alive, and an optimum none.
GUESS_MARGIN, NEAR_MARGIN = 0.02, 1e-4
_MOST_LAYOUTS = 12  # enough to double the cells from the fewest to the most, and lay each out twice
_Layout = tuple[Grid, tuple[int, ...]]  # with the cells of each regime


def most_cells(length: int) -> int:
    """The finest grid that a series of this length is fitted and smoothed on."""
    return min(max(2 ** int(np.log2(_MOST_CELL_STEPS / length)), SEARCH_CELLS), MAX_CELLS)


class Optimum(NamedTuple):
    """Where an optimisation ended. Its value includes the priors of the fields that have one."""

    params: Params
    value: float
    converged: bool
    steps: int
    retired: bool = False  # whether a race has no more use for it


def pose(data: Data, settings: Settings, like: Params, units: tuple[np.ndarray, ...] | None = None) -> Problem:
    """The problem of fitting a model shaped like `like`. The data's `units` may be known already."""
    held = held_values(like, {**settings.fixed, **({"alpha": 1, "beta": 1} if like.regimes == 1 else {})})
    problem = Problem(data, Parametrisation(held, units_of(like.families, data) if units is None else units))
    return problem if settings.cycle is None else problem.within(*settings.cycle)


def bic(value: float, free: int, observed: int, method: str) -> float:
    uses = 3 * (observed - 2) / observed if method == "ctl2" else 1  # how often each value counts
    return float(free * np.log(observed) - 2 * value / uses)


def _layout(params: Params, grid: Grid) -> _Layout:
    clock, p = clock_of(params, grid)
    return grid, tuple(clock.counts(p, grid))


@dataclass(frozen=True)
class Problem:
    """The data and the parametrisation, which carries the model's shape and the fixed values."""

    data: Data
    space: Parametrisation
    finest: int = MAX_CELLS  # the most cells that a run may use
    margin: float = NEAR_MARGIN  # how far inside its ranges an optimisation starts
    _pieces: dict[str, Any] = field(default_factory=dict)  # the data as kernels take it, shared among copies

    @property
    def regimes(self) -> int:
        return self.space.held.regimes

    @cached_property
    def observed(self) -> int:
        """How many rows have a value or a label."""
        return int(self.data.observed.sum())

    @property
    def is_long(self) -> bool:
        """Whether a cheaper grid saves more time than compiling it costs."""
        return len(self.data.x) > 768

    @cached_property
    def span(self) -> int:
        """The steps from the first observed row to the last."""
        return int(np.ptp(np.flatnonzero(self.data.observed))) + 1

    @cached_property
    def free(self) -> np.ndarray:
        """Which unconstrained coordinates are estimated."""
        return free_coordinates(self.space)

    @cached_property
    def holds_nothing(self) -> bool:
        return bool(np.isnan(flat(self.space.held)).all())

    @cached_property
    def alpha_is_free(self) -> bool:
        return bool(np.isnan([self.space.held.alpha, self.space.held.beta]).all())

    @property
    def cycle_range(self) -> tuple[float, float]:
        units = unpacked(self.space.units[-2])
        return float(units.shortest_cycle), float(units.longest_cycle)

    @property
    def most_cells(self) -> int:
        return min(self.finest, most_cells(len(self.data.x)))

    def holding(self, **values: object) -> Problem:
        """The same problem, with more fields fixed."""
        return replace(self, space=self.space._replace(held=self.space.held.replace(**values)))

    def within(self, shortest: float, longest: float) -> Problem:
        """The same problem, with another range of cycles."""
        return replace(self, space=self.space._replace(units=with_cycles(self.space.units, shortest, longest)))

    def grid(self, params: Params) -> Grid:
        """The grid on which to fit near these parameters."""
        clock, p = clock_of(params)
        enough = max(power_of_two(_CELLS_A_STEP * params.cycle), 8 * SEARCH_CELLS)
        return clock.grid(p, SEARCH_CELLS, min(self.most_cells, enough))

    def nearby_grid(self, estimate: Params, params: Params) -> Grid:
        """A grid for parameters near an estimate. To save compiling, it is the estimate's if that will do."""
        fitted, own = self.grid(estimate), self.grid(params)
        if params.clock != "wrapped":
            return fitted
        aligned = isinstance(fitted, AlignedGrid) or isinstance(own, AlignedGrid)
        return own if aligned or own.cells == SEARCH_CELLS or not fitted.reaches(params) else fitted

    def steadiest(self, params: Params, cells: int | None = None) -> float:
        """The largest alpha that can be estimated at this cycle. At the most, a cycle varies by a twelfth of a step."""
        clock, p = clock_of(params)
        return min(max(1000, 150 * float(params.cycle)), clock.steadiest(p, cells or self.most_cells), 5e5)

    def resolved(self, params: Params, cells: int, slack: float) -> Params:
        """Parameters whose alpha the grid can feel, so that the optimiser can move it either way."""
        limit = min(slack * self.steadiest(params, cells), self.steadiest(params))
        return with_alpha(params, limit) if self.alpha_is_free and params.alpha > limit else params

    def is_spike(self, params: Params) -> bool:
        """Whether a regime fits a handful of values almost exactly. The likelihood has no bound in that direction."""
        few = self.observed * np.diff(thresholds(params)) < 3 * (2 + params.ar_order)
        pairs = zip(channels_of(params), channels_of(self.space.held), strict=True) if few.any() else ()
        return any(
            (few & (p.sigma < _SPIKE_WIDTH * p.sigma.max()) & np.isnan(held.sigma)).any()
            for (_, p), (_, held) in pairs
            if p.sigma is not None
        )

    def _data_as(self, kind: str) -> Any:
        if kind not in self._pieces:
            self._pieces[kind] = (
                composite_surface.triples(self.data)
                if kind == "triples"
                else list(segments(self.data, self.space.held))
            )
        return self._pieces[kind]

    def triple_terms(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """CTL2's term for each triple, and the gradient of their sum."""
        return self.composite(vector)[:2]

    def composite(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, Params]:
        """CTL2's term for each triple, the gradient of their sum, and the parameters there."""
        return composite_surface.evaluate(self.space, self._data_as("triples"), vector)

    def composite_curvature(self, vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """CTL2's exact Hessian and scores in the flat parameters, and the Jacobian of the quantities."""
        return composite_surface.curvature(self.space, self._data_as("triples"), vector)

    def _passes(self, params: Params, grid: Grid) -> Passes:
        clock, p = clock_of(params, grid)
        passes = Passes(self.space, grid, clock.counts(p, grid))
        passes.compile_ahead(self._data_as("segments")[0])
        return passes

    def surface(self, params: Params, grid: Grid) -> optimiser.Surface:
        """The full likelihood with its priors, on cells laid out for `params`."""
        passes, precision = self._passes(params, grid), prior_precision(params) * self.free

        def height(vector: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = passes.at(vector).loglik_and_gradient(self._data_as("segments"))
            return loglik - precision @ vector**2 / 2, gradient - precision * vector

        return height

    def information(self, params: Params, grid: Grid | None) -> np.ndarray:
        steadiest = None if grid is None else self.steadiest(params, grid.cells)
        return optimiser.rough_information(self.space, params, self.observed, len(self.data.x), steadiest)

    def score(self, params: Params, grid: Grid) -> Optimum:
        """The log-likelihood of a start, without optimising."""
        passes = self._passes(params, grid).at(self.space.unconstrain(params, GUESS_MARGIN))
        return Optimum(params, passes.loglik(self._data_as("segments")), False, 0)

    def optimise(
        self,
        params: Params,
        grid: Grid | None,
        steps: int,
        tolerance: float,
        enough: optimiser.Enough | None = None,
        *,
        margin: float | None = None,
        free: np.ndarray | None = None,
    ) -> Optimum:
        """From `params`: the full likelihood on one layout of cells, or CTL2 without a grid.

        `margin` and `free` stand in for the problem's own.
        """
        margin, free = margin or self.margin, self.free if free is None else free
        if grid is None and len(stretches := self._data_as("triples")) == 1:
            limits = np.array([steps, tolerance, margin, self.observed, len(self.data.x)])
            return Optimum(*composite_surface.optimise(self.space, stretches[0], params, free, limits))

        def composite(vector: np.ndarray) -> tuple[float, np.ndarray]:
            terms, gradient, _ = self.composite(vector)
            return terms.sum(), gradient

        surface = composite if grid is None else self.surface(params, grid)
        start, scales = self.space.unconstrain(params, margin), free / np.sqrt(self.information(params, grid))
        solution = optimiser.optimise(surface, start, scales, steps, tolerance, enough)
        return Optimum(constrained(self.space, solution.vector), *solution[1:])

    def _next_grid(self, params: Params, tried: list[_Layout]) -> Grid | None:
        """The grid on which to lay the cells out again. None if the last layout still serves, or no new one would."""
        grid, counts = tried[-1]
        wanted, (clock, p) = self.grid(params), clock_of(params, grid)
        if wanted.cells <= grid.cells and clock.suits(p, np.array(counts), grid):
            return None
        grid = wanted if wanted.cells > grid.cells or not clock.suits(p, clock.counts(p, grid), grid) else grid
        return None if _layout(params, grid) in tried or self.is_spike(params) else grid

    def _has_outgrown(self, tried: list[_Layout], vector: np.ndarray, _: float, gain: float) -> bool:
        """Whether a run is near its end on cells that will be laid out again, so that more digits are wasted."""
        if gain > ROUGH:
            return False
        params = self.resolved(constrained(self.space, vector), tried[-1][0].cells, BEYOND)
        return self._next_grid(params, tried) is not None

    def polish(
        self, params: Params, max_steps: int = MAX_STEPS, tolerance: float = EXACT, margin: float | None = None
    ) -> Optimum:
        """Optimise the full likelihood, laying the cells out again for as long as the clock outgrows them."""
        grid, spent, tried = self.grid(params), 0, []
        for _ in range(_MOST_LAYOUTS):
            start = self.resolved(params, grid.cells, 1.5)
            tried.append(_layout(start, grid))
            optimum = self.optimise(
                start, grid, max_steps - spent, tolerance, partial(self._has_outgrown, tried), margin=margin
            )
            if not np.isfinite(optimum.value):
                return optimum
            spent, params = spent + optimum.steps, self.resolved(optimum.params, grid.cells, BEYOND)
            if (following := self._next_grid(params, tried)) is None:
                return optimum._replace(params=params, steps=spent)
            if spent >= max_steps:
                break
            grid = following
        return optimum._replace(params=params, converged=False, steps=spent)

    def bic(self, value: float, method: str = "mle") -> float:
        return bic(value, int(self.free.sum()), self.observed, method)
