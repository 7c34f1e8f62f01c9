"""Finding the best peak of the full likelihood, for a given number of regimes.

`STAGES` says what is tried, and why. Each stage adds peaks on a coarse grid. The contenders among them are then
polished on a grid that resolves their clocks, with two kinds of peak that a coarse grid cannot see: `repeated_cycles`
and `exact_calendar`.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tass_jax._fit.fixed import imposed, tell_regimes_apart
from tass_jax._fit.problem import BEYOND, EXACT, ROUGH, SEARCH_CELLS, Optimum, Problem
from tass_jax._fit.search.optima import (
    BLUR_GAIN,
    admitted,
    alike,
    differ,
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
_WEAK_GAIN = 25.0  # a last regime that adds less than this to the log-likelihood leaves many like peaks
_CALENDAR_MISS = 1.0  # steps by which changes may miss a perfect clock, for it to be tried
_WORTH_A_CLIMB = 0.25
_FAIR, _RIDGE_GAIN = ROUGH / 4, 1.0  # a tolerance, and what an exact climb may add to a peak found with it
_BRIEF = 2.0  # steps
_HOPELESS = 5.0  # a fit this far short of being chosen gets no wider search
_log = logging.getLogger("tass_jax.search")


class Rival(NamedTuple):
    """Another peak, with a clearly different cycle."""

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
    """A problem, and what a search for its peak may build on."""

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

    def is_hopeless(self, peak: Optimum) -> bool:
        """Whether a peak with extra regimes is too low to be chosen, even on a finer grid."""
        return (
            self.problem.regimes > 2
            and peak.value < self.to_beat - _HOPELESS
            and not is_blurred(self.problem, peak.params)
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
    """The likelihood has a peak near each plausible cycle. Spectral peaks, clusters and simpler fits propose them."""
    m, starts = search.problem.regimes, search.starts
    pool = [*starts.spectral(m, 3, (1, 2)), *starts.clustered(m)]
    pool += [start for found in search.simpler for start in search.refolds(found.params, found.path)]
    return race(search.problem, pool, [(3, 4), (2, 14)] if m == 2 else [(2 * m + 2, 6), (m, 30)])


def refold(search: Search, peaks: list[Optimum]) -> list[Optimum]:
    """The leader may have the right clock and the wrong thresholds, which no climb can move far."""
    if search.is_hopeless(peaks[0]):
        return []
    best = peaks[0].params
    fresh = [start for start in search.refolds(best, search.decoded(best)) if not alike(start, best)]
    return race(search.problem, fresh, [(1, 4 if best.regimes == 2 else 25)], peaks[0])


def slower_cycles(search: Search, peaks: list[Optimum]) -> list[Optimum]:
    """A fast cycle may be a mixture of noises that hides the regimes. A slow rival is then worth a warning."""
    best = peaks[0].params
    starts = (
        search.starts.spectral(best.regimes, 2, (1,), SLOWER * float(best.cycle)) if best.cycle < FAST_CYCLE else ()
    )
    return race(search.problem, starts, [(2, 20)])


def scatter(search: Search, peaks: list[Optimum]) -> list[Optimum]:
    """A last regime that gains little may lie anywhere, so a fit that still matters gets starts all round."""
    simpler = max((found.value for found in search.simpler if found.params.regimes > 1), default=-np.inf)
    if not search.to_beat - _HOPELESS < peaks[0].value < simpler + _WEAK_GAIN:
        return []
    starts = [start for peak in peaks[:2] for start in shaken(peak.params, 4)]
    starts += [start for base in search.repeats() for start in shaken(base, 12)]
    return race(search.problem, starts, [(10, 25), (4, 60)], peaks[0], head_start=15)


def brief_regimes(search: Search, peaks: list[Optimum]) -> list[Optimum]:
    """A regime of a step or two may belong at any change of the simpler fit, and no climb carries it to another."""
    best = peaks[0]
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
    peaks: list[Optimum] = []
    if problem.regimes == 1:
        return single_regime(search, Grid(2, 1))
    for stage in () if search.only_given else STAGES:
        found = stage(search, peaks)
        _report(stage, problem, peaks, found)
        peaks = ranked(problem, peaks + found)
    if peaks and search.against_one_regime and peaks[0].value < search.to_beat - _HOPELESS:
        # The peaks of noise often have perfect clocks, which are slow to resolve and of no use.
        problem = replace(problem, finest=SEARCH_CELLS)
    hopeful = peaks[:1] + [peak for peak in peaks[1:] if not search.is_hopeless(peak)]
    finalists = admitted(problem, search.given) + _contenders(problem, hopeful)
    repeats = [p for p in repeated_cycles(search, peaks) if not any(alike(p, f) for f in finalists)] if peaks else []
    best = _best_polished(search, problem, finalists, repeats)
    path = search.decoded(best.params)
    if (start := exact_calendar(problem, best.params, path)) is not None and not search.only_given:
        perfect = problem.polish(start, search.max_steps)
        _report(exact_calendar, problem, [best], [perfect])
        best = ranked(problem, [best, perfect])[0]
    best = _with_tested_alpha(problem, best, search.max_steps)
    turn = 0 if tell_regimes_apart(problem.space.held) else int(np.argmin(best.params.a))
    params, path = best.params.rotated(turn), (path - turn) % problem.regimes
    return Found(params, best.value, best.converged, path, _rivals(params, peaks))


def _report(stage: Callable[..., object], problem: Problem, before: list[Optimum], found: list[Optimum]) -> None:
    """Log what a stage gained, for the study of the search."""
    if before and found:
        gain = max(peak.value for peak in found) - max(peak.value for peak in before)
        _log.debug("With %d regimes, %s gained %.2f", problem.regimes, stage.__name__, gain)


def repeated_cycles(search: Search, peaks: list[Optimum]) -> list[Params]:
    """Two halves of a cycle may look alike. A coarse grid blurs so long a cycle, so it would lose any race."""
    problem, cells = search.problem, search_grid(search.problem).cells
    return [
        problem.resolved(peak.params, cells, BEYOND)
        for peak in optimised(problem, admitted(problem, search.repeats()), 40, ROUGH / 20)
        if np.isfinite(peak.value)
        and (peak.value > peaks[0].value - 1 or is_blurred(problem, peak.params))
        and not search.is_hopeless(peak)
    ]


def exact_calendar(problem: Problem, params: Params, path: np.ndarray) -> Params | None:
    """A start with an all but perfect clock, if the changes lie on one. That peak is too sharp for a coarse grid."""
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


def _contenders(problem: Problem, peaks: list[Optimum]) -> list[Params]:
    """The peaks that a finer grid might yet put first. A clock at the coarse grid's limit has more to gain."""
    close = [p for p in peaks if p.value > peaks[0].value - (BLUR_GAIN if is_blurred(problem, p.params) else 1)]
    return [problem.resolved(peak.params, search_grid(problem).cells, BEYOND) for peak in close[:3]]


