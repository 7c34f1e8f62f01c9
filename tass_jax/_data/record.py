"""Records as arrays: all of them end to end, or one alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._time.calendars import show_time
from tass_jax._time.timeline import Timeline

UNKNOWN = -1  # the code of a label or a category that is not known
BY_ROW = ("values", "labels", "exog", "drivers", "time", "categories")
BY_RECORD = ("origin", "watched", "now", "entry", "attributes", "withdrawn", "deadline", "retired")


class EndToEnd(NamedTuple):
    """Records laid end to end, each in time order. Times are in steps. The arrays are not to be written to."""

    # By row. Labels, covariates and drivers are None where the records have none.
    values: np.ndarray  # (rows, channels), NaN where missing
    labels: Any  # codes
    exog: Any  # (rows, covariates), 0.0 where there is no value
    drivers: Any  # (rows, drivers). In a log they hold from just after their row until the next.
    time: np.ndarray  # since the record's first row: integers if there is a row at each step, and otherwise floats
    first: np.ndarray  # whether a row is its record's first
    starts: np.ndarray  # the first row of each record, and then the number of rows
    categories: np.ndarray  # (rows, categories) codes

    # By record. All but `origin` and `entry` count from the record's first row.
    origin: np.ndarray  # where that row lies on the shared axis
    watched: np.ndarray  # up to when its last state is known to hold
    now: np.ndarray  # the moment from which its waits count
    entry: np.ndarray  # its age at its first row: 0 if it was new, and NaN if it began at an unknown time before
    attributes: np.ndarray  # (records, attributes), NaN where missing
    withdrawn: np.ndarray  # whether it left without ending. It teaches the model, and gets no prediction.
    deadline: np.ndarray  # NaN if it has none
    retired: np.ndarray  # whether the table itself says that it was withdrawn, and not only its silence

    @classmethod
    def empty(
        cls, channels: int, labelled: bool, covariates: int, drivers: int, categories: int, attributes: int
    ) -> Self:
        """No records, with columns of these widths."""
        none, flags = np.empty(0), np.empty(0, bool)
        return cls(
            np.empty((0, channels)),
            np.empty(0, np.int64) if labelled else None,
            np.empty((0, covariates)) if covariates else None,
            np.empty((0, drivers)) if drivers else None,
            np.empty(0, np.int64),
            flags,
            np.zeros(1, np.int64),
            np.empty((0, categories), np.int64),
            origin=none,
            watched=none,
            now=none,
            entry=none,
            attributes=np.empty((0, attributes)),
            withdrawn=flags,
            deadline=none,
            retired=flags,
        )

    @property
    def lengths(self) -> np.ndarray:
        """How many rows each record has."""
        return np.diff(self.starts)

    @property
    def record(self) -> np.ndarray:
        """The number of each row's record."""
        return np.repeat(np.arange(len(self.origin)), self.lengths)

    @property
    def last_time(self) -> np.ndarray:
        """The time of each record's last row, or -1 if it has none."""
        return np.where(self.lengths > 0, np.append(self.time, -1)[self.starts[1:] - 1], -1)

    def with_rows(self, lengths: np.ndarray, **columns: Any) -> Self:
        """The same records with other rows, so many for each."""
        starts = np.append(0, np.cumsum(lengths)).astype(np.int64)
        first = np.zeros(starts[-1], bool)
        first[starts[:-1][lengths > 0]] = True
        return self._replace(starts=starts, first=first, **columns)

    def heads(self, records: np.ndarray, lengths: np.ndarray) -> Self:
        """Some of the records, each with so many of its first rows. What is held by record is as it was."""
        rows = np.repeat(self.starts[records], lengths) + counting(lengths)
        columns = {name: getattr(self, name)[rows] for name in BY_ROW if getattr(self, name) is not None}
        return self.with_rows(lengths, **columns, **{name: getattr(self, name)[records] for name in BY_RECORD})

    def with_new_records(self, count: int) -> Self:
        """These records, and so many more that have no rows yet."""
        grown = {}
        for name in BY_RECORD:
            held = getattr(self, name)
            grown[name] = np.concatenate(
                [held, np.full((count, *held.shape[1:]), False if held.dtype == bool else np.nan)]
            )
        return self.with_rows(np.append(self.lengths, np.zeros(count, np.int64)), **grown)

    def equals(self, other: EndToEnd) -> bool:
        pairs = zip(self, other, strict=True)
        return all(
            a is b or (a is not None and b is not None and np.array_equal(a, b, equal_nan=True)) for a, b in pairs
        )


@dataclass(frozen=True, eq=False)
class Record:
    """One record's rows. Its timeline begins at the first, and has a step for each row unless the record is a log."""

    values: np.ndarray
    timeline: Timeline
    labels: np.ndarray | None
    exog: np.ndarray | None
    drivers: np.ndarray | None
    plan: np.ndarray | None  # (steps to come, drivers) the drivers that are known past the last step
    time: np.ndarray

    def __len__(self) -> int:
        return len(self.values)


def counting(lengths: np.ndarray) -> np.ndarray:
    """0, 1, 2 and so on up to each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def where(record: Record, position: Any, name: Any = None) -> str:
    """A step for a message, such as "at 2020-01-03 in the record 'A'"."""
    return place_in_words(position if record.timeline.numbers_rows else None, record.timeline.times(position)[0], name)


def place_in_words(position: Any, time: Any, name: Any) -> str:
    """A row for a message, by its position if that is given and otherwise by its time."""
    moment = show_time(time) if position is None else f"position {position:.12g}"
    return f"at {moment}" if name is None else f"at {moment} in the record {name!r}"
