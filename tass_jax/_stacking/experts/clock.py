"""The model's own law of a spell's length: the first passage of its clock, whose speed the drivers set."""

import numpy as np

from tass_jax._fit.spells.lengths import Lengths, fit_lengths
from tass_jax._stacking.experts.base import Query, SpellExpert, Task
from tass_jax._stacking.observed import Observed, Times
from tass_jax._stacking.origins import FOLDS, spell_folds

_POINTS = 160


def _fits(seen: Observed, regimes: int) -> list[Lengths]:
    """Without each fold, and then with all."""
    spells, fold = seen.spells, spell_folds(seen.spells)
    drivers = seen.drivers.values[seen.drivers.rows(seen.record, seen.position)] if seen.drivers.values.size else None
    whole = fit_lengths(spells, regimes, drivers)
    drivers = drivers if whole.more.driver_speed is not None and np.abs(whole.more.driver_speed).max() > 0.02 else None
    if spells.ended.sum() < 2 * FOLDS:
        return [whole] * (FOLDS + 1)
    parts = (spells._replace(regime=np.where(fold == out, -1, spells.regime)) for out in range(FOLDS))
    return [*(fit_lengths(part, regimes, drivers) for part in parts), whole]


class FirstPassage(SpellExpert):
    prior = 2.0

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if FirstPassage not in task.shared:
            task.shared[FirstPassage] = _fits(task.query.seen, task.regimes)
        self._fits, self._regime, self._tables = task.shared[FirstPassage], task.regime, dict[tuple, np.ndarray]()
        effects = self._fits[FOLDS].more.driver_speed
        self.follows = frozenset(["driver"] * (effects is not None and bool(np.abs(effects[task.regime]).max() > 0.02)))
        mean = self._fits[FOLDS].mean[task.regime]
        near = mean * (1 + np.sinh(np.linspace(-3, 3, _POINTS // 2)) / 10.1)
        self._times = np.unique(np.r_[0, near, np.geomspace(1, max(self.horizon, 40 * mean), _POINTS // 2)].round())

    def _log_survival(self, time: np.ndarray, version: int, began: bool, doubt: bool) -> np.ndarray:
        """Far out, where the law has no digits left, it goes on at a steady hazard."""
        if (key := (version, began, doubt)) not in self._tables:
            self._tables[key] = self._fits[version].survival(self._regime, self._times, began, doubt)
        rate = 1 / max(self._fits[version].mean[self._regime], 1)
        return np.log(
            np.interp(time, self._times, self._tables[key]).clip(0) + 1e-7 * np.exp(-np.minimum(rate * time, 600))
        )

    def _speeds(self, times: Times, index: np.ndarray, version: int) -> np.ndarray:
        if not self.follows:
            return np.ones(index.shape)
        speeds = self._fits[version].speed(self._regime, None, times.drivers.values[index.min() : index.max() + 1])
        return np.broadcast_to(speeds, index.max() + 1 - index.min())[index - index.min()]

    def _cdf(self, times: Times, spent: np.ndarray, began: bool, version: int, doubt: bool) -> np.ndarray:
        steps = np.arange(self.horizon + 1)
        ahead = self._speeds(times, times.driver_rows(steps), version) if self.follows else np.ones((1, len(steps)))
        logs = self._log_survival(spent[:, None] + ahead.cumsum(1) - ahead[:, :1], version, began, doubt)
        return -np.expm1(np.minimum.accumulate(logs[:, 1:] - logs[:, :1], axis=1))

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        return self._cdf(begins, np.zeros(1), True, version, doubt)

    def cdf(self, query: Query) -> np.ndarray:
        seen, found = query.seen, np.empty((len(query.rows), self.horizon))
        spell = seen.spells.of_row[query.rows]
        for version, began in set(zip(query.version, seen.spells.began[spell], strict=True)):
            own = (query.version == version) & (seen.spells.began[spell] == began)
            rows, start = query.rows[own], seen.spells.start[spell[own]]
            span = np.arange(start.min(), rows.max() + 1)
            run = self._speeds(
                seen.times(rows), seen.drivers.rows(seen.record[span], seen.position[span]), version
            ).cumsum()
            found[own] = self._cdf(
                seen.times(rows), run[rows - span[0]] - run[start - span[0]], began, version, query.doubt
            )
        return found
