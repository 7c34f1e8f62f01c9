"""One regime's experts, learnt in turn, and their pool."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tass_jax._stacking.experts.base import Expert, Query, SpellExpert, Task
from tass_jax._stacking.observed import Times
from tass_jax._stacking.pool import calibration_slope, pool_weights, steepened, wait_errors


_GIVEN_PRIOR = 3.5  # of an answer that comes with the query
_SPELLS_A_RECORD = 1.5  # what a record is worth to a learner that will meet other records
_UNTOLD = 5  # times the spells that a learner needs where the values tell nothing


def _prior(expert: Expert, task: Task) -> float:
    needed = expert.half_trusted * (1 if task.query.features.warn else _UNTOLD)
    records = task.query.seen.spells.changing_records
    count = min(task.origins.spells, _SPELLS_A_RECORD * records) if records > 1 else task.origins.spells
    return expert.prior / (1 + (needed / max(count, 1)) ** 3)


class Combiner:
    """The law of the wait, given that one regime is the present one. Answers already in the query join the pool."""

    def __init__(self, task: Task, kinds: Mapping[str, type[Expert]]) -> None:
        answers, self.horizon = dict(task.query.earlier), task.origins.horizon
        priors, self.experts = dict.fromkeys(answers, _GIVEN_PRIOR), dict[str, Expert]()
        for name, kind in kinds.items():
            query = replace(task.query, earlier=dict(answers))
            if task.origins.spells >= kind.least_spells and not (expert := kind(replace(task, query=query))).is_idle:
                self.experts[name], answers[name], priors[name] = expert, expert.cdf(query), _prior(expert, task)

        def pool(names: list[str]) -> dict[str, float]:
            if not names:
                return {}
            errors = wait_errors([answers[name] for name in names], task.origins)
            weights = pool_weights(errors, np.array([priors[name] for name in names]), task.origins.spells)
            return {name: float(weight) for name, weight in zip(names, weights, strict=True) if weight > 0}

        self.weights = pool(list(answers))
        self._slope = calibration_slope(np.asarray(sum(w * answers[name] for name, w in self.weights.items())), task.origins)
        # An expert takes over less readily, the worse it did.
        losses = (wait_errors(list(answers.values()), task.origins) ** 2).sum(1) + 1e-9
        self._nearness = dict(zip(answers, (losses.min() / losses) ** 2, strict=True))
        of_spells = {name: expert for name, expert in self.experts.items() if isinstance(expert, SpellExpert)}
        self._later = [(of_spells[name], weight) for name, weight in pool(list(of_spells)).items()]
        self.follows_time = any(expert.follows_time for expert, _ in self._later)
        self.follows_before = any(expert.follows_before for expert, _ in self._later)

    def cdf(self, query: Query) -> np.ndarray:
        """(rows, horizon)."""
        answers = dict(query.earlier)
        for name, expert in self.experts.items():
            answers[name] = expert.cdf(replace(query, earlier=dict(answers)))
        pooled = np.asarray(sum(weight * answers[name] for name, weight in self.weights.items()))
        pooled = steepened(pooled, self._slope)
        for name, expert in self.experts.items():
            chance = np.reshape(expert.takes_over(query), (-1, 1))
            pooled += (odds := chance * self._nearness[name]) / (odds + 1 - chance) * (answers[name] - pooled)
        return pooled

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        """(moments or 1, horizon) the chance of each length from 1, for spells that have not begun."""
        cdf = np.asarray(sum(weight * expert.fresh(begins, before, version, doubt) for expert, weight in self._later))
        return np.diff(cdf, prepend=0) + (1 - cdf[:, -1:]) * np.arange(self.horizon) / np.arange(self.horizon).sum()