def _best_polished(search: Search, problem: Problem, finalists: list[Params], repeats: list[Params]) -> Optimum:
    """Only a peak that may yet be chosen gets all its digits. The others often lie on long flat ridges."""
    bar = search.to_beat - _HOPELESS if problem.regimes > 2 else -np.inf
    if len(finalists + repeats) == 1 and bar == -np.inf:
        return ranked(problem, [problem.polish((finalists + repeats)[0], search.max_steps)])[0]
    peaks = in_parallel(lambda start: problem.polish(start, search.max_steps, _FAIR), finalists + repeats)
    _report(repeated_cycles, problem, peaks[: len(finalists)], peaks[len(finalists) :])
    peaks = ranked(problem, peaks)
    close = [peak.params for peak in peaks if peak.value > max(bar, peaks[0].value - _RIDGE_GAIN)]
    return ranked(problem, in_parallel(lambda start: problem.polish(start, search.max_steps), close) or peaks)[0]


def _with_tested_alpha(problem: Problem, peak: Optimum, max_steps: int) -> Optimum:
    """A fitting grid's own rounding can stand in for a clock's spread. So a finer grid tests a perfect clock."""
    params, top = peak.params, problem.steadiest(peak.params)
    if not problem.alpha_is_free or params.alpha < top / 4 or not isinstance(problem.grid(params), AlignedGrid):
        return peak
    ladder = [params, *(with_alpha(params, top / 4**rung) for rung in (1, 2, 3, 4))]
    values = in_parallel(lambda trial: Tracker(trial).loglik(problem.data), ladder)
    if max(values) < values[0] + _WORTH_A_CLIMB:
        return peak
    start = ladder[int(np.argmax(values))]
    return problem.holding(alpha=start.alpha).polish(start, max_steps)


def _rivals(best: Params, peaks: list[Optimum]) -> tuple[Rival, ...]:
    rivals: list[Rival] = []
    for peak in peaks:
        if peak.steps and all(differ(peak.params.cycle, other.cycle) for other in [best, *(r.params for r in rivals)]):
            rivals.append(Rival(peak.params, peaks[0].value - peak.value))
    return tuple(rivals)


def single_regime(search: Search, grid: Grid | None) -> Found:
    """One regime has one peak."""
    problem = search.problem
    start = imposed(problem.space, search.given[0] if search.only_given else search.starts.blank(1))
    peak = ranked(problem, [problem.optimise(start, grid, search.max_steps, EXACT)])[0]
    return Found(peak.params, peak.value, peak.converged, np.zeros(len(problem.data.x), int))
