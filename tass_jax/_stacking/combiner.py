"""One regime's experts, learnt in turn, and their pool."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tass_jax._stacking.experts.base import Expert, Query, SpellExpert, Task
from tass_jax._stacking.observed import Times
from tass_jax._stacking.pool import pool_of_waits


class Combiner:
    """The law of the wait, given that one regime is the present one. Answers already in the query join the pool."""

    def __init__(self, task: Task, kinds: Mapping[str, type[Expert]]) -> None:
        answers, self.horizon = dict(task.query.earlier), task.origins.horizon
        priors, self.experts = dict.fromkeys(answers, 1.0), dict[str, Expert]()
        for name, kind in kinds.items():
            query = replace(task.query, earlier=dict(answers))
            if task.origins.spells >= kind.least_spells and not (expert := kind(replace(task, query=query))).is_idle:
                self.experts[name], answers[name], priors[name] = expert, expert.cdf(query), expert.prior

        def pool(names: list[str]) -> dict[str, float]:
            prior = np.array([priors[name] for name in names])
            weights = pool_of_waits([answers[name] for name in names], task.origins, prior) if names else prior
            return {name: float(weight) for name, weight in zip(names, weights, strict=True) if weight > 0}

        self.weights = pool(list(answers))
        of_spells = {name: expert for name, expert in self.experts.items() if isinstance(expert, SpellExpert)}
        self._later = [(of_spells[name], weight) for name, weight in pool(list(of_spells)).items()]
        self.follows_time = any(expert.follows_time for expert, _ in self._later)
        self.follows_before = any(expert.follows_before for expert, _ in self._later)

    def cdf(self, query: Query) -> np.ndarray:
        """(rows, horizon)."""
        answers = dict(query.earlier)
        for name, expert in self.experts.items():
            answers[name] = expert.cdf(replace(query, earlier=dict(answers)))
        return np.asarray(sum(weight * answers[name] for name, weight in self.weights.items()))

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        """(moments or 1, horizon) the chance of each length from 1, for spells that have not begun."""
        cdf = np.asarray(sum(weight * expert.fresh(begins, before, version, doubt) for expert, weight in self._later))
        return np.diff(cdf, prepend=0) + (1 - cdf[:, -1:]) * np.arange(self.horizon) / np.arange(self.horizon).sum()
