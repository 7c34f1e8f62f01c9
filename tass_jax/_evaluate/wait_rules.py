"""Simple rules for the wait until the next change. Each gives P(T = t) from t = 0, and uses only what it is given."""

from collections.abc import Sequence

import numpy as np

from tass_jax._data.record import UNKNOWN
from tass_jax._model.arrays import runs, special

_UNKNOWN_SPREAD = 0.5  # of the log durations, for a regime with fewer than two whole spells
_REACH = 12  # a renewal law runs to this many times the longest spell
_MOST_ANALOGUES = 20_000


def ages_and_waits(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the steps since the last change and until the next. -1 where that change is not seen."""
    rows, bounds = np.arange(len(labels)), np.r_[0, runs(labels), len(labels)]
    known = np.r_[False, labels[bounds[:-1]] != UNKNOWN, False]
    spell = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    return (
        np.where(known[spell + 1] & known[spell], rows - bounds[spell], -1),
        np.where(known[spell + 1] & known[spell + 2], bounds[spell + 1] - rows, -1),
    )


def whole_spells(paths: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The regime and the length of each spell that is seen both to begin and to end."""
    labels = end_to_end(paths)
    age, wait = ages_and_waits(labels)
    first = (age == 0) & (wait > 0)
    return labels[first], wait[first]


def end_to_end(paths: Sequence[np.ndarray]) -> np.ndarray:
    """Records as one, with an unknown row after each."""
    return np.concatenate([np.r_[path, UNKNOWN] for path in paths])


def bridged(labels: np.ndarray, longest: int) -> np.ndarray:
    """Each label held through up to `longest` unknown rows after it."""
    rows = np.arange(len(labels))
    last = np.maximum.accumulate(np.where(labels != UNKNOWN, rows, 0))
    return np.where(rows - last <= longest, labels[last], UNKNOWN)


def mean_duration_rule(path: np.ndarray, others: Sequence[np.ndarray] = ()) -> tuple[float, np.ndarray]:
    """The regime's mean past duration less the time spent in it, and the like law. `others` are earlier records."""
    regime, length = whole_spells([*others, path])
    stays, spent = length[regime == path[-1]], len(path) - int(np.r_[0, runs(path)][-1])
    if not len(stays):
        stays = np.array([max((path == path[-1]).sum() - spent, spent)])
    return max(stays.mean() - spent + 1, 1.0), np.bincount(np.maximum(stays - spent + 1, 1)) / len(stays)


def markov_switch(path: np.ndarray, others: Sequence[np.ndarray] = ()) -> np.ndarray:
    """The geometric wait of a memoryless switch, at the rate at which the regime has been left."""
    labels = end_to_end([*others, path])
    here = (labels[:-1] == path[-1]) & (labels[1:] != UNKNOWN)
    rate = np.clip((here & (labels[1:] != path[-1])).sum(), 0.5, None) / max(here.sum(), 1)
    law = np.r_[0, rate * (1 - rate) ** np.arange(int(20 / rate))]
    return law / law.sum()


class Renewal:
    """A log-t law for each regime's durations. One that has no whole spell borrows those of the others."""

    def __init__(self, paths: Sequence[np.ndarray]) -> None:
        self._regime, self._length = whole_spells(paths)
        if not len(self._length):
            self._regime, self._length = np.array([UNKNOWN]), np.array([max(map(len, paths))])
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
        return self._tables[regime][:steps]

    def law(self, regime: int, age: int) -> np.ndarray:
        """The wait from a row that lies `age` steps after the first of its spell. A far tail is put at the end."""
        left = self._survival(regime, age + _REACH * max(self._length.max(), age))[age:]
        return np.r_[0, -np.diff(left, append=0.0) / left[0]]


class Calendar:
    """The waits seen in a regime at about the same phase of a period."""

    def __init__(self, paths: Sequence[np.ndarray], phases: Sequence[np.ndarray], period: float) -> None:
        labels = end_to_end(paths)
        wait = ages_and_waits(labels)[1]
        rows = np.flatnonzero(wait > 0)[-_MOST_ANALOGUES:]
        self._regime, self._wait, self._phase, self._period = labels[rows], wait[rows], end_to_end(phases)[rows], period

    def law(self, regime: int, phase: float) -> np.ndarray:
        """Each earlier wait is moved by its row's distance in the season, and counts less the farther that is."""
        own = self._regime == regime
        like = own if own.any() else ~own
        later = ((self._phase[like] - phase + 0.5) % 1 - 0.5) * self._period
        weight = np.exp(-((np.abs(later) - np.abs(later).min()) ** 2) / 2)
        return np.bincount(np.maximum(np.rint(self._wait[like] + later), 1).astype(int), weight) / weight.sum()
