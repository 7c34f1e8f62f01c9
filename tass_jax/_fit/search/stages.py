"""Finding the global optimum of the full likelihood, for a given number of regimes.

`STAGES` says what is tried, and why. Each stage adds local optima on a coarse grid. The contenders among them are then
polished on a grid that resolves their clocks, with two kinds that a coarse grid cannot see: `repeated_cycles` and
`exact_calendar`.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tass_jax._fit.fixed import imposed
from tass_jax._fit.problem import BEYOND, EXACT, GUESS_MARGIN, ROUGH, SEARCH_CELLS, Optimum, Problem
from tass_jax._fit.search.optima import (
    BLUR_GAIN,
    admitted,
    alike,
    differ,
    first_regime,
    is_blurred,
    optimised,
    race,
    ranked,
    search_grid,
)
from tass_jax._fit.search.starts import Starts, phase_of_path, shaken
from tass_jax._fit.settings import MAX_STEPS
from tass_jax._fit.tracking import Tracker
from tass_jax._model.arrays import runs
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid
from tass_jax._model.params import Params, with_alpha
from tass_jax._runtime.threads import in_parallel

FAST_CYCLE, SLOWER = 15.0, 2.5  # a cycle this short may hide one that is this many times as long
_WEAK_GAIN = 25.0  # a last regime that adds less than this to the log-likelihood leaves many like optima
_CALENDAR_MISS = 1.0  # steps by which changes may miss a perfect clock, for it to be tried
_WORTH_A_REFIT = 0.25
_FAIR, _RIDGE_GAIN = ROUGH / 4, 1.0  # a tolerance, and what an exact optimisation may add to an optimum found with it
_BRIEF = 2.0  # steps
_HOPELESS = 5.0  # a fit this far short of being chosen gets no wider search
_log = logging.getLogger("tass_jax.search")


class Rival(NamedTuple):
    """Another optimum, with a clearly different cycle."""

    params: Params
    shortfall: float  # in log-likelihood, from the best


@dataclass(frozen=True)
class Found:
    """The outcome of a search."""

    params: Params
    value: float
    converged: bool
    path: np.ndarray  # the likeliest regime at each time
    rivals: tuple[Rival, ...] = ()
    alpha_from_durations: bool = False


@dataclass(frozen=True)
class Search:
    """A problem, and what a search for its optimum may build on."""

    problem: Problem
    starts: Starts
    given: Sequence[Params] = ()
    simpler: Sequence[Found] = ()  # fits with fewer regimes
    only_given: bool = False
    max_steps: int = MAX_STEPS
    to_beat: float = -np.inf  # the log-likelihood below which this fit will not be chosen
    against_one_regime: bool = False  # whether `to_beat` comes from the model without a clock

    def decoded(self, params: Params, grid: Grid | None = None) -> np.ndarray:
        return Tracker(params, grid or search_grid(self.problem)).hindsight(self.problem.data).path

    def is_hopeless(self, optimum: Optimum) -> bool:
        """Whether an optimum with extra regimes is too low to be chosen, even on a finer grid."""
        return (
            self.problem.regimes > 2
            and optimum.value < self.to_beat - _HOPELESS
            and not is_blurred(self.problem, optimum.params)
        )

    def refolds(self, params: Params, path: np.ndarray) -> Iterator[Params]:
        """Starts from the series folded on a fit's own clock, over one lap and over two."""
        m, phase = self.problem.regimes, phase_of_path(path, params) if params.regimes > 1 else None
        if phase is not None:
            yield from (self.starts.fold(phase / laps, m) for laps in (1, 2))
            if params.regimes == m - 1:
                yield from self.starts.splits(path, params)

    def repeats(self) -> list[Params]:
        """Cycles made of a simpler fit's, repeated."""
        m = self.problem.regimes
        bases = [found for found in self.simpler if 1 < found.params.regimes < m and m % found.params.regimes == 0]
        return [self.starts.repeated(found.path, found.params, m // found.params.regimes) for found in bases]


def opening_race(search: Search, _: list[Optimum]) -> list[Optimum]:
    """Each plausible cycle has a local optimum. Spectral peaks, clusters and simpler fits propose them."""
    m, starts = search.problem.regimes, search.starts
    pool = [*starts.spectral(m, 3, (1, 2)), *starts.clustered(m)]
    pool += [start for found in search.simpler for start in search.refolds(found.params, found.path)]
    return race(search.problem, pool, [(3, 4), (2, 14)] if m == 2 else [(2 * m + 2, 6), (m, 30)])


def refold(search: Search, optima: list[Optimum]) -> list[Optimum]:
    """The leader may have the right clock and the wrong thresholds, which no optimiser can move far."""
    if search.is_hopeless(optima[0]):
        return []
    best = optima[0].params
    fresh = [start for start in search.refolds(best, search.decoded(best)) if not alike(start, best)]
    return race(search.problem, fresh, [(1, 4 if best.regimes == 2 else 25)], optima[0])


def slower_cycles(search: Search, optima: list[Optimum]) -> list[Optimum]:
    """A fast cycle may be a mixture of noises that hides the regimes. A slow rival is then worth a warning."""
    best = optima[0].params
    starts = (
        search.starts.spectral(best.regimes, 2, (1,), SLOWER * float(best.cycle)) if best.cycle < FAST_CYCLE else ()
    )
    return race(search.problem, starts, [(2, 20)])


def scatter(search: Search, optima: list[Optimum]) -> list[Optimum]:
    """A last regime that gains little may lie anywhere, so a fit that still matters gets starts all round."""
    simpler = max((found.value for found in search.simpler if found.params.regimes > 1), default=-np.inf)
    if not search.to_beat - _HOPELESS < optima[0].value < simpler + _WEAK_GAIN:
        return []
    starts = [start for optimum in optima[:2] for start in shaken(optimum.params, 4)]
    starts += [start for base in search.repeats() for start in shaken(base, 12)]
    return race(search.problem, starts, [(10, 25), (4, 60)], optima[0], head_start=15)


def brief_regimes(search: Search, optima: list[Optimum]) -> list[Optimum]:
    """A regime of a step or two may belong at any change of the simpler fit, and no optimiser carries it to another."""
    best = optima[0]
    if best.params.durations.min() > _BRIEF or search.is_hopeless(best):
        return []
    bases = [found for found in search.simpler if 1 < found.params.regimes == best.params.regimes - 1]
    starts = [start for found in bases for start in search.starts.brief_ends(found.path, found.params)]
    return race(search.problem, starts, [(3, 40)], best, head_start=15)


STAGES: tuple[Callable[[Search, list[Optimum]], list[Optimum]], ...] = (
    opening_race,
    refold,
    slower_cycles,
    scatter,
    brief_regimes,
)


def search_full(search: Search) -> Found:
    """The maximum of the full likelihood."""
    problem = search.problem
    optima: list[Optimum] = []
    if problem.regimes == 1:
        return single_regime(search, Grid(2, 1))
    for stage in () if search.only_given else STAGES:
        found = stage(search, optima)
        _report(stage, problem, optima, found)
        optima = ranked(problem, optima + found)
    if optima and search.against_one_regime and optima[0].value < search.to_beat - _HOPELESS:
        # The optima of noise often have perfect clocks, which are slow to resolve and of no use.
        problem = replace(problem, finest=SEARCH_CELLS)
    hopeful = optima[:1] + [optimum for optimum in optima[1:] if not search.is_hopeless(optimum)]
    finalists = admitted(problem, search.given) + _contenders(problem, hopeful)
    repeats = [p for p in repeated_cycles(search, optima) if not any(alike(p, f) for f in finalists)] if optima else []
    best = _best_polished(search, problem, finalists, repeats)
    path = search.decoded(best.params)
    if (start := exact_calendar(problem, best.params, path)) is not None and not search.only_given:
        perfect = problem.polish(start, search.max_steps)
        _report(exact_calendar, problem, [best], [perfect])
        best = ranked(problem, [best, perfect])[0]
    best = _with_tested_alpha(problem, best, search.max_steps)
    turn = first_regime(problem, best.params)
    params, path = best.params.rotated(turn), (path - turn) % problem.regimes
    return Found(params, best.value, best.converged, path, _rivals(params, optima))


def _report(stage: Callable[..., object], problem: Problem, before: list[Optimum], found: list[Optimum]) -> None:
    """Log what a stage gained, for the study of the search."""
    if before and found:
        gain = max(optimum.value for optimum in found) - max(optimum.value for optimum in before)
        _log.debug("With %d regimes, %s gained %.2f", problem.regimes, stage.__name__, gain)


def repeated_cycles(search: Search, optima: list[Optimum]) -> list[Params]:
    """Two halves of a cycle may look alike. A coarse grid blurs so long a cycle, so it would lose any race."""
    problem, cells = search.problem, search_grid(search.problem).cells
    return [
        problem.resolved(optimum.params, cells, BEYOND)
        for optimum in optimised(problem, admitted(problem, search.repeats()), 40, ROUGH / 20)
        if np.isfinite(optimum.value)
        and (optimum.value > optima[0].value - 1 or is_blurred(problem, optimum.params))
        and not search.is_hopeless(optimum)
    ]


def exact_calendar(problem: Problem, params: Params, path: np.ndarray) -> Params | None:
    """A start with an all but perfect clock, if the changes lie on one. That optimum is too sharp for a coarse grid."""
    changes = runs(path)
    steadiest = problem.steadiest(params) / 4
    if not problem.alpha_is_free or params.alpha > steadiest / 4 or len(changes) < 2 * params.regimes + 1:
        return None
    laps = np.cumsum(path[changes] < path[changes - 1])
    design = np.column_stack([laps, np.eye(params.regimes)[path[changes]]])
    (cycle, *_), misses = np.linalg.lstsq(design, changes)[:2]
    if not len(misses) or misses[0] > _CALENDAR_MISS**2 * (len(changes) - design.shape[1]):
        return None
    return imposed(problem.space, params.replace(alpha=steadiest, beta=steadiest * cycle))


def _contenders(problem: Problem, optima: list[Optimum]) -> list[Params]:
    """The optima that a finer grid might yet put first. A clock at the coarse grid's limit has more to gain."""
    close = [p for p in optima if p.value > optima[0].value - (BLUR_GAIN if is_blurred(problem, p.params) else 1)]
    return [problem.resolved(optimum.params, search_grid(problem).cells, BEYOND) for optimum in close[:3]]


def _best_polished(search: Search, problem: Problem, finalists: list[Params], repeats: list[Params]) -> Optimum:
    """Only an optimum that may yet be chosen gets all its digits. The others often lie on long flat ridges."""
    bar = search.to_beat - _HOPELESS if problem.regimes > 2 else -np.inf
    if len(finalists + repeats) == 1 and bar == -np.inf:
        return ranked(problem, [problem.polish((finalists + repeats)[0], search.max_steps)])[0]
    optima = in_parallel(
        lambda start: problem.polish(start, search.max_steps, _FAIR, GUESS_MARGIN), finalists + repeats
    )
    _report(repeated_cycles, problem, optima[: len(finalists)], optima[len(finalists) :])
    optima = ranked(problem, optima)
    close = [optimum.params for optimum in optima if optimum.value > max(bar, optima[0].value - _RIDGE_GAIN)]
    return ranked(problem, in_parallel(lambda start: problem.polish(start, search.max_steps), close) or optima)[0]


def _with_tested_alpha(problem: Problem, optimum: Optimum, max_steps: int) -> Optimum:
    """A fitting grid's own rounding can stand in for a clock's spread. So a finer grid tests a perfect clock."""
    params, top = optimum.params, problem.steadiest(optimum.params)
    if not problem.alpha_is_free or params.alpha < top / 4 or not isinstance(problem.grid(params), AlignedGrid):
        return optimum
    ladder = [params, *(with_alpha(params, top / 4**rung) for rung in (1, 2, 3, 4))]
    values = in_parallel(lambda trial: Tracker(trial).loglik(problem.data), ladder)
    if max(values) < values[0] + _WORTH_A_REFIT:
        return optimum
    start = ladder[int(np.argmax(values))]
    return problem.holding(alpha=start.alpha).polish(start, max_steps)


def _rivals(best: Params, optima: list[Optimum]) -> tuple[Rival, ...]:
    rivals: list[Rival] = []
    for optimum in optima:
        if optimum.steps and all(
            differ(optimum.params.cycle, other.cycle) for other in [best, *(r.params for r in rivals)]
        ):
            rivals.append(Rival(optimum.params, optima[0].value - optimum.value))
    return tuple(rivals)


def single_regime(search: Search, grid: Grid | None) -> Found:
    """One regime has one optimum."""
    problem = search.problem
    start = imposed(problem.space, search.given[0] if search.only_given else search.starts.blank(1))
    optimum = ranked(problem, [problem.optimise(start, grid, search.max_steps, EXACT)])[0]
    return Found(optimum.params, optimum.value, optimum.converged, np.zeros(len(problem.data.x), int))
