"""The simple rule: a smoothed Kaplan-Meier law of the length, given the time already spent."""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor.lifetimes import Lifetime
from tass_jax._predictor.task import Query, Task, held_out


class LifeTable(NamedTuple):
    law: Lifetime

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray]:
        versions = [cls(law) for law in task.lifetimes.smoothed]
        return versions[-1], held_out(task, versions)

    def cdf(self, query: Query) -> np.ndarray:
        return self.law.cdf(query.moments.age[:, None] + query.knots, query.moments.began)
