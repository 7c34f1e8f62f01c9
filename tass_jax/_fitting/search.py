"""Finding the best peak of a likelihood, for a given number of regimes.

Many starts are scored on a coarse grid. The better ones climb, the best is folded again on its own
clock, and the finalists are polished on a grid that resolves their clocks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tass_jax._core.grid import Grid, longest_step, steadiest_alpha
from tass_jax._core.params import Params, canonical, rotate
from tass_jax._errors import TassError
from tass_jax._fitting.optimiser import Peak
from tass_jax._fitting.passes import smoothed
from tass_jax._fitting.problem import SEARCH_CELLS, Problem
from tass_jax._fitting.starts import Starts, alpha_of_path, phase_of_path, shaken
from tass_jax._runtime.kernels import Task, call, gather

MAX_STEPS = 400
FAST_CYCLE, SLOWER = 15.0, 2.5  # a cycle this short may hide one that is this many times as long
_COARSEST = Grid(32, 16)
_SHORT_MOVE = 0.5  # of a lap: blocks of a quarter lap cut few of the steps that never exceed this
_ROUGH, EXACT = 0.02, 1e-5  # the rise in log-likelihood that may be left unclimbed
_BEYOND = 16.0  # an alpha this far past what its grid resolves means only "steadier than that"
_SAME_CYCLE = 1.3  # fits whose cycles differ by more than this factor are rivals
_CTL2_SEES_ALPHA_BELOW = 5.0  # steps in the shortest regime
_WEAK_GAIN = 25.0  # a last regime that adds less than this to the log-likelihood leaves many like peaks
_HOPELESS = 5.0  # a fit this far short of being chosen gets no wider search


class Rival(NamedTuple):
    """Another peak, with a clearly different cycle."""

    cycle: float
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
class Hints:
    """What a search may build on."""

    starts: Starts
    given: Sequence[Params] = ()
    simpler: Sequence[Found] = field(default_factory=tuple)  # fits with fewer regimes
    only_given: bool = False
    max_steps: int = MAX_STEPS
    to_beat: float = -np.inf  # the log-likelihood below which this fit will not be chosen
    against_one_regime: bool = False  # whether `to_beat` comes from the model without a clock


def with_alpha(params: Params, alpha: float) -> Params:
    """The same cycle, with another steadiness."""
    return params.replace(alpha=alpha, beta=alpha * params.cycle)


def _resolved(problem: Problem, params: Params, cells: int, slack: float) -> Params:
    """A start whose alpha the grid can feel, so that the optimiser can move it either way."""
    limit = slack * steadiest_alpha(float(params.cycle), cells)
    return with_alpha(params, limit) if problem.alpha_is_free and params.alpha > limit else params


def _labels_matter(problem: Problem) -> bool:
    """Whether the fixed values tell the regimes apart."""
    held = problem.space.held
    alike = all(np.array_equal(v, np.roll(v, 1, axis=0), equal_nan=True) for v in (held.a, held.phi, held.sigma))
    return not (alike and np.isnan(held.r).all())


def _admit(problem: Problem, starts: Iterable[Params]) -> list[Params]:
    turns = range(problem.regimes if _labels_matter(problem) else 1)
    return [problem.with_held(rotate(start, turn)) for start in starts for turn in turns]


def _ranked(problem: Problem, peaks: Iterable[Peak]) -> list[Peak]:
    """The finite peaks, best first, without near copies. Spikes count only if there is nothing else."""
    finite = [peak for peak in peaks if np.isfinite(peak.value)]
    sound = [peak for peak in finite if not problem.is_spike(peak.params)]
    kept: list[Peak] = []
    for peak in sorted(sound or finite, key=lambda peak: -peak.value):
        if not any(_alike(peak.params, other.params) for other in kept):
            kept.append(peak)
    if not kept:
        raise TassError("No start gave a finite likelihood. Check the series for absurd values, and `fixed`.")
    return kept


def _alike(one: Params, other: Params) -> bool:
    if abs(np.log(one.cycle / other.cycle)) > 0.04:
        return False
    for turn in range(one.regimes):
        a, phi, sigma, durations = (np.roll(v, turn, axis=0) for v in (one.a, one.phi, one.sigma, one.durations))
        if (
            (np.abs(a - other.a) < 0.3 * sigma).all()
            and (np.abs(phi - other.phi) < 0.15).all()
            and (np.abs(np.log(sigma / other.sigma)) < 0.15).all()
            and (np.abs(durations - other.durations) < 0.04 * one.cycle).all()
        ):
            return True
    return False


def _search_grid(problem: Problem, start: Params | None = None) -> Grid:
    """On a long series, two regimes make do with few cells, and a slow clock with short moves."""
    if problem.is_long and problem.regimes == 2:
        return _COARSEST
    slow = problem.is_long and start is not None and longest_step(start.alpha, start.beta) < _SHORT_MOVE
    return Grid(SEARCH_CELLS, SEARCH_CELLS // (4 if slow else 2))


def _climb_all(problem: Problem, starts: Iterable[Params], steps: int, tolerance: float = _ROUGH) -> Task[list[Peak]]:
    resolved = [_resolved(problem, start, _search_grid(problem).cells, 1.0) for start in starts]
    return (yield [problem.climb(start, _search_grid(problem, start), steps, tolerance) for start in resolved])


def _scored(problem: Problem, starts: Iterable[Params]) -> Task[list[Peak]]:
    return (yield from _climb_all(problem, _admit(problem, starts), 1))


def _scored_after_ctl2(problem: Problem, starts: Iterable[Params]) -> Task[list[Peak]]:
    if problem.space.held.ar_order <= 1:
        starts = [peak.params for peak in (yield from _ctl2_peaks(problem, starts, 20))[: problem.regimes]]
    return (yield from _scored(problem, starts))


def _race(problem: Problem, scored: list[Peak], rounds: Sequence[tuple[int, int]]) -> Task[list[Peak]]:
    """Successive halving. Each round gives some steps to some of the best, and the rest drop out."""
    peaks = _ranked(problem, scored)
    for count, steps in rounds:
        chosen = [peak for peak in _varied(peaks, count) if not peak.converged]
        rest = [peak for peak in peaks if not any(peak is other for other in chosen)]
        peaks = _ranked(problem, [*rest, *(yield from _climb_all(problem, [p.params for p in chosen], steps))])
    return peaks


def _varied(peaks: list[Peak], count: int) -> list[Peak]:
    """The best few, of which the last has a cycle unlike the others' if any peak has."""
    chosen = peaks[: max(count - 1, 1)]
    others = peaks[len(chosen) :]
    unlike = [peak for peak in others if all(_differ(peak.params.cycle, c.params.cycle) for c in chosen)]
    return (chosen + (unlike or others))[:count]


