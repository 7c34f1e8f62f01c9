"""A random survival forest: the Kaplan-Meier curve of the past origins that share a moment's leaves."""

from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.laws import to_hazards
from tass_jax._predictor.task import Query, Task
from tass_jax._predictor.trees import Neighbours, indicators


def _target(task: Task) -> np.ndarray:
    """What the trees split on: whether the ending came soon, in the middle or late, as means over runs of knots."""
    shares = task.knot_weights * task.come.var(0) + 1e-12
    run = ((shares.cumsum() - shares / 2) / shares.sum() * tuning.FOREST_TARGETS).astype(int)
    member = np.eye(tuning.FOREST_TARGETS)[run] * task.knot_weights[:, None]
    return np.asarray(task.come @ (member / np.sqrt(member.sum(0) + 1e-12)))


class Forest(NamedTuple):
    neighbours: Neighbours
    band: np.ndarray  # (origins,) the knot by which each one's episode ended, or the last that an open one outlasted
    ended: np.ndarray

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        query, outcomes = task.query, task.outcomes
        if outcomes.endings < tuning.LEAST_FOR_LEARNERS:
            return None
        neighbours = Neighbours.learn(query.with_cues(), _target(task), outcomes.episode, outcomes.fold)
        by, past = (np.searchsorted(query.knots[:-1], outcomes.wait, side) for side in ("left", "right"))
        forest = cls(neighbours, np.where(outcomes.ended, by, past - 1).astype(np.int16), outcomes.ended)
        return forest, _kaplan_meier(neighbours.held_out_mean(outcomes.fold, forest._outcomes(query)), query)

    def _outcomes(self, query: Query) -> Any:
        return indicators(self.band + len(query.knots) * ~self.ended, 2 * len(query.knots))

    def cdf(self, query: Query) -> np.ndarray:
        return _kaplan_meier(self.neighbours.mean(query.with_cues(), self._outcomes(query)), query)


def _kaplan_meier(shares: np.ndarray, query: Query) -> np.ndarray:
    """From the neighbours' shares that ended and were lost at each knot. With few left, the base's hazard holds."""
    ended, lost = np.hsplit(shares, 2)
    at_risk, usual = (ended + lost)[:, ::-1].cumsum(1)[:, ::-1], -np.expm1(-to_hazards(query.base))
    return 1 - np.cumprod(1 - (ended + tuning.FOREST_PULL * usual) / (at_risk + tuning.FOREST_PULL), axis=1)
