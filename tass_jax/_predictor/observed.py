"""The records as the predictor reads them: plain arrays, with every time counted in steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tass_jax._model.spells import bridged


class Drivers(NamedTuple):
    """Inputs that are known ahead, as a step function of each record's time.

    The records lie end to end on one axis. Past what is known of a record, a stretch of its own past comes round again.
    """

    values: np.ndarray  # (pieces, drivers)
    begins: np.ndarray  # (pieces,) rising. A piece holds from just after its beginning until the next one's.
    offset: np.ndarray  # (records,) where each record's time 0 lies on that axis
    known: np.ndarray  # (records,) up to which of its own times
    lag: np.ndarray  # (records,) the length of the stretch that is repeated. With 0 the last piece holds.

    def _folded(self, record: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The place on the axis that stands for each time, and how many lags it was moved back."""
        known, lag = self.known[record], self.lag[record]
        turns = np.ceil(np.maximum(time - known, 0) / np.where(lag > 0, lag, np.inf))
        return self.offset[record] + np.minimum(time - turns * lag, known), turns

    def _piece(self, place: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.begins, place) - 1, 0)

    def at(self, record: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(..., drivers) the values that act in the instant that leads up to each time."""
        return self.values[self._piece(self._folded(record, time)[0])]

    def integral(self, rate: np.ndarray, record: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The integral up to each time of a rate that is given for each piece, plus a constant for each record."""
        totals = np.r_[0, np.cumsum(rate[:-1] * np.diff(self.begins))]

        def up_to(place: np.ndarray) -> np.ndarray:
            piece = self._piece(place)
            return totals[piece] + rate[piece] * (place - self.begins[piece])

        (place, turns), lag = self._folded(record, time), self.lag[record]
        end = self.offset[record] + self.known[record]
        held = np.where(lag > 0, 0, rate[self._piece(end)] * np.maximum(time - self.known[record], 0))
        return up_to(place) + turns * (up_to(end) - up_to(end - lag)) + held


@dataclass(frozen=True, eq=False)
class Observed:
    """Whole records, laid end to end. A time is the number of steps since its record's first row."""

    time: np.ndarray  # (rows,)
    record: np.ndarray  # (rows,) rising from 0
    labels: np.ndarray  # (rows,) the regime, or -1 where it is unknown
    values: np.ndarray  # (rows, channels), NaN where missing
    categories: np.ndarray  # (rows, columns) codes, -1 where missing or new
    attributes: np.ndarray  # (records, columns)
    entry: np.ndarray  # (records,) the age at the first row, or NaN if the first spell began unseen
    watched: np.ndarray  # (records,) the time up to which the last state is known to hold
    date: np.ndarray | None  # (records,) where the first rows lie on a calendar that all records share
    final: np.ndarray  # (regimes,) whether a record ends there
    drivers: Drivers
    periods: np.ndarray  # of the seasons, in steps
    phase: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from records and times to (moments, periods) shares
    regular: bool  # whether there is a row at every step
    whole_steps: bool  # whether changes come only at whole steps
    visits: bool = False  # whether a change came at some time since the row before, unless it is an ending
    short_gap: int = 0  # a gap in the labels of up to this many rows hides no spell

    @property
    def regimes(self) -> int:
        return len(self.final)

    @cached_property
    def is_first(self) -> np.ndarray:
        """(rows,) whether a row is its record's first."""
        return np.diff(self.record, prepend=-1) > 0

    @cached_property
    def position(self) -> np.ndarray:
        """(rows,) how many rows of its record come before each."""
        return np.arange(len(self.record)) - np.flatnonzero(self.is_first)[self.record]

    @cached_property
    def path(self) -> np.ndarray:
        """(rows,) the labels, with short gaps between two of them filled in."""
        return bridged(self.labels, self.is_first, self.short_gap) if self.short_gap else self.labels

    @cached_property
    def has_ended(self) -> np.ndarray:
        """(rows,) whether a row lies in a final regime."""
        return np.r_[self.final, False][self.path]

    @cached_property
    def closes(self) -> np.ndarray:
        """(rows,) whether the next row ends the record at this very time, so that it is not open after this one."""
        return np.r_[self.has_ended[1:] & ~self.is_first[1:] & (np.diff(self.time) == 0), False]

    @cached_property
    def change_time(self) -> np.ndarray:
        """(rows,) when a change that shows at each row came. Between two visits, it is put in the middle."""
        if not self.visits:
            return self.time
        return np.where(self.is_first | self.has_ended, self.time, (self.time + np.roll(self.time, 1)) / 2)

    @cached_property
    def record_order(self) -> np.ndarray:
        """The records by their first dates, and else by a hash of their rows, never by their place in a file."""
        mixed = np.sin(12.9898 * self.time + 78.233 * self.labels + 1) + np.nansum(np.sin(self.values), axis=1)
        hashed = np.round(np.bincount(self.record, mixed) + np.sin(self.watched), 6) * 43758.5453 % 1
        return np.lexsort((hashed, 0 * hashed if self.date is None else self.date))

    def record_age(self, record: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The time since the record was new, or since it was first seen if that is unknown."""
        return time + np.nan_to_num(self.entry)[record]
