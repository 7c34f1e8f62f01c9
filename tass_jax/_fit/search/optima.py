"""Comparing optima of a likelihood, and racing starts towards them."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.fixed import imposed, tell_regimes_apart
from tass_jax._fit.optimiser import Enough
from tass_jax._fit.problem import GUESS_MARGIN, ROUGH, SEARCH_CELLS, Optimum, Problem
from tass_jax._model.clocks.base import Grid
from tass_jax._model.parametrisation import constrained
from tass_jax._model.params import Params, channels_of
from tass_jax._runtime.threads import in_parallel

COARSEST = Grid(32, 16)
BLUR_GAIN = 8.0  # the log-likelihood that a finer grid may add to a steady clock's optimum
_IN_TOUCH = 2.5  # a run that may end this near the leader goes on
_REACH = 8.0  # how many times the rise that the optimiser expects may yet come
_SAME_CYCLE = 1.3  # fits whose cycles differ by more than this factor are rivals


def admitted(problem: Problem, starts: Iterable[Params]) -> list[Params]:
    """Starts with the fixed values imposed, in every rotation if those tell the regimes apart."""
    if problem.holds_nothing:
        low, high = problem.cycle_range
        return [start if low <= start.cycle <= high else imposed(problem.space, start) for start in starts]
    turns = range(problem.regimes if tell_regimes_apart(problem.space.held) else 1)
    return [imposed(problem.space, start.rotated(turn)) for start in starts for turn in turns]


def first_regime(problem: Problem, params: Params) -> int:
    """The one to number 0: that of the lowest level, unless the fixed values set the numbering."""
    return int(np.argmin(params.a)) if problem.holds_nothing or not tell_regimes_apart(problem.space.held) else 0


def ranked(problem: Problem, optima: Iterable[Optimum]) -> list[Optimum]:
    """The finite optima, best first, without near copies. Spikes count only if there is nothing else."""
    finite = [optimum for optimum in optima if np.isfinite(optimum.value)]
    sound = [optimum for optimum in finite if not problem.is_spike(optimum.params)]
    kept: list[Optimum] = []
    for optimum in sorted(sound or finite, key=lambda optimum: -optimum.value):
        if not any(alike(optimum.params, other.params) for other in kept):
            kept.append(optimum)
    if not kept:
        raise TassError("No start gave a finite likelihood. Check the series for absurd values, and `fixed`.")
    return kept


@lru_cache(512)  # a race ranks the same optima again and again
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


def is_blurred(problem: Problem, params: Params) -> bool:
    """Whether a clock is steadier than the coarse grid resolves. A finer grid may then gain a good deal."""
    return bool(params.alpha > problem.steadiest(params, search_grid(problem).cells))


def _outrun(problem: Problem, start: Params, leader: Optimum) -> Enough:
    """The test that a run cannot catch the leader, or has come from afar only to follow it."""
    from_afar = differ(start.cycle, leader.params.cycle)

    def test(vector: np.ndarray, value: float, gain: float) -> bool:
        out_of_reach = leader.value - (value + _REACH * gain)
        if value > leader.value - _IN_TOUCH or not (from_afar or out_of_reach > _IN_TOUCH):
            return False
        params = constrained(problem.space, vector)
        follows = from_afar and not differ(params.cycle, leader.params.cycle)
        return follows or out_of_reach > (BLUR_GAIN if is_blurred(problem, params) else _IN_TOUCH)

    return test


def optimised(
    problem: Problem, starts: Iterable[Params], steps: int, tolerance: float = ROUGH, leader: Optimum | None = None
) -> list[Optimum]:
    """Each start after so many steps on the coarse grid, or fewer if the leader outruns it. 0 steps only score it."""

    def one(start: Params) -> Optimum:
        grid = search_grid(problem)
        start = problem.resolved(start, grid.cells, 1.0)
        if not steps:
            return problem.score(start, grid)
        optimum = problem.optimise(
            start, grid, steps, tolerance, leader and _outrun(problem, start, leader), margin=GUESS_MARGIN
        )
        return optimum._replace(retired=optimum.converged or optimum.steps < steps)

    return in_parallel(one, list(starts))


def race(
    problem: Problem,
    starts: Iterable[Params],
    rounds: Sequence[tuple[int, int]],
    leader: Optimum | None = None,
    head_start: int = 0,
) -> list[Optimum]:
    """Successive halving. Each round gives some steps to some of the best, and the rest drop out.

    `leader` is the best of earlier races. In each round the first two set the pace for the others.
    """
    starts = admitted(problem, starts)
    optima = ranked(problem, optimised(problem, starts, head_start, leader=leader)) if starts else []
    for count, steps in rounds if optima else ():
        chosen = [optimum for optimum in _varied(optima, count) if not optimum.retired]
        for heat in filter(None, (chosen[:2], chosen[2:])):
            ahead = leader if leader and leader.value > optima[0].value else optima[0]
            rest = [optimum for optimum in optima if not any(optimum is other for other in heat)]
            optima = ranked(
                problem, rest + optimised(problem, [optimum.params for optimum in heat], steps, leader=ahead)
            )
    return optima


def _varied(optima: list[Optimum], count: int) -> list[Optimum]:
    """The best few, of which the last has a cycle unlike the others' if any optimum has."""
    chosen = optima[: max(count - 1, 1)]
    others = optima[len(chosen) :]
    unlike = [optimum for optimum in others if all(differ(optimum.params.cycle, c.params.cycle) for c in chosen)]
    return (chosen + (unlike or others))[:count]
