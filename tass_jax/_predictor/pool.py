"""The pool: a weighted average of the experts' laws, with the weights that did best on unseen episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.laws import with_tail
from tass_jax._predictor.solvers import simplex_weights
from tass_jax._predictor.task import Expert, Query, Task


class Stage(NamedTuple):
    experts: dict[str, Expert]
    weights: np.ndarray  # of the laws that were given, of the earlier stages' experts, and then of its own


def _prior_weight(name: str, task: Task) -> float:
    """An expert's weight before any evidence. One that needs many episodes gets little while there are few."""
    weight, needed = tuning.PRIOR_WEIGHTS[name.rstrip(" 0123456789")]
    records = len(np.unique(task.query.moments.record[task.outcomes.ended]))
    count = min(task.outcomes.endings, tuning.RECORD_WORTH * records) if records > 1 else task.outcomes.endings
    weight *= tuning.WITHOUT_CUES if needed and not task.is_foretold else 1
    return weight / (1 + (needed / max(count, 1)) ** 3)


def _pooled(task: Task, laws: dict[str, np.ndarray]) -> tuple[Task, np.ndarray]:
    """The task with these held-out laws and their pool as its base, and the loss of each law.

    The loss is the Brier score over the knots, which is the CRPS where they count by time. Open episodes are completed
    by the pool itself, so the weights are found by turns of EM.
    """
    outcomes, knots, stacked = task.outcomes, task.query.knots, np.stack(list(laws.values()))
    root = np.sqrt(np.outer(outcomes.weight, task.knot_weights)).astype(np.float32)
    prior = np.array([_prior_weight(name, task) for name in laws])
    base = np.tensordot(prior / prior.sum(), stacked, 1)
    for _ in range(1 if outcomes.ended.all() else 2):
        errors = ((stacked - outcomes.completed(knots, base)) * root).reshape(len(laws), -1)
        weights = simplex_weights(errors, prior, outcomes.endings)
        base = np.tensordot(weights, stacked, 1)
    query = replace(task.query, earlier=dict(laws), base=base)
    return replace(task, query=query, come=outcomes.completed(knots, base), weights=weights), (errors**2).sum(1)


def _steepened(cdf: np.ndarray, slope: float) -> np.ndarray:
    """The law with its log odds multiplied."""
    come, left = (np.maximum(chance, 0) ** slope for chance in (cdf, 1 - cdf))
    return np.asarray(come / (come + left))


def _slope(task: Task) -> float:
    """An average of calibrated laws is too wide (Gneiting and Ranjan 2013). This undoes that, as far as it paid."""
    weight, base = np.outer(task.outcomes.weight, task.knot_weights), task.query.base.astype(np.float32)
    losses = [np.vdot(weight, (_steepened(base, slope) - task.come) ** 2) for slope in tuning.SLOPES]
    endings = task.outcomes.endings
    return 1 + (tuning.SLOPES[int(np.argmin(losses))] - 1) * endings / (endings + tuning.SLOPE_SHRINKAGE)


class Pool(NamedTuple):
    """Past the longest follow-up the learners know nothing, so the hazard there is that of the first stage."""

    stages: list[Stage]
    longest: float
    losses: dict[str, float]  # of each law when it was held out, over the best one's
    slope: float = 1.0

    @classmethod
    def learn(
        cls,
        task: Task,
        stages: Sequence[Mapping[str, type[Expert]]],
        ready: Mapping[str, Expert],
        longest: float,
        steepen: bool,
    ) -> tuple[Self, np.ndarray]:
        """The pool, and its held-out law at the origins. `ready` and the query's laws join the first stage."""
        laws, learnt, bases = dict(task.query.earlier), list[Stage](), []
        for kinds in stages:
            found = {} if learnt else {name: (expert, expert.cdf(task.query)) for name, expert in ready.items()}
            found |= {name: pair for name, kind in kinds.items() if (pair := kind.learn(task)) is not None}
            if found or not learnt:
                laws |= {name: law for name, (_, law) in found.items()}
                task, losses = _pooled(task, {name: law.astype(np.float32) for name, law in laws.items()})
                learnt.append(Stage({name: expert for name, (expert, _) in found.items()}, task.weights))
                bases.append(task.query.base)
        pool = cls(learnt, longest, dict(zip(laws, ((losses + 1e-9) / (losses.min() + 1e-9)).tolist(), strict=True)))
        pool = pool._replace(slope=_slope(task) if steepen and task.is_foretold else 1.0)
        return pool, pool._finished(task.query, bases, pool.slope)

    @classmethod
    def of_one(cls, name: str, expert: Expert) -> Self:
        return cls([Stage({name: expert}, np.ones(1))], 0.0, {name: 1.0})

    def cdf(self, query: Query, stages: int | None = None) -> np.ndarray:
        """(moments, knots) the pool's law, or that of its first few stages."""
        laws, bases = dict(query.earlier), []
        for experts, weights in self.stages[:stages]:
            laws |= {name: expert.cdf(query) for name, expert in experts.items()}
            bases.append(np.asarray(sum(weight * law for weight, law in zip(weights, laws.values(), strict=True))))
            query = replace(query, earlier=dict(laws), base=bases[-1])
        return self._finished(query, bases, 1.0 if stages else self.slope)

    def _finished(self, query: Query, bases: list[np.ndarray], slope: float) -> np.ndarray:
        cdf = with_tail(query.knots, _steepened(bases[-1], slope), bases[0], self.longest)
        if query.seen.regular:  # only a log's rows can share a time
            cdf[:, 0] = 0
        return cdf
