"""Episodes: the stretches of time whose ends are predicted. For the next change, an episode is a spell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.observed import Observed


@dataclass(frozen=True, eq=False)
class Episodes:
    """They cover all rows, in order. One whose regime is unknown, or final, has the regime -1 and is never at risk."""

    of_row: np.ndarray  # (rows,) the episode that each row lies in. The other arrays have an entry for each episode.
    first: np.ndarray  # its first row
    record: np.ndarray
    regime: np.ndarray  # at its first row
    start: np.ndarray  # the time at which it began, or else at which it was first seen
    entry: np.ndarray  # its age when it was first seen. It is above 0 for a late entry (left truncation).
    stop: np.ndarray  # the time at which it ended, or else up to which it is known to have lasted (right censoring)
    began: np.ndarray  # whether `start` is its true beginning
    ended: np.ndarray
    before: np.ndarray  # the regime just before it, or -1
    following: np.ndarray  # the regime that ended it, or -1
    kind: np.ndarray  # episodes of one kind share a law: the regime for spells, and else 0. It is -1 with the regime.
    kinds: int

    @cached_property
    def length(self) -> np.ndarray:
        return self.stop - self.start

    @cached_property
    def whole(self) -> np.ndarray:
        return self.began & self.ended


def _cut(seen: Observed, changes: np.ndarray, by_regime: bool) -> Episodes:
    """The episodes between the rows marked as changes. A gap in the labels censors one, and begins another."""
    path = seen.path
    opens = seen.is_first | changes | ((path < 0) != np.roll(path < 0, 1))
    first = np.flatnonzero(opens)
    after = np.r_[first[1:], 0]  # the row after each episode, and past the last one a row that begins a record
    record, is_last, is_first = seen.record[first], seen.is_first[after], seen.is_first[first]
    regime = np.where(seen.has_ended[first], -1, path[first])
    ended, before = ~is_last & (regime >= 0) & (path[after] >= 0), np.where(is_first, -1, path[first - 1])
    # A row at every step says nothing past its own time, while a log's state holds until the next row.
    unseen_from = seen.time[after - 1] if seen.regular or seen.visits else seen.time[after]
    stop = np.where(ended, seen.change_time[after], np.where(is_last, seen.watched[record], unseen_from))
    entry = np.where(is_first, np.nan_to_num(seen.entry)[record], 0.0)
    began = np.where(is_first, ~np.isnan(seen.entry)[record], before >= 0)
    following, start = np.where(ended, path[after], -1), seen.change_time[first] - entry
    kinds = (regime, seen.regimes) if by_regime else (np.minimum(regime, 0), 1)
    of_row = np.cumsum(opens) - 1
    return Episodes(of_row, first, record, regime, start, entry, stop, began, ended, before, following, *kinds)


def spells(seen: Observed) -> Episodes:
    """The runs of one regime."""
    return _cut(seen, seen.path != np.roll(seen.path, 1), True)


def between_starts(seen: Observed, targets: np.ndarray) -> Episodes:
    """The stretches from one start of a target regime to the next. With the final regimes, they are whole lives."""
    enters = np.r_[targets, False][seen.path] | np.roll(seen.has_ended, 1)
    return _cut(seen, enters & (seen.path != np.roll(seen.path, 1)), False)


def _in_time_order(seen: Observed, episodes: Episodes) -> np.ndarray:
    """A key for each episode that sorts them by time, and keeps the episodes of a record in a panel together."""
    changes, rank = np.bincount(episodes.record, episodes.ended, len(seen.watched)), np.argsort(seen.record_order)
    if changes.max() <= tuning.DOMINANT_RECORD * changes.sum():
        return rank[episodes.record]
    return np.argsort(np.lexsort((episodes.first, rank[episodes.record])))


def folds_of(seen: Observed, episodes: Episodes, own: np.ndarray) -> np.ndarray:
    """Each episode's fold, or -1 if it is not `own`. The folds follow time, and hold equally many endings."""
    fold, group = np.full(len(own), -1), np.unique(_in_time_order(seen, episodes)[own], return_inverse=True)[1]
    count = np.bincount(group, episodes.ended[own] + 1e-3)  # the small term spreads the episodes if none has ended
    fold[own] = ((count.cumsum() - count / 2) / count.sum() * tuning.FOLDS).astype(int)[group]
    return fold
