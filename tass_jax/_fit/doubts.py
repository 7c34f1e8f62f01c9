"""Reasons to doubt a fit, each with what to do about it."""

from collections.abc import Iterator

import numpy as np

from tass_jax._fit.problem import Problem
from tass_jax._fit.search.stages import SLOWER, Found
from tass_jax._fit.settings import Doubt
from tass_jax._fit.tracking import Tracker, first_waits
from tass_jax._fit.value_doubts import DISTRUST, value_doubts
from tass_jax._model.arrays import runs
from tass_jax._model.params import Params
from tass_jax._model.series import Data

_LEAST_CYCLES = 3.0
_RAGGED_SPREAD = 0.5  # of a cycle's length, relative to its mean
_RESOLVED_SPREAD = 1.0  # steps of spread in a cycle, below which a clock counts as exact
_CLOSE_RIVAL = 2.0  # in log-likelihood


def fit_doubts(problem: Problem, found: Found, cycle_given: bool) -> tuple[Doubt, ...]:
    """What is wrong with one fit, taken alone."""
    doubts = [*search_doubts(problem, found, cycle_given), *value_doubts(problem, found.params, found.path)]
    return (*doubts, *_clock(problem, found)) if problem.regimes > 1 else tuple(doubts)


def search_doubts(problem: Problem, found: Found, cycle_given: bool) -> Iterator[Doubt]:
    params, (low, high) = found.params, problem.cycle_range
    if not found.converged:
        yield Doubt(
            "The optimiser did not converge: it reached its step limit or stalled. "
            f"{DISTRUST} Raise max_steps, give a cycle range, or use fewer regimes."
        )
    if problem.regimes == 1:
        return
    if cycle_given and low < high and min(params.cycle - low, high - params.cycle) < 0.01 * (high - low):
        yield Doubt(f"The fitted cycle, {params.cycle:.4g} steps, is at the edge of the range given. Widen `cycle`.")
    if found.alpha_from_durations:
        yield Doubt(
            f"CTL2 is flat in alpha, so alpha is held at {params.alpha:.3g}, from the spread of the decoded "
            "durations, and has no standard error. The intervals' widths rest on it: prefer method='mle'.",
            serious=False,
        )
    elif params.alpha > 0.9 * (steadiest := problem.steadiest(params)):
        if params.cycle / steadiest > _RESOLVED_SPREAD**2:
            yield Doubt(
                f"The clock may be steadier than the grid can follow at this length and cycle (alpha is at its "
                f"limit, {steadiest:.3g}), so the intervals may be too wide. Resample to fewer steps a cycle.",
                serious=False,
            )
        elif problem.alpha_is_free:
            yield Doubt(
                f"The clock runs like an exact calendar: alpha is at its upper limit, {params.alpha:.4g}, and has no "
                "standard error. The intervals assume that it stays as regular.",
                serious=False,
            )


def _clock(problem: Problem, found: Found) -> Iterator[Doubt]:
    params, changes = found.params, len(runs(found.path[problem.data.observed]))
    cycles = min(problem.span / params.cycle, (changes + 1) / problem.regimes)
    if changes < problem.regimes:
        yield Doubt(
            f"The series shows {'a single break' if changes == 1 else 'no repeated change'}, not a cycle of "
            f"regimes. {DISTRUST} Use a tool for past change-points, or a longer series."
        )
    elif cycles < _LEAST_CYCLES:
        yield Doubt(
            f"The series holds only about {cycles:.1f} cycles, and three or more are needed to learn how "
            f"regular they are. {DISTRUST} Use a longer series."
        )
    if params.beta**-0.5 > _RAGGED_SPREAD:
        yield Doubt(
            f"The fitted clock is too ragged: a cycle's length varies by about {params.beta**-0.5:.0%}, so changes "
            f"come almost at random, and the fitted durations mean little. {DISTRUST} A Markov-switching model "
            "suits such a series."
        )
    if params.ar_order == 1 and ((params.durations < 1.5) & (params.phi < -0.7)).any():
        yield Doubt(
            "A regime lasts about one step and mirrors the value before it, so it stands for the jumps between two "
            f"levels, which the other regimes have merged. {DISTRUST} Refit with ar_order=0."
        )
    if _is_too_fast(params):
        yield Doubt(
            f"The fitted clock is too fast: a cycle of {params.cycle:.1f} steps describes a mixture of noises, "
            f"not regimes. {DISTRUST} Try noise='t', a cycle range, or finer data."
        )


def _is_too_fast(params: Params) -> bool:
    return bool(params.cycle < 2 * params.regimes + 2)


def _answers_differ(data: Data, found: Found, rival: Params) -> bool:
    """Whether a rival dates the past changes, or expects the next one, elsewhere."""
    tracker, near = Tracker(rival), max(0.1 * float(found.params.cycle), 1.0)
    ours, theirs = runs(found.path), runs(tracker.hindsight(data).path)
    if len(ours) != len(theirs) or (np.abs(ours - theirs) > near).any():
        return True
    last, horizon = np.array([len(data.x) - 1]), int(3 * max(rival.cycle, found.params.cycle))
    medians = [
        (np.cumsum(first_waits([one], data, last, horizon, lambda rows, steps: 0.0 * steps)[0].sum(0)) < 0.5).sum()
        for one in (tracker, Tracker(found.params))
    ]
    return bool(abs(medians[0] - medians[1]) > near)


def comparison_doubts(
    data: Data, regimes: int, fits: dict[int, tuple[float, Found]], single_bic: float
) -> tuple[Doubt, ...]:
    """What the other fits say against the one with this many regimes. `fits` holds each one's BIC."""
    if regimes == 1:
        return ()
    doubts, (bic, found) = [], fits[regimes]
    simpler = {1: single_bic} | {m: other for m, (other, _) in fits.items() if m < regimes}
    best = min(simpler, key=simpler.__getitem__)
    if simpler[best] < bic:
        doubts.append(
            Doubt(
                f"The data does not support {regimes} regimes: BIC prefers {best}, by {bic - simpler[best]:.1f}. "
                f"{DISTRUST} Use regimes={best} or 'auto'.",
                of_choice=True,
            )
        )
    cycle = float(found.params.cycle)

    def is_hidden(other: Params, other_bic: float) -> bool:
        """Whether these are slow regimes, which a mixture of noises outscores."""
        return _is_too_fast(found.params) and other.cycle > SLOWER * cycle and other_bic < single_bic

    rivals = [
        (float(rival.params.cycle), regimes, rival.shortfall)
        for rival in found.rivals
        if is_hidden(rival.params, bic + 2 * rival.shortfall)
        or (rival.shortfall < _CLOSE_RIVAL and not doubts and _answers_differ(data, found, rival.params))
    ]
    rivals += [
        (float(other.params.cycle), m, found.value - other.value)
        for m, (other_bic, other) in fits.items()
        if 1 < m < regimes and is_hidden(other.params, other_bic)
    ]
    for other, m, shortfall in rivals[:2]:
        doubts.append(
            Doubt(
                f"A rival fit has a cycle of {other:.3g} steps, against this one's {cycle:.3g}, and scores "
                f"{abs(shortfall):.1f} lower. Compare both with the plot: {_option(cycle)} picks this fit, and "
                f"{_option(other)}{'' if m == regimes else f' with regimes={m}'} picks the rival.",
                of_choice=True,
            )
        )
    return tuple(doubts)


def _option(cycle: float) -> str:
    return f"cycle=({max(cycle / 1.14, 2):.4g}, {cycle * 1.14:.4g})"
