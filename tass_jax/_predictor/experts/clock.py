"""The generative model's own law: the first passage of its clock, whose speed the season and the drivers set."""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor.curves import Curves
from tass_jax._predictor.lifetimes import Lifetime
from tass_jax._predictor.task import Query, Task

_PAST_BANDS = 8  # in which the time already spent is summed. More matter only where season and drivers both act.


class Clock(NamedTuple):
    """An accelerated failure time model: the spell's own time is the integral of `speed` × exp(curves)."""

    law: Lifetime  # of the length in own time
    speed: float
    curves: Curves

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        """Nothing is learnt here. The fit of the generative model makes this expert, and the pool is given it."""
        return None

    def cdf(self, query: Query) -> np.ndarray:
        moments = query.moments
        past = -moments.age[:, None] * np.linspace(1, 0, _PAST_BANDS + 1)[:-1]
        leads = np.hstack([past, np.broadcast_to(query.knots, (len(past), len(query.knots)))])
        rate = self.speed * self.curves.mean_rate(query.seen, moments.record, moments.time, leads)
        return self.law.cdf((rate * np.diff(leads)).cumsum(1)[:, _PAST_BANDS - 1 :], moments.began)
