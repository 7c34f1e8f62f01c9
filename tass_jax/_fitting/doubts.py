"""Reasons to doubt a fit, each with what to do about it."""

from collections.abc import Iterator

import numpy as np

from tass_jax._core.arrays import runs
from tass_jax._core.emissions.autoregression import predict
from tass_jax._core.emissions.base import along, shift
from tass_jax._core.parametrisation import unpacked
from tass_jax._core.params import channels_of
from tass_jax._fitting.problem import Problem
from tass_jax._fitting.search import FAST_CYCLE, SLOWER, Found
from tass_jax._fitting.settings import Doubt

_DISTRUST = "The dates are not to be trusted."
_LEAST_CYCLES = 3.0
_RAGGED_SPREAD = 0.5  # of a cycle's length, relative to its mean
_RESOLVED_SPREAD = 1.0  # steps of spread in a cycle, below which a clock counts as exact
_OUTLIER_SIGMAS = 6.0
_UNIT_ROOT_T = -3.43  # the 1% point of the Dickey-Fuller statistic
_CLOSE_RIVAL = 2.0  # in log-likelihood


def fit_doubts(problem: Problem, found: Found, cycle_given: bool) -> tuple[Doubt, ...]:
    """What is wrong with one fit, taken alone."""
    doubts = list(search_doubts(problem, found, cycle_given))
    # Among several channels, one that misbehaves need not spoil the dates.
    if found.params.families == ("normal",):
        doubts += [*_drift(problem, found), *_odd_values(problem, found)]
    return (*doubts, *_clock(problem, found)) if problem.regimes > 1 else tuple(doubts)


def search_doubts(problem: Problem, found: Found, cycle_given: bool) -> Iterator[Doubt]:
    params, (low, high) = found.params, problem.cycle_range
    if not found.converged:
        yield Doubt(
            "The optimiser did not converge: it reached its step limit or stalled. "
            f"{_DISTRUST} Raise max_steps, give a cycle range, or use fewer regimes."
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
            f"regimes. {_DISTRUST} Use a tool for past change-points, or a longer series."
        )
    elif cycles < _LEAST_CYCLES:
        yield Doubt(
            f"The series holds only about {cycles:.1f} cycles, and three or more are needed to learn how "
            f"regular they are. {_DISTRUST} Use a longer series."
        )
    if params.beta**-0.5 > _RAGGED_SPREAD:
        yield Doubt(
            f"The fitted clock is too ragged: a cycle's length varies by about {params.beta**-0.5:.0%}, so changes "
            f"come almost at random, and the fitted durations mean little. {_DISTRUST} A Markov-switching model "
            "suits such a series."
        )
    if params.cycle < 2 * problem.regimes + 2:
        yield Doubt(
            f"The fitted clock is too fast: a cycle of {params.cycle:.1f} steps describes a mixture of noises, "
            f"not regimes. {_DISTRUST} Try noise='t', a cycle range, or finer data."
        )


def _drift(problem: Problem, found: Found) -> Iterator[Doubt]:
    params, present, units = found.params, problem.data.observed, unpacked(problem.space.units[0])
    shifts = shift(channels_of(params)[0][1], problem.data.inputs)
    level = (problem.data.x[:, 0] - shifts - units.centre)[present] / units.scale
    memory = params.phi.reshape(params.regimes, params.ar_order).sum(1)
    if memory.max() > 0.98 or (memory.max() > 0.88 and _slope_t(level[:-1], np.diff(level)) > _UNIT_ROOT_T):
        yield Doubt(
            f"The series wanders like a random walk or a trend (phi is near 1, at {memory.max():.3f}), so its levels "
            f"are not pinned down. {_DISTRUST} Try trend=True, or fit the series' differences."
        )
    elif params.trend is None:
        time = np.flatnonzero(present) * 1.0
        rest = level - (params.a[found.path[present]] - units.centre) / units.scale
        t_whole, t_rest = abs(_slope_t(time, level)), abs(_slope_t(time, rest))
        persistence = np.sqrt((1 + max(memory.max(), 0)) / max(1 - memory.max(), 0.02))
        if t_whole**2 > len(level) / 4 and t_rest > 4 * min(persistence, 3):
            yield Doubt(f"The series has a trend, which this model lacks. {_DISTRUST} Refit with trend=True.")


def _slope_t(x: np.ndarray, y: np.ndarray) -> float:
    """The t statistic of a least-squares slope."""
    x, y = x - x.mean(), y - y.mean()
    correlation = x @ y / max(np.sqrt((x @ x) * (y @ y)), 1e-300)
    return float(correlation * np.sqrt((len(x) - 2) / max(1 - correlation**2, 1e-12)))


def _odd_values(problem: Problem, found: Found) -> Iterator[Doubt]:
    params, x, path = found.params, problem.data.x[:, 0], found.path
    bounds = np.r_[0, runs(x), len(x)]
    lengths = np.diff(bounds)
    stuck, tied = int(lengths.max()), (lengths > 1).sum() > 0.05 * len(lengths)
    collapsed = np.flatnonzero(
        (params.sigma < 1.5 * unpacked(problem.space.units[0]).floor) & np.isnan(problem.space.held.sigma)
    )
    if len(collapsed):
        yield Doubt(
            f"The variance of regime {collapsed[0]} collapsed to its floor: it fits constant or tied values. "
            f"{_DISTRUST} If those are faulty readings, mark them missing."
        )
    elif stuck >= (30 if tied else 8):
        yield Doubt(
            f"The series is constant for {stuck} steps from position {bounds[lengths.argmax()]}, which distorts "
            "the variances. If the readings were stuck, mark them missing."
        )
    counts = np.bincount(path[~np.isnan(x)], minlength=problem.regimes)
    if counts.min() < max(4, 0.004 * len(x)) or problem.is_spike(params):
        yield Doubt(
            f"Regime {counts.argmin()} holds only {counts.min()} observation(s), so it may be fitting outliers. "
            f"{_DISTRUST} Use fewer regimes or noise='t', or mark the outliers missing."
        )
    emission, p = channels_of(params)[0]
    cases, at, filled = along(emission, p, x, problem.data.inputs, path, np.full(len(x), 0.5))
    errors = np.abs((filled - (law := predict(cases, at)).mean) / law.scale)[:, 0] * ~np.isnan(x)
    if params.nu is None and errors.max() > _OUTLIER_SIGMAS:
        yield Doubt(
            f"The value at position {errors.argmax()} is an outlier, {errors.max():.0f} standard deviations from its "
            "regime, and may distort the fit. Mark it missing, or refit with noise='t'.",
            serious=bool(errors.max() ** 2 > counts[path[errors.argmax()]] / 4),
        )


def comparison_doubts(regimes: int, fits: dict[int, tuple[float, Found]], single_bic: float) -> tuple[Doubt, ...]:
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
                f"{_DISTRUST} Use regimes={best} or 'auto'.",
                of_choice=True,
            )
        )
    cycle = float(found.params.cycle)

    def hides_slow_regimes(other: float, other_bic: float) -> bool:
        return cycle < FAST_CYCLE and other > SLOWER * cycle and other_bic < single_bic

    rivals = [
        (float(rival.params.cycle), regimes, rival.shortfall)
        for rival in found.rivals
        if rival.shortfall < _CLOSE_RIVAL or hides_slow_regimes(float(rival.params.cycle), bic + 2 * rival.shortfall)
    ]
    rivals += [
        (float(other.params.cycle), m, found.value - other.value)
        for m, (other_bic, other) in fits.items()
        if 1 < m < regimes and hides_slow_regimes(float(other.params.cycle), other_bic)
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