def _differ(cycle: float, other: float) -> bool:
    return bool(max(cycle / other, other / cycle) > _SAME_CYCLE)


def _decode(problem: Problem, params: Params, grid: Grid) -> Task[np.ndarray]:
    return (yield from smoothed(params, problem.data, grid)).regimes.argmax(0)


def polish(problem: Problem, params: Params, max_steps: int = MAX_STEPS, tolerance: float = EXACT) -> Task[Peak]:
    """Climb the full likelihood, moving to a finer grid for as long as the clock asks for one."""
    grid, spent = problem.grid(params), 0
    for _ in range(10):
        start = _resolved(problem, params, grid.cells, 1.5)
        peak = yield from call(problem.climb(start, grid, max_steps - spent, tolerance))
        if not np.isfinite(peak.value):
            return peak
        spent += int(peak.steps)
        params = _resolved(problem, peak.params, grid.cells, _BEYOND)
        if problem.alpha_is_free:
            params = with_alpha(params, min(float(params.alpha), problem.steadiest(float(params.cycle))))
        wanted = problem.grid(params)
        moved = np.abs(params.r - start.r).max(initial=0) * grid.cells > 1.5
        outgrown = wanted.cells > grid.cells or not grid.reaches(params)
        if not (outgrown or moved) or problem.is_spike(params):
            return peak._replace(params=params)
        if spent >= max_steps:
            break
        grid = wanted if outgrown else grid
    return peak._replace(params=params, converged=np.array(False))


def _refolds(hints: Hints, fits: Iterable[tuple[Params, np.ndarray]], regimes: int) -> Iterable[Params]:
    for params, path in fits:
        phase = phase_of_path(path, params) if params.regimes > 1 else None
        if phase is not None:
            yield hints.starts.fold(phase, regimes)
            yield hints.starts.fold(phase / 2, regimes)
            if params.regimes == regimes - 1:
                yield from hints.starts.splits(path, params)


