"""Hazards that follow the calendar and the drivers to come: proportional hazards with covariates that vary in time."""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.curves import CurveBasis, Curves
from tass_jax._predictor.laws import from_hazards
from tass_jax._predictor.lifetimes import Lifetime
from tass_jax._predictor.origins import spread_over, thinned
from tass_jax._predictor.solvers import Trials, cloglog, shrunk_fit
from tass_jax._predictor.task import Query, Task, held_out

_INSTANT = 1e-3  # of the age: the length of a trial where changes may come at any time
_AGE_FLOOR = 0.01  # of the mean hazard, so that no age is ruled out
_USUAL_POWER, _POWER_UNIT = 0.5, 0.1  # on the age's hazard. With the wide prior of a constant, it is 0.5 ± 1.


class _Sample(NamedTuple):
    """Short stretches of time: one at each ending, and others spread over the time at risk (case-base sampling)."""

    episode: np.ndarray
    age: np.ndarray  # at the end of each
    length: np.ndarray
    event: np.ndarray
    weight: np.ndarray  # how many like it each stands for
    rate: float  # of endings, over all the time at risk


def _sample(task: Task, law: Lifetime | None) -> _Sample | None:
    """A log's ages run from seconds to months. So with a law, its stretches are spread evenly over the hazard."""
    episodes, whole_steps = task.query.episodes, task.query.seen.whole_steps
    own = thinned(np.flatnonzero(task.own & (episodes.length > episodes.entry)), tuning.TRIALS)
    ended, entry = own[episodes.ended[own]], episodes.entry[own]
    passed = episodes.length[own] - entry - whole_steps * episodes.ended[own]
    count = min(int(passed.sum()), tuning.TRIALS) if whole_steps else tuning.TRIALS
    if len(ended) < tuning.LEAST_FOR_CURVES or count < 2:
        return None
    if whole_steps or law is None:
        which, into = spread_over(passed, count)
        age, stands_for = entry[which] + (np.floor(into) + 1 if whole_steps else into), passed.sum() / count
    else:
        scale = law.hazard[1] + 1e-9 * law.ages
        low, high = (np.interp(end, law.ages, scale) for end in (entry, entry + passed))
        which, into = spread_over(high - low, count)
        age = np.interp(low[which] + into, scale, law.ages)
        band = np.searchsorted(law.ages[1:-1], age)
        stands_for = (high - low).sum() / count * np.diff(law.ages)[band] / np.maximum(np.diff(scale)[band], 1e-300)
    age = np.r_[episodes.length[ended], age]
    length, event = np.ones(len(age)) if whole_steps else _INSTANT * age, np.arange(len(age)) < len(ended)
    weight = np.r_[np.ones(len(ended)), stands_for / length[len(ended) :]]
    return _Sample(np.r_[ended, own[which]], age, length, event, weight, len(ended) / passed.sum())


def _by_age(law: Lifetime, ages: np.ndarray, began: np.ndarray, rate: float) -> np.ndarray:
    """The life table's hazard between rising ages, over the mean hazard."""
    return _AGE_FLOOR + np.diff(law.cumulative(ages, began)) / np.maximum(np.diff(ages), 1e-300) / rate


class Calendar(NamedTuple):
    """hazard(t) = rate × exp(level + curves(t)), whatever the episode's age, which may mislead or be unknown."""

    rate: float
    level: float
    curves: Curves
    law: Lifetime | None = None
    power: float = 0.0

    @classmethod
    def _laws(cls, task: Task) -> list[Lifetime] | None:
        return None

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        seen, episodes, laws = task.query.seen, task.query.episodes, cls._laws(task)
        if (
            not len(seen.periods) + seen.drivers.values.shape[1]
            or (sample := _sample(task, laws[-1] if laws else None)) is None
        ):
            return None
        offset, fixed = np.log(sample.rate * sample.length), np.ones((len(sample.age), 1))
        if laws:
            ages = np.column_stack([sample.age - sample.length, sample.age])
            rise = np.log(_by_age(laws[-1], ages, episodes.began[sample.episode], sample.rate))
            offset, fixed = offset + _USUAL_POWER * rise[:, 0], np.hstack([fixed, _POWER_UNIT * rise])
        basis = CurveBasis(seen, episodes.record[sample.episode], episodes.start[sample.episode] + sample.age)
        trials = Trials(cloglog, sample.event, offset, sample.weight)
        if (found := shrunk_fit(trials, [fixed, *basis.blocks], task.fold[sample.episode])) is None:
            return None
        versions = []
        for fold, (first, *others) in enumerate(found):
            by_age = (laws[fold], float(_USUAL_POWER + _POWER_UNIT * first[1])) if laws else (None, 0.0)
            versions.append(cls(sample.rate, float(first[0]), basis.curves(others), *by_age))
        return versions[-1], held_out(task, versions)

    def cdf(self, query: Query) -> np.ndarray:
        moments, knots = query.moments, query.knots
        rate = self.rate * np.exp(self.level) * self.curves.mean_rate(query.seen, moments.record, moments.time, knots)
        if self.law is not None:
            rate *= _by_age(self.law, moments.age[:, None] + knots, moments.began, self.rate) ** self.power
        return from_hazards(np.pad(rate * np.diff(knots), ((0, 0), (1, 0))))


class Timetable(Calendar):
    """The same hazard, times a power of the life table's hazard at the episode's age."""

    @classmethod
    def _laws(cls, task: Task) -> list[Lifetime] | None:
        return task.lifetimes.smoothed
