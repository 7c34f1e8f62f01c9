"""Simple rules for the wait until the next change. Each gives P(T = t) from t = 0, and uses only what it is given."""

import numpy as np

from tass_jax._model.arrays import special
from tass_jax._model.spells import Spells

_UNKNOWN_SPREAD = 0.5  # of the log durations, for a regime with fewer than two whole spells
_REACH = 12  # a renewal law runs to this many times the longest spell
_MOST_ANALOGUES = 20_000


def mean_duration_rule(spells: Spells) -> tuple[float, np.ndarray]:
    """The last regime's mean past duration less the time spent in it, and the like law."""
    own, spent = spells.regime == spells.regime[-1], spells.length[-1]
    stays = spells.length[own & spells.whole]
    if not len(stays):
        stays = np.array([max(spells.length[own & (spells.record == spells.record[-1])].sum() - spent, spent)])
    return max(stays.mean() - spent + 1, 1.0), np.bincount(np.maximum(stays - spent + 1, 1)) / len(stays)


def markov_switch(spells: Spells) -> np.ndarray:
    """The geometric wait of a memoryless switch, at the rate at which the last regime has been left."""
    own = spells.regime == spells.regime[-1]
    rate = max(spells.ended[own].sum(), 0.5) / max((spells.length - ~spells.ended)[own].sum(), 1)
    law = np.r_[0, rate * (1 - rate) ** np.arange(int(20 / rate))]
    return law / law.sum()


class RenewalRule:
    """A log-t law for each regime's durations. One that has no whole spell borrows those of the others."""

    def __init__(self, spells: Spells) -> None:
        self._regime, self._length = spells.regime[spells.whole], spells.length[spells.whole]
        if not len(self._length):
            self._regime, self._length = np.array([-1]), np.bincount(spells.record[spells.of_row]).max(keepdims=True)
        self._tables: dict[int, np.ndarray] = {}

    def _survival(self, regime: int, steps: int) -> np.ndarray:
        """The chance that a spell lasts more than 0, 1, ... steps."""
        if len(self._tables.get(regime, ())) < steps:
            own = self._regime == regime
            logs = np.log(self._length[own] if own.any() else self._length)
            rounding = np.exp(-2 * logs.mean()) / 12
            variance = (logs.var(ddof=1) if len(logs) > 1 else _UNKNOWN_SPREAD**2) + rounding
            scores = (logs.mean() - np.log(np.arange(2 * steps) + 0.5)) / np.sqrt(variance * (1 + 1 / len(logs)))
            self._tables[regime] = np.maximum(special().stdtr(max(len(logs) - 1, 3), scores), 1e-300)
        return self._tables[regime]

    def cdf(self, regime: int, age: np.ndarray, horizon: int) -> np.ndarray:
        """(rows, waits from 0) from rows that lie `age` steps after the first of their spell."""
        left = self._survival(regime, age.max() + horizon + 1)[age[:, None] + np.arange(horizon + 1)]
        return 1 - left / left[:, :1]

    def law(self, regime: int, age: int) -> np.ndarray:
        """A far tail is put at the end."""
        cdf = self.cdf(regime, np.array([age]), _REACH * max(self._length.max(), age) - 1)[0]
        return np.diff(cdf, prepend=0.0, append=1.0)


class CalendarRule:
    """The waits seen in a regime at about the same phase of a period."""

    def __init__(self, spells: Spells, phase: np.ndarray, period: float) -> None:
        rows = np.flatnonzero(spells.ended[spells.of_row])[-_MOST_ANALOGUES:]
        self._regime, self._wait = spells.regime[spells.of_row[rows]], spells.wait(rows)
        self._phase, self._period = phase[rows], period

    def law(self, regime: int, phase: float) -> np.ndarray:
        """Each earlier wait is moved by its row's distance in the season, and counts less the farther that is."""
        own = self._regime == regime
        like = own if own.any() else ~own
        later = ((self._phase[like] - phase + 0.5) % 1 - 0.5) * self._period
        weight = np.exp(-((np.abs(later) - np.abs(later).min()) ** 2) / 2)
        return np.bincount(np.maximum(np.rint(self._wait[like] + later), 1).astype(int), weight) / weight.sum()
