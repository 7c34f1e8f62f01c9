"""A labelled model refitted without each block of spells, and what those fits predict in the block."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tass_jax._fit.problem import Problem
from tass_jax._fit.sharpening import BLOCKS, Plan, make_plan
from tass_jax._fit.tracking import PhaseAt, Tracker
from tass_jax._model.params import Params
from tass_jax._model.series import Data
from tass_jax._runtime.threads import in_parallel

MOST_ROWS = 20_000  # the latest labelled ones are judged
_MANY_SPELLS = 60  # with more, two refits do, each without every other block
_STEPS, _TOLERANCE = 10, 0.3
_RUN_IN = 3  # cycles filtered before a block


def _by_regime(tracker: Tracker, laws: np.ndarray) -> np.ndarray:
    return laws.sum(1) @ tracker.clock.member(tracker.passes.counts, tracker.grid, 1).T


def regime_chances(tracker: Tracker, data: Data) -> np.ndarray:
    """(rows, m) given each row and earlier ones."""
    return np.vstack([_by_regime(tracker, laws) for _, laws in tracker.laws(data)])


def joint_laws(tracker: Tracker, data: Data, rows: np.ndarray, horizon: int, phase_at: PhaseAt) -> np.ndarray:
    """(rising rows, m, horizon + 1) the law of the regime and the wait, with all longer waits in the last cell."""
    parts, begin = [], 0
    for _, laws in tracker.laws(data):
        if len(inside := rows[(rows >= begin) & (rows < begin + len(laws))]):
            now = laws[inside - begin]
            waits = tracker.clock.first_waits([tracker.belief(now)], partial(phase_at, inside), horizon)
            parts.append(np.dstack([waits, np.maximum(_by_regime(tracker, now) - waits.sum(2), 0)]))
        begin += len(laws)
    return np.concatenate(parts)


def without_labels(data: Data) -> Data:
    return data._replace(label=np.full_like(data.label, -1))


def _phase_at(phase: np.ndarray, period: float | None, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (phase[rows, None] + steps / (period or np.inf)) % 1


@dataclass(frozen=True)
class HeldOut:
    data: Data
    first_row: int  # of `data` among all the rows
    plan: Plan
    fits: list[Tracker]  # without each block
    _unchanged: dict[bool, np.ndarray] = field(default_factory=dict)

    def laws(self, hidden: bool, change: Callable[[Params], Params] | None = None) -> np.ndarray:
        """`joint_laws` at the plan's origins, with the labels shown or hidden, and the parameters changed if asked."""
        if change is None and hidden in self._unchanged:
            return self._unchanged[hidden]
        origins, data = self.plan.origins, without_labels(self.data) if hidden else self.data
        laws = np.empty((len(origins.row), self.fits[0].params.regimes, self.plan.horizon + 1))

        def fill(block: int) -> None:
            fit, rows = self.fits[block], origins.row[origins.block == block]
            begin = max(rows[0] - int(_RUN_IN * self.plan.cycle), 0)
            part, tracker = data.rows(begin, rows[-1] + 1), Tracker(change(fit.params), fit.grid) if change else fit
            ahead = partial(_phase_at, part.phase, fit.params.period)
            laws[origins.block == block] = joint_laws(tracker, part, rows - begin, self.plan.horizon, ahead)

        in_parallel(fill, np.unique(origins.block))
        return laws if change else self._unchanged.setdefault(hidden, laws)


def held_out(problem: Problem, params: Params, refit: bool) -> HeldOut | None:
    """None if the spells are too few. Without `refit`, the parameters stay those that saw every block."""
    end = int(np.flatnonzero(problem.data.label >= 0)[-1]) + 1
    begin = max(end - max(MOST_ROWS, int(30 * params.cycle)), 0)
    data, grid = problem.data.rows(begin, end), problem.grid(params)
    if (plan := make_plan(data.label, data.time, params.regimes)) is None:
        return None

    groups = BLOCKS if plan.spells.whole.sum() <= _MANY_SPELLS else 2

    def without(group: int) -> Tracker:
        out = (plan.block >= 0) & (plan.block % groups == group)
        rest = data._replace(x=np.where(out[:, None], np.nan, data.x), label=np.where(out, -1, data.label))
        peak = Problem(rest, problem.space, margin=1e-3).optimise(params, grid, _STEPS, _TOLERANCE)
        return Tracker(peak.params if np.isfinite(peak.value) else params, grid)

    fits = in_parallel(without, range(groups)) if refit else [Tracker(params)]
    return HeldOut(data, begin, plan, [fits[block % len(fits)] for block in range(BLOCKS)])
