"""An additive model of the hazard, in the spell's age, the regime before, the calendar, the drivers and the time since
the record began. Each row is one trial, so its likelihood is honest."""

import numpy as np

from tass_jax._model.spells import Spells
from tass_jax._stacking.additive import OF_TIME, Additive, Curve, age_knots, before_curves, smooth, time_curves
from tass_jax._stacking.experts.base import Query, SpellExpert, Task
from tass_jax._stacking.observed import Times
from tass_jax._stacking.origins import followed_rows, spell_folds

_STRONG = 1.0  # an effect of the time on the log odds
_MOST_TRIALS = 2000  # of each outcome


def _rise(spells: Spells, own: np.ndarray) -> Curve:
    """The log hazard of a log-logistic law of the lengths, about their median."""
    logs, ages = (
        np.log(spells.length[own & spells.ended]),
        np.unique(np.geomspace(1, spells.length[own].max() + 1, 200).round()),
    )
    score = 1.8 * (np.log(ages) - logs.mean()) / np.sqrt(logs.var() + np.exp(-2 * logs.mean()) / 12)
    return Curve("age", 0, ages - 1, np.maximum(np.log(2) - np.logaddexp(0, -score), -9)[:, None])


class Timetable(SpellExpert):
    least_spells = 3

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        seen, spells = task.query.seen, task.query.seen.spells
        if not (curves := time_curves(seen) + self._spell_curves(spells, spells.regime == task.regime)):
            self.is_idle = True
            return
        rows = followed_rows(spells, task.regime)
        ended = spells.rest(rows) == 0
        chance = np.minimum(1, _MOST_TRIALS / np.maximum([(~ended).sum(), ended.sum()], 1))
        drawn = np.random.default_rng(0).random(len(rows)) < chance[ended * 1]
        rows, spell = rows[drawn], spells.of_row[rows[drawn]]
        trials = seen.times(rows), spells.age(rows), spells.before[spell], ended[drawn]
        self._hazard = Additive(curves, *trials, spell_folds(spells)[spell], chance[1] / chance[0])
        self.follows, self.warns = self._hazard.follows, self._hazard.time_effect > _STRONG

    def _spell_curves(self, spells: Spells, own: np.ndarray) -> list[Curve]:
        knots = age_knots(spells.length[own].max())
        return [
            _rise(spells, own),
            *(smooth("age", 0, knots, w) for w in (1.0, 4.0)),
            *before_curves(spells.before[own]),
        ]

    def _cdf(self, times: Times, age: np.ndarray, before: np.ndarray, version: int) -> np.ndarray:
        return 1 - np.cumprod(1 / (1 + np.exp(self._hazard.odds(times, self.horizon, age, before, version))), axis=1)

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        return self._cdf(
            begins if self.follows & OF_TIME else begins.at([0]), np.zeros(1, int), np.array([before]), version
        )

    def cdf(self, query: Query) -> np.ndarray:
        spells, found = query.seen.spells, np.empty((len(query.rows), self.horizon))
        for version in np.unique(query.version):
            rows = query.rows[query.version == version]
            past = spells.age(rows), spells.before[spells.of_row[rows]]
            found[query.version == version] = self._cdf(query.seen.times(rows), *past, version)
        return found


class Calendar(Timetable):
    """The same without the spell's own past, which may mislead or be unknown."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.is_idle = not self.follows & OF_TIME

    def _spell_curves(self, spells: Spells, own: np.ndarray) -> list[Curve]:
        return []
