"""A labelled model refitted without each block of spells, and what those fits predict in the block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tass_jax._core.params import Params
from tass_jax._core.series import Data
from tass_jax._fitting.problem import Problem
from tass_jax._fitting.sharpening import BLOCKS, Plan, make_plan
from tass_jax._fitting.tracking import PhaseAt, Tracker, first_waits
from tass_jax._runtime.threads import in_parallel

MOST_ROWS = 20_000  # the latest labelled ones are judged
_MANY_SPELLS = 300  # with more, leaving some out would change nothing
_STEPS, _TOLERANCE = 12, 0.2
_RUN_IN = 4  # cycles filtered before a block


def regime_chances(tracker: Tracker, data: Data) -> np.ndarray:
    """(rows, m) given each row and earlier ones."""
    inside = tracker.clock.member(tracker.passes.counts, tracker.grid, 1)
    return np.vstack([law.sum(1) @ inside.T for _, law in tracker.laws(data)])


def joint_laws(tracker: Tracker, data: Data, rows: np.ndarray, horizon: int, phase_at: PhaseAt) -> np.ndarray:
    """(rows, m, horizon + 1) the law of the regime and the wait, with all longer waits in the last cell."""
    waits = first_waits([tracker], data, rows, horizon, phase_at)
    return np.dstack([waits, np.maximum(regime_chances(tracker, data)[rows] - waits.sum(2), 0)])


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

    def laws(self, hidden: bool, change: Callable[[Params], Params] | None = None) -> np.ndarray:
        """`joint_laws` at the plan's origins, with the labels shown or hidden, and the parameters changed if asked."""
        origins, data = self.plan.origins, without_labels(self.data) if hidden else self.data
        laws = np.empty((len(origins.row), self.fits[0].params.regimes, self.plan.horizon + 1))

        def fill(block: int) -> None:
            fit, rows = self.fits[block], origins.row[origins.block == block]
            begin = max(rows[0] - int(_RUN_IN * self.plan.cycle), 0)
            part, tracker = data.rows(begin, rows[-1] + 1), Tracker(change(fit.params), fit.grid) if change else fit
            ahead = partial(_phase_at, part.phase, fit.params.period)
            laws[origins.block == block] = joint_laws(tracker, part, rows - begin, self.plan.horizon, ahead)

        in_parallel(fill, np.unique(origins.block))
        return laws


def held_out(problem: Problem, params: Params, refit: bool) -> HeldOut | None:
    """None if the spells are too few. Without `refit`, the parameters stay those that saw every block."""
    end = int(np.flatnonzero(problem.data.label >= 0)[-1]) + 1
    begin = max(end - max(MOST_ROWS, int(30 * params.cycle)), 0)
    data, grid = problem.data.rows(begin, end), problem.grid(params)
    if (plan := make_plan(data.label, data.time, params.regimes)) is None:
        return None

    def without(block: int) -> Tracker:
        out = plan.block == block
        rest = data._replace(x=np.where(out[:, None], np.nan, data.x), label=np.where(out, -1, data.label))
        peak = Problem(rest, problem.space).climb(params, grid, _STEPS, _TOLERANCE)
        return Tracker(peak.params if np.isfinite(peak.value) else params, grid)

    refit = refit and plan.spells.whole.sum() <= _MANY_SPELLS
    return HeldOut(data, begin, plan, in_parallel(without, range(BLOCKS)) if refit else [Tracker(params)] * BLOCKS)
