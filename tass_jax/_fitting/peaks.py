"""Comparing peaks of a likelihood, and racing starts towards them."""

from collections.abc import Iterable, Sequence

import numpy as np

from tass_jax._core.clocks.base import Grid
from tass_jax._core.params import Params, channels_of
from tass_jax._errors import TassError
from tass_jax._fitting.fixed import imposed, tell_regimes_apart
from tass_jax._fitting.problem import ROUGH, SEARCH_CELLS, Peak, Problem
from tass_jax._runtime.threads import in_parallel

COARSEST = Grid(32, 16)
_SAME_CYCLE = 1.3  # fits whose cycles differ by more than this factor are rivals


def admitted(problem: Problem, starts: Iterable[Params]) -> list[Params]:
    """Starts with the fixed values imposed, in every rotation if those tell the regimes apart."""
    turns = range(problem.regimes if tell_regimes_apart(problem.space.held) else 1)
    return [imposed(problem.space, start.rotated(turn)) for start in starts for turn in turns]


def ranked(problem: Problem, peaks: Iterable[Peak]) -> list[Peak]:
    """The finite peaks, best first, without near copies. Spikes count only if there is nothing else."""
    finite = [peak for peak in peaks if np.isfinite(peak.value)]
    sound = [peak for peak in finite if not problem.is_spike(peak.params)]
    kept: list[Peak] = []
    for peak in sorted(sound or finite, key=lambda peak: -peak.value):
        if not any(alike(peak.params, other.params) for other in kept):
            kept.append(peak)
    if not kept:
        raise TassError("No start gave a finite likelihood. Check the series for absurd values, and `fixed`.")
    return kept


def alike(one: Params, other: Params) -> bool:
    """Whether two parameter values are nearly the same, in some rotation."""
    if abs(np.log(one.cycle / other.cycle)) > 0.04:
        return False
    m = one.regimes
    turns = (np.arange(m) + np.arange(m)[:, None]) % m
    near = np.abs(one.durations[turns] - other.durations) < 0.04 * one.cycle
    for (_, p), (_, q) in zip(channels_of(one), channels_of(other), strict=True):
        near &= np.abs(p.a[turns] - q.a) < 0.3 * (1.0 if q.sigma is None else q.sigma)
        near &= True if p.phi is None else (np.abs(p.phi[turns] - q.phi) < 0.15).reshape(m, m, q.phi.size // m).all(-1)
        near &= True if p.sigma is None else np.abs(np.log(p.sigma[turns] / q.sigma)) < 0.15
    return bool(near.all(1).any())


def differ(cycle: float, other: float) -> bool:
    return bool(max(cycle / other, other / cycle) > _SAME_CYCLE)


def search_grid(problem: Problem) -> Grid:
    """On a long series, two regimes make do with few cells."""
    return COARSEST if problem.is_long and problem.regimes == 2 else Grid(SEARCH_CELLS, SEARCH_CELLS // 2)


def climbed(problem: Problem, starts: Iterable[Params], steps: int, tolerance: float = ROUGH) -> list[Peak]:
    """Each start after so many steps on the coarse grid. With 0 steps they are only scored."""

    def one(start: Params) -> Peak:
        grid = search_grid(problem)
        start = problem.resolved(start, grid.cells, 1.0)
        return problem.climb(start, grid, steps, tolerance) if steps else problem.score(start, grid)

    return in_parallel(one, list(starts))


def race(
    problem: Problem, starts: Iterable[Params], rounds: Sequence[tuple[int, int]], head_start: int = 0
) -> list[Peak]:
    """Successive halving. Each round gives some steps to some of the best, and the rest drop out."""
    starts = admitted(problem, starts)
    peaks = ranked(problem, climbed(problem, starts, head_start)) if starts else []
    for count, steps in rounds if peaks else ():
        chosen = [peak for peak in _varied(peaks, count) if not peak.converged]
        rest = [peak for peak in peaks if not any(peak is other for other in chosen)]
        peaks = ranked(problem, [*rest, *climbed(problem, [peak.params for peak in chosen], steps)])
    return peaks


def _varied(peaks: list[Peak], count: int) -> list[Peak]:
    """The best few, of which the last has a cycle unlike the others' if any peak has."""
    chosen = peaks[: max(count - 1, 1)]
    others = peaks[len(chosen) :]
    unlike = [peak for peak in others if all(differ(peak.params.cycle, c.params.cycle) for c in chosen)]
    return (chosen + (unlike or others))[:count]
