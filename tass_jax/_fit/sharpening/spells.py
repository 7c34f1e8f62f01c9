"""The rows that sharpening reads, and the spells in them."""

from typing import NamedTuple

import numpy as np

SURE = 0.75  # the belief at which an unlabelled row is taken to be in a new regime


class History(NamedTuple):
    """Records laid end to end, with what the clock believed at each row given that row and earlier ones."""

    values: np.ndarray  # (rows, channels), NaN in gaps
    labels: np.ndarray  # (rows,) the regime's number, or -1
    belief: np.ndarray  # (rows, regimes)
    phase: np.ndarray  # (rows, periods) the share of each that has passed
    position: np.ndarray  # (rows,) in its record

    @property
    def first(self) -> np.ndarray:
        """True where a record begins."""
        return self.position == 0

    def since_first(self) -> np.ndarray:
        """How many rows of its record are held before each row."""
        return np.arange(len(self.first)) - np.maximum(last_true(self.first), 0)


class Spells(NamedTuple):
    """Runs of one regime, or of rows whose regime is unknown (-1)."""

    of_row: np.ndarray
    regime: np.ndarray
    start: np.ndarray
    length: np.ndarray
    record: np.ndarray
    began: np.ndarray  # the change into it was seen
    ended: np.ndarray  # the change out of it was seen

    @property
    def whole(self) -> np.ndarray:
        return self.began & self.ended

    def age(self, rows: np.ndarray) -> np.ndarray:
        """Steps since the last change, or -1 if it was not seen."""
        spell = self.of_row[rows]
        return np.where(self.began[spell], rows - self.start[spell], -1)

    def wait(self, rows: np.ndarray) -> np.ndarray:
        """Steps to the next change, or -1 if it is not seen."""
        spell = self.of_row[rows]
        return np.where(self.ended[spell], self.start[spell] + self.length[spell] - rows, -1)


def last_true(flags: np.ndarray) -> np.ndarray:
    """For each row, the latest row up to it whose flag is set, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def find_spells(regimes: np.ndarray, first: np.ndarray) -> Spells:
    opens = first | np.r_[True, regimes[1:] != regimes[:-1]]
    start = np.flatnonzero(opens)
    regime = regimes[start]
    began = (regime >= 0) & np.r_[False, regime[:-1] >= 0] & ~first[start]
    length = np.diff(start, append=len(regimes))
    return Spells(np.cumsum(opens) - 1, regime, start, length, np.cumsum(first)[start], began, np.r_[began[1:], False])


def apparent_spells(history: History, reach: int) -> Spells:
    """The spells as they seemed at the time: the label, or else the last regime that the clock was sure of."""
    labelled = history.labels >= 0
    likeliest = np.where(labelled, history.labels, history.belief.argmax(1))
    sure = last_true(labelled | (history.belief.max(1) > SURE))
    fresh = np.arange(len(sure)) - sure <= np.minimum(history.since_first(), reach)
    return find_spells(np.where(fresh, likeliest[sure], -1), history.first)


def labelled_spells(labels: np.ndarray, first: np.ndarray) -> Spells:
    """The spells as known afterwards. A gap in the labels that is too short to hide a spell takes the nearest label."""
    rows, record = np.arange(len(labels)), np.cumsum(first)
    before, after = last_true(labels >= 0), len(rows) - 1 - last_true(labels[::-1] >= 0)[::-1]
    inside = (before >= 0) & (after < len(rows))
    after = np.minimum(after, len(rows) - 1)
    inside &= record[before] == record[after]
    nearest = np.where(inside, labels[np.where(rows - before <= after - rows, before, after)], -1)
    rough = find_spells(nearest, first)
    usual = [np.median(rough.length[rough.regime == j]) for j in np.unique(labels[labels >= 0])]
    return find_spells(np.where(after - before <= 1 + min(usual, default=0) / 3, nearest, labels), first)