def _ctl2_peaks(problem: Problem, starts: Iterable[Params], most_steps: int) -> Task[list[Peak]]:
    """Peaks of CTL2. Alpha stays where each start has it, since CTL2 can hardly see it."""

    def climb_from(start: Params, steps: int) -> Task[Peak]:
        steady = problem.holding(alpha=start.alpha) if problem.alpha_is_free else problem
        return (yield from call(steady.climb(start, None, steps, _ROUGH)))

    peaks = _ranked(problem, (yield from gather(climb_from(start, 4) for start in _admit(problem, starts))))
    finalists = peaks[: 2 * problem.regimes - 2]
    return _ranked(problem, (yield from gather(climb_from(peak.params, most_steps) for peak in finalists)))


def search_full(problem: Problem, hints: Hints) -> Task[Found]:
    """The maximum of the full likelihood."""
    m, starts = problem.regimes, hints.starts
    if m == 1:
        return (yield from _single(problem, hints, Grid(2, 1)))
    peaks: list[Peak] = []
    finalists = _admit(problem, hints.given)
    if not hints.only_given:
        pool = [
            *starts.spectral(m, 3, (1, 2)),
            *_refolds(hints, ((f.params, f.path) for f in hints.simpler), m),
        ]
        scored = yield from gather([_scored(problem, pool), _scored_after_ctl2(problem, starts.clustered(m))])
        rounds = [(3, 4), (2, 14)] if m == 2 else [(2 * m + 2, 6), (m, 30)]
        peaks = yield from _race(problem, scored[0] + scored[1], rounds)
        path = yield from _decode(problem, peaks[0].params, _search_grid(problem))
        if fresh := [s for s in _refolds(hints, [(peaks[0].params, path)], m) if not _alike(s, peaks[0].params)]:
            again = yield from _race(problem, (yield from _scored(problem, fresh)), [(1, 4 if m == 2 else 25)])
            peaks = _ranked(problem, peaks + again)
        if peaks[0].params.cycle < FAST_CYCLE:
            slow = yield from _scored(problem, starts.spectral(m, 2, (1,), SLOWER * float(peaks[0].params.cycle)))
            peaks = _ranked(problem, peaks + (yield from _race(problem, slow, [(2, 20)])))
        if hints.against_one_regime and peaks[0].value < hints.to_beat - _HOPELESS:
            # The peaks of noise often have perfect clocks, which are slow to resolve and of no use.
            problem = replace(problem, finest=SEARCH_CELLS)
        if _is_weakly_pinned(peaks[0], hints):
            peaks = _ranked(problem, peaks + (yield from _scatter(problem, hints, peaks)))
        cells = _search_grid(problem).cells
        finalists += [_resolved(problem, peak.params, cells, _BEYOND) for peak in _contenders(peaks, cells)]
        finalists += yield from _repeats(problem, hints, peaks[0], finalists)
    polished = _ranked(problem, (yield from gather(_finish(problem, start, hints) for start in finalists)))
    best = polished[0]
    params = best.params if _labels_matter(problem) else canonical(best.params)
    path = yield from _decode(problem, params, _search_grid(problem))
    return Found(params, float(best.value), bool(best.converged), path, _rivals(params, peaks))


def _finish(problem: Problem, start: Params, hints: Hints) -> Task[Peak]:
    """Polish a finalist. One that cannot be chosen often lies on a long flat ridge, and gets fewer digits."""
    if problem.regimes > 2 and np.isfinite(hints.to_beat):
        peak = yield from polish(problem, start, hints.max_steps, _ROUGH / 4)
        if not peak.value > hints.to_beat - _HOPELESS:
            return peak
        start = peak.params
    return (yield from polish(problem, start, hints.max_steps))


def _is_weakly_pinned(best: Peak, hints: Hints) -> bool:
    """Whether a fit that matters gains so little over a simpler one that its best peak may be anywhere."""
    simpler = max((found.value for found in hints.simpler if found.params.regimes > 1), default=-np.inf)
    return bool(hints.to_beat - _HOPELESS < best.value < simpler + _WEAK_GAIN)


