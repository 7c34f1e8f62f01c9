"""One regime's experts, learnt in turn, and their pool."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from tass_jax._stacking.additive import OF_TIME
from tass_jax._stacking.experts.base import Expert, Query, SpellExpert, Task
from tass_jax._stacking.observed import Times
from tass_jax._stacking.pool import calibration_slope, pool_weights, steepened, wait_errors

_GIVEN_PRIOR = 3.5  # of an answer that comes with the query
_SPELLS_A_RECORD = 1.5  # what a record is worth to a learner that will meet other records
_UNTOLD = 5  # times the spells that a learner needs where neither the values nor the time warn of a change


def _prior(expert: Expert, task: Task, earlier: Collection[Expert]) -> float:
    needed = expert.half_trusted * (1 if task.query.features.warn or any(one.warns for one in earlier) else _UNTOLD)
    records = task.query.seen.spells.changing_records
    count = min(task.origins.spells, _SPELLS_A_RECORD * records) if records > 1 else task.origins.spells
    return expert.prior / (1 + (needed / max(count, 1)) ** 3)


class Combiner:
    """The law of the wait, given that one regime is the present one. Answers already in the query join the pool."""

    def __init__(self, task: Task, kinds: Mapping[str, type[Expert]]) -> None:
        answers, self.horizon = dict(task.query.earlier), task.origins.horizon
        priors, self.experts = dict.fromkeys(answers, _GIVEN_PRIOR), dict[str, Expert]()
        errors = {name: wait_errors([answer], task.origins)[0] for name, answer in answers.items()}

        def pool(names: Collection[str]) -> dict[str, float]:
            parts = (np.array([table[name] for name in names]) for table in (errors, priors))
            return (
                dict(zip(names, pool_weights(next(parts), next(parts), task.origins.spells).tolist(), strict=True))
                if names
                else {}
            )

        for name, kind in kinds.items():
            so_far = replace(task, query=replace(task.query, earlier=dict(answers)), weights=(*pool(answers).values(),))
            if task.origins.spells >= kind.least_spells and not (expert := kind(so_far)).is_idle:
                self.experts[name], answers[name] = expert, expert.cdf(so_far.query)
                priors[name] = _prior(expert, task, self.experts.values())
                errors[name] = wait_errors([answers[name]], task.origins)[0]
        self.weights = pool(answers)
        self._slope = calibration_slope(self._pooled(answers), task.origins)
        # An expert takes over less readily, the worse it did.
        losses = {name: own @ own + 1e-9 for name, own in errors.items()}
        self._nearness = {name: (min(losses.values()) / loss) ** 2 for name, loss in losses.items()}
        of_spells = {name: expert for name, expert in self.experts.items() if isinstance(expert, SpellExpert)}
        # Only an expert that reads the time brings a spell that began at an odd date back into season.
        if any(expert.warns and "phase" in expert.follows for expert in of_spells.values()):
            of_spells = {name: expert for name, expert in of_spells.items() if expert.follows & OF_TIME}
        self._later = [(of_spells[name], weight) for name, weight in pool(of_spells).items() if weight]
        self.follows = frozenset[str]().union(*(expert.follows for expert, _ in self._later))

    def _pooled(self, answers: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(sum(weight * answers[name] for name, weight in self.weights.items()))

    def cdf(self, query: Query) -> np.ndarray:
        """(rows, horizon)."""
        answers = dict(query.earlier)
        for name, expert in self.experts.items():
            answers[name] = expert.cdf(replace(query, earlier=dict(answers)))
        pooled = steepened(self._pooled(answers), self._slope)
        for name, expert in self.experts.items():
            chance = np.reshape(expert.takes_over(query), (-1, 1))
            pooled += (odds := chance * self._nearness[name]) / (odds + 1 - chance) * (answers[name] - pooled)
        return pooled

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        """(moments or 1, horizon) the chance of each length from 1, for spells that have not begun."""
        cdf = np.asarray(sum(weight * expert.fresh(begins, before, version, doubt) for expert, weight in self._later))
        return np.diff(cdf, prepend=0) + (1 - cdf[:, -1:]) * np.arange(self.horizon) / np.arange(self.horizon).sum()
