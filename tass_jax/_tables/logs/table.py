"""A table that may be a log of states: its times, its states, and how its rows follow one another."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import cells, frame_columns, headings
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.headings import says
from tass_jax._tables.table import Known
from tass_jax._time import calendars
from tass_jax._time.timeline import Timeline, as_times

ON, OFF = "on", "off"
MOSTLY = 0.9
OFTEN = 0.25  # the share of its rows at which a log of cases brings a new state, at least


@dataclass(frozen=True)
class Request:
    """What the caller says of a table."""

    state: str | None = None
    id_column: str | None = None
    keep: Sequence[str] = ()  # columns that go along with the state
    layout: str | None = None
    step: Any = None
    until: Any = None
    known: Known | None = None
    states_only: bool = False  # no column of it can be a channel
    beside: bool = False  # it labels values that came apart
    every_row: bool = False  # even one that repeats another
    roles: Mapping[str, str] = field(default_factory=dict)  # those that are settled
    one_record: bool = False  # whatever its columns suggest


@dataclass
class Entries:
    """What a layout makes of a table: states at points in time, and how that is told to the user."""

    layout: str
    points: np.ndarray
    states: np.ndarray
    source: np.ndarray  # the table's row behind each
    meaning: str
    otherwise: str = ""  # how to have it read another way
    used: tuple[str | None, ...] = ()  # the columns
    notes: list[str] = field(default_factory=list)


def advise(layout: str) -> str:
    return f'log="{layout}" (--log {shlex.quote(layout)})'


def advise_id(column: str) -> str:
    return f"id={column!r} (--id-column {shlex.quote(column)})"


class LogTable:
    """`roles.logs` says which columns hold the times and the state. Times are parsed only when asked for."""

    def __init__(self, frame: pd.DataFrame, request: Request) -> None:
        self.request, self.ids = request, None
        if request.id_column is not None:
            frame, self.ids = frame_columns.take_ids(frame, request.id_column)
        self.records = np.zeros(len(frame), np.int64) if self.ids is None else pd.factorize(self.ids)[0]
        self.frame = frame.reset_index(drop=True)
        known = request.known
        self.state = request.state or (known.column if known and known.column in frame.columns else None)
        self.kinds = {n: cells.kind_of(frame[n]) for n in frame.columns if n != self.state and n not in request.keep}
        self.index = self._adopt(frame.index)
        days = cells.with_years(self.frame, self.kinds)
        self.has_years = bool(days)
        for name, column in (cells.spelt_dates(self.frame, self.kinds) | days).items():
            self.frame[name], self.kinds[name] = column, "date"
        self.clocks: dict[str, tuple[str, str]] = {}  # a column of times, and the date and clock that make it
        self.moments: list[str] = []  # the columns of times
        self.start: str | None = None
        self.end: str | None = None
        self.doubtful = False  # the state is a guess at a column of numbers
        self.given = self.state is not None

    def __len__(self) -> int:
        return len(self.frame)

    def _adopt(self, index: pd.Index) -> str | None:
        """Make an index of times into the first column, and give its name."""
        if isinstance(index, pd.IntervalIndex):
            added = {"start": index.left, "end": index.right}
        elif (
            index.nlevels > 1 or is_unlabelled(index) or (self.ids is not None and frame_columns.is_row_numbers(index))
        ):
            return None
        else:
            added = {"(time)" if index.name is None or str(index.name) in self.frame else str(index.name): index}
        kinds = {name: cells.kind_of(pd.Series(part)) for name, part in added.items()}
        if "text" in kinds.values():
            return None
        self.frame, self.kinds = self.frame.assign(**added), kinds | self.kinds
        return next(iter(added))

    def holding(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    @property
    def time(self) -> str | None:
        """The column that gives each row its one time."""
        return self.start or next(iter(self.moments), None)

    @property
    def others(self) -> list[str]:
        """The columns that are neither times nor the state."""
        spent = {*self.moments, *(part for parts in self.clocks.values() for part in parts), self.state, self.index}
        return [name for name in self.kinds if name not in spent]

    @property
    def lengths(self) -> list[str]:
        """The columns that may be durations, likeliest first."""
        free = [name for name in self.others if self.kinds[name] != "text" and not says(name, headings.EARLIER)]
        named = [name for name in free if says(name, headings.DURATION) or self.kinds[name] == "span"]
        return named + [n for n in free if n not in named and len(n) > 1 and headings.unit_in(n) not in (None, "years")]

    @property
    def values(self) -> list[str]:
        """The columns that may be channels."""
        if self.request.states_only or self.request.layout:
            return []
        found = [name for name in self.others if self.kinds[name] in ("number", "span")]
        found = [name for name in found if not self._counts_rows(name)]
        ticks = len(found) == 1 and not self.given and len(self) > 3 and (self.frame[found[0]] == 1).all()
        return [] if ticks else found  # a 1 on every row only says that something happened

    def _counts_rows(self, name: str) -> bool:
        column = self.frame[name]
        is_named = column.dtype.kind in "iu" and says(name, headings.ROW_NUMBER)
        return is_named and column.is_unique and np.ptp(column) == len(column) - 1

    @cached_property
    def states(self) -> np.ndarray:
        return np.full(len(self), ON, object) if self.state is None else self.frame[self.state].to_numpy(object)

    @cached_property
    def codes(self) -> np.ndarray:
        """A number for each row's state, whatever its letter case; -1 where it is empty."""
        try:
            rows, distinct = pd.factorize(self.states)
        except TypeError:
            raise TassError("A label must be a word, a number or a truth value. Give one for each row.") from None
        return np.append(pd.factorize(pd.Index([str(name).strip().casefold() for name in distinct]))[0], -1)[rows]

    @cached_property
    def _parsed(self) -> tuple[dict[str, np.ndarray], pd.Index]:
        kinds = [self.kinds.get(name, "date") for name in self.moments]
        if kinds[0] == "date":
            dates = list(dict.fromkeys(self.clocks.get(name, (name,))[0] for name in self.moments))
            found, kind = cells.dates_of([self.frame[name] for name in dates])
            points = dict(zip(dates, found, strict=True))
            for name, (date, clock) in self.clocks.items():
                points[name] = points[date] + cells.numbers_of(self.frame[clock], "span")
            return points, kind
        points = {name: cells.numbers_of(self.frame[name], kinds[0]) for name in self.moments}
        if kinds[0] == "span":
            return points, pd.TimedeltaIndex([])
        unit = headings.unit_in(self.time) or ("seconds" if says(self.time, "^(onset|offset)$") else None)
        if unit and self.wants_elapsed:
            return {name: found * headings.UNITS[unit][0] for name, found in points.items()}, pd.TimedeltaIndex([])
        return points, pd.Index([], float, name=self.time)

    @property
    def wants_elapsed(self) -> bool:
        """Whether the step is a length of time, so that numbers with a unit must become those too."""
        step, known = self.request.step, self.request.known
        if known:
            return isinstance(known.timeline.grid, calendars.ElapsedGrid)
        return step is not None and cells.kind_of(pd.Series([step])) != "number"

    @property
    def kind(self) -> pd.Index:
        """An index of the same kind as the times."""
        return self._parsed[1]

    def points(self, name: str | None) -> np.ndarray:
        """The coordinates of a column of times, NaN where it is empty."""
        return self._parsed[0][str(name)].copy()

    def times(self, points: np.ndarray) -> pd.Index:
        return cells.times_like(self.kind, points)

    def show(self, point: float) -> str:
        return calendars.show_time(self.times(np.array([point]))[0])

    @cached_property
    def order(self) -> np.ndarray:
        """The rows that have a time, by record and time. Ties go as the table does, which may be newest first."""
        points, by_record = self.points(self.time), np.argsort(self.records, kind="stable")
        moves = np.diff(points[by_record])[np.diff(self.records[by_record]) == 0]
        rows = np.arange(len(self)) * (-1 if np.sum(moves < 0) > np.sum(moves > 0) else 1)
        order = np.lexsort((rows, points, self.records))
        return order[~np.isnan(points[order])]

    @cached_property
    def distinct(self) -> np.ndarray:
        """`order`, less the rows that repeat another."""
        by_record = np.argsort(self.records, kind="stable")
        if self.request.every_row or (self.ids is not None and np.array_equal(self.order, by_record)):
            return self.order
        keys = pd.DataFrame({"id": self.records, "at": self.points(self.time), "state": self.codes}).iloc[self.order]
        return self.order[~keys.duplicated(keep="last").to_numpy()]

    @cached_property
    def joins(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of successive rows in a record: the time between them, and whether the state changes."""
        rows = self.distinct
        inside = np.diff(self.records[rows]) == 0
        return np.diff(self.points(self.time)[rows])[inside], (np.diff(self.codes[rows]) != 0)[inside]

    @cached_property
    def filling(self) -> float | None:
        """The share of the steps that have a row, in the longest record; None if the times are uneven."""
        rows = self.distinct[self.records[self.distinct] == np.bincount(self.records).argmax()]
        if len(rows) < 2:
            return 1.0
        try:
            return len(rows) / Timeline.infer(as_times(self.times(self.points(self.time)[rows])))[0].length
        except TassError:
            return None

    @property
    def is_panel_of_states(self) -> bool:
        return self.given and self.ids is not None

    @property
    def marks_changes(self) -> bool:
        """Whether nearly every row brings a new state, and the rows are not one for each step."""
        gaps, changes = self.joins
        if len(gaps) < 3:
            return False
        steady = np.mean(np.abs(gaps - np.median(gaps)) <= 0.11 * np.median(gaps))
        if np.mean(changes[:-1]) < MOSTLY:  # a case also gets a row at each edit, which comes at any time
            return self.is_panel_of_states and np.mean(changes) >= OFTEN and steady < 0.4
        return (self.filling or 0) < 0.8 or bool(self.ids is not None and steady < 0.8)