def _scatter(problem: Problem, hints: Hints, peaks: list[Peak]) -> Task[list[Peak]]:
    """A wider search, around the best peaks and the repeats of simpler fits."""
    starts = [start for peak in peaks[:2] for start in shaken(peak.params, 4)]
    starts += [start for base in _repeated(problem, hints) for start in shaken(base, 12)]
    warmed = yield from _climb_all(problem, _admit(problem, starts), 15)
    return (yield from _race(problem, warmed, [(10, 25), (4, 60)]))


def _repeated(problem: Problem, hints: Hints) -> list[Params]:
    m = problem.regimes
    bases = [found for found in hints.simpler if 1 < found.params.regimes < m and m % found.params.regimes == 0]
    return [hints.starts.repeated(found.path, found.params, m // found.params.regimes) for found in bases]


def _repeats(problem: Problem, hints: Hints, best: Peak, finalists: list[Params]) -> Task[list[Params]]:
    """Cycles made of a simpler fit's, repeated. Their parts differ little at first, so they skip the race."""
    cells = _search_grid(problem).cells
    peaks = yield from _climb_all(problem, _admit(problem, _repeated(problem, hints)), 40, _ROUGH / 20)
    return [
        _resolved(problem, peak.params, cells, _BEYOND)
        for peak in peaks
        if (peak.value > best.value - 1 or _is_unresolved(peak, cells))
        and np.isfinite(peak.value)
        and not any(_alike(peak.params, other) for other in finalists)
    ]


def _is_unresolved(peak: Peak, cells: int) -> bool:
    return bool(peak.params.alpha > steadiest_alpha(float(peak.params.cycle), cells))


def _contenders(peaks: list[Peak], cells: int) -> list[Peak]:
    """The peaks that a finer grid might yet put first. A clock at the coarse grid's limit has more to gain."""
    return [peak for peak in peaks if peak.value > peaks[0].value - (8 if _is_unresolved(peak, cells) else 1)][:3]


def _rivals(best: Params, peaks: list[Peak]) -> tuple[Rival, ...]:
    rivals: list[Rival] = []
    for peak in peaks:
        cycle = float(peak.params.cycle)
        if peak.steps > 1 and all(_differ(cycle, other) for other in [best.cycle, *(r.cycle for r in rivals)]):
            rivals.append(Rival(cycle, float(peaks[0].value - peak.value)))
    return tuple(rivals)


def _single(problem: Problem, hints: Hints, grid: Grid | None) -> Task[Found]:
    start = problem.with_held(hints.starts.single())
    peak = _ranked(problem, [(yield from call(problem.climb(start, grid, hints.max_steps, EXACT)))])[0]
    return Found(peak.params, float(peak.value), bool(peak.converged), np.zeros(len(problem.data.x), int))


def search_ctl2(problem: Problem, hints: Hints) -> Task[Found]:
    """The maximum of CTL2. Where that is flat in alpha, alpha comes from the decoded durations."""
    m, starts = problem.regimes, hints.starts
    if m == 1:
        return (yield from _single(problem, hints, None))
    pool = list(hints.given)
    if not hints.only_given:
        pool += [*starts.clustered(m), *starts.spectral(m, m - 1, (1,) if m == 2 else (1, 2))]
        pool += _refolds(hints, ((found.params, found.path) for found in hints.simpler), m)
    params = (yield from _ctl2_peaks(problem, pool, 60))[0].params
    params = params if _labels_matter(problem) else canonical(params)
    loose = with_alpha(params, min(float(params.alpha), 30 / float(params.cycle)))
    path = yield from _decode(problem, loose, _COARSEST)
    held = problem
    if problem.alpha_is_free:
        alpha = min(alpha_of_path(path, m) or float(params.alpha), problem.steadiest(float(params.cycle)) / 2)
        held, params = problem.holding(alpha=alpha), with_alpha(params, alpha)
    peak = yield from call(held.climb(params, None, hints.max_steps, EXACT))
    if held is not problem and params.durations.min() < _CTL2_SEES_ALPHA_BELOW:
        free = yield from call(problem.climb(peak.params, None, hints.max_steps, EXACT))
        # Each value is in three triples, so this is a likelihood ratio test at about 5%.
        if free.value > peak.value + 3 * 1.92:
            held, peak = problem, free
    turn = 0 if _labels_matter(problem) else int(np.argmin(peak.params.a))
    params, path = rotate(peak.params, turn), (path - turn) % m
    return Found(params, float(peak.value), bool(peak.converged), path, alpha_from_durations=held is not problem)
