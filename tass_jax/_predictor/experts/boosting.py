"""Gradient boosting of the log odds that the episode has ended, from the pool of the earlier stages.

Each leaf holds a smooth curve over the wait, so one tree serves every horizon. A booster is grown without each fold,
and the expert is their average.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.experts.log_odds import Marks, from_log_odds, log_odds
from tass_jax._predictor.task import Query, Task
from tass_jax._predictor.trees import Trees, coded, grow, indicators, some_episodes


def _boosted(task: Task, x: np.ndarray, marks: Marks, out: int) -> tuple[list[Any], list[np.ndarray], np.ndarray]:
    """Without one fold: the trees, their (nodes, curves) values, and the sum of those at every origin."""
    outcomes, rng, basis = task.outcomes, np.random.RandomState(out), marks.basis[marks.knot].astype(np.float32)
    start, come = log_odds(task.query.base[:, marks.knot]).astype(np.float32), task.come[:, marks.knot]
    to_curves = (basis * marks.weight[:, None] / (marks.weight @ basis + 1e-9)).astype(np.float32)
    leaf = max(tuning.BOOSTING_LEAF, len(x) // outcomes.endings)  # no smaller than an episode
    rounds, splitter, features = tuning.REGULAR_BOOSTING if task.query.seen.regular else tuning.UNEVEN_BOOSTING
    shape = {"min_samples_leaf": leaf, "max_features": features, "max_depth": tuning.BOOSTING_DEPTH}
    share = min(tuning.BOOSTING_SHARE, tuning.BOOSTING_ROWS / len(x))
    grown, values, total = [], [], np.zeros((len(x), basis.shape[1]), np.float32)
    for _ in range(rounds):
        rows = some_episodes(outcomes.episode, outcomes.fold != out, share, rng)
        chance = scipy.special.expit(start[rows] + total[rows] @ basis.T)
        slope, curvature = (come[rows] - chance) @ to_curves, (chance * (1 - chance)) @ to_curves
        grown.append(tree := grow(x[rows], slope.astype(float), rng, splitter=splitter, **shape))
        leaves = tree.apply(x)
        members = indicators(leaves[rows], tree.node_count).T
        values.append(tuning.BOOSTING_RATE * (members @ slope) / (members @ curvature + tuning.BOOSTING_RIDGE * leaf))
        total += values[-1][leaves]
    return grown, values, total


class Boosting(NamedTuple):
    trees: Trees
    values: np.ndarray  # (nodes, curves)
    basis: np.ndarray  # (knots, curves)

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        if task.outcomes.endings < tuning.LEAST_FOR_BOOSTING[task.query.features.design.panel]:
            return None
        x, marks = coded(task.query.with_cues()), Marks.of(task, tuning.BOOSTING_CURVES)
        grown, values, totals = zip(*(_boosted(task, x, marks, out) for out in range(tuning.FOLDS)), strict=True)
        trees = Trees.of([tree for own in grown for tree in own])
        expert = cls(trees, np.vstack([value for own in values for value in own]) / tuning.FOLDS, marks.basis)
        return expert, expert._cdf(task.query, np.array(totals)[task.outcomes.fold, np.arange(len(x))])

    def _cdf(self, query: Query, total: np.ndarray) -> np.ndarray:
        return from_log_odds(log_odds(query.base) + total @ self.basis.T)

    def cdf(self, query: Query) -> np.ndarray:
        leaves = self.trees.leaves(coded(query.with_cues()))
        return self._cdf(query, np.asarray(sum(self.values[own] for own in leaves.T)))
