"""Spells: the runs of one regime in a path of labels. For host arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Spells(NamedTuple):
    """Runs of one regime, or of rows whose regime is unknown (-1). All but `of_row` have an entry for each."""

    of_row: np.ndarray
    regime: np.ndarray
    start: np.ndarray
    length: np.ndarray
    record: np.ndarray
    began: np.ndarray  # its beginning was seen
    ended: np.ndarray  # the change out of it was seen

    @property
    def whole(self) -> np.ndarray:
        return self.began & self.ended

    @property
    def following(self) -> np.ndarray:
        """The regime that came next, or -1 if that was not seen."""
        return np.where(self.ended, np.roll(self.regime, -1), -1)

    @property
    def before(self) -> np.ndarray:
        """The regime that it followed, or -1 if that was not seen."""
        return np.where(np.roll(self.ended, 1), np.roll(self.regime, 1), -1)

    @property
    def changing_records(self) -> int:
        """How many records show a change."""
        return len(np.unique(self.record[self.ended]))

    def age(self, rows: np.ndarray) -> np.ndarray:
        """Steps since the spell's first row, or -1 if its beginning was not seen."""
        spell = self.of_row[rows]
        return np.where(self.began[spell], rows - self.start[spell], -1)

    def wait(self, rows: np.ndarray) -> np.ndarray:
        """Steps to the next change, or -1 if it is not seen."""
        return np.where(self.ended[self.of_row[rows]], self.rest(rows) + 1, -1)

    def rest(self, rows: np.ndarray) -> np.ndarray:
        """How many later rows the spell is seen to hold."""
        spell = self.of_row[rows]
        return self.start[spell] + self.length[spell] - 1 - rows

    def route_counts(self, regimes: int) -> np.ndarray:
        """(from, to) how often each change was seen."""
        pairs = (self.regime * regimes + self.following)[self.ended]
        return np.bincount(pairs, minlength=regimes**2).reshape(regimes, regimes)


def find_spells(labels: np.ndarray, first: np.ndarray | None = None, from_start: bool = False) -> Spells:
    """The spells of records laid end to end. `first` marks their first rows, where spells begin if `from_start`."""
    first = np.arange(len(labels)) == 0 if first is None else first | (np.arange(len(labels)) == 0)
    opens = first | (labels != np.roll(labels, 1))
    start = np.flatnonzero(opens)
    regime = labels[start]
    changed = (regime >= 0) & (np.roll(regime, 1) >= 0) & ~first[start]
    began = changed | (first[start] & (regime >= 0) & from_start)
    length, record = np.diff(start, append=len(labels)), np.cumsum(first)[start] - 1
    return Spells(np.cumsum(opens) - 1, regime, start, length, record, began, np.roll(changed, -1))


def spells_of(paths: Sequence[np.ndarray], from_start: bool = False) -> Spells:
    """The spells of several records' labels."""
    first = np.concatenate([np.arange(len(path)) == 0 for path in paths])
    return find_spells(np.concatenate(paths), first, from_start)


def last_true(flags: np.ndarray) -> np.ndarray:
    """For each row, the latest row up to it whose flag is set, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def _nearest(labels: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest label if it lies between two of its record, and the length of the gap that it is in."""
    rows, record = np.arange(len(labels)), np.cumsum(first)
    before, after = last_true(labels >= 0), len(rows) - 1 - last_true(labels[::-1] >= 0)[::-1]
    inside = (before >= 0) & (after < len(rows))
    after = np.minimum(after, len(rows) - 1)
    inside &= record[before] == record[after]
    return np.where(inside, labels[np.where(rows - before <= after - rows, before, after)], -1), after - before - 1


def short_gap(labels: np.ndarray, first: np.ndarray) -> int:
    """The longest gap in the labels that is unlikely to hide a spell."""
    rough = find_spells(_nearest(labels, first)[0], first)
    return int(min((np.median(rough.length[rough.regime == j]) for j in np.unique(labels[labels >= 0])), default=0) / 3)


def bridged(labels: np.ndarray, first: np.ndarray, longest: int | None = None) -> np.ndarray:
    """The labels as known afterwards: a gap of up to `longest` rows takes the nearest label."""
    if (labels >= 0).all():
        return labels
    nearest, gap = _nearest(labels, first)
    return np.where(gap <= (short_gap(labels, first) if longest is None else longest), nearest, labels)


def held(labels: np.ndarray, longest: int) -> np.ndarray:
    """One record's labels as known at the time: each holds through up to `longest` unknown rows after it."""
    last = last_true(labels >= 0)
    return np.where(np.arange(len(labels)) - last <= longest, labels[last.clip(0)], -1)
