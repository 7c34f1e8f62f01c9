"""A frame's columns, with what each holds and the role of each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables import cells, frame_columns
from tass_jax._tables.cells import CellKind
from tass_jax._tables.codes import is_among
from tass_jax._tables.headings import CLOCK, says
from tass_jax._tables.ids import numbered
from tass_jax._tables.roles.refusals import refusal
from tass_jax._tables.roles.vocabulary import TIMES, columns_with, detail_of, kind_of_role
from tass_jax._time.timeline import Timeline
from tass_jax._time.units import UNITS, unit_in

INDEX = "(time)"  # stands for an index of times that has no name of its own
ROW = "(row)"  # and this for the ids of a table that has none, and a row for each record


class Known(NamedTuple):
    """What a model knows of the table that later rows go on from."""

    layout: str | None
    names: tuple[Any, ...]  # of its regimes
    column: str | None
    timeline: Timeline
    has_values: bool = False
    ids: tuple[Any, ...] = ()


class Table:
    """The roles are filled in while they are decided, and only read after that.

    `given` is the caller's frame, less the rows that `where` leaves out. `frame` has the same rows, numbered from 0,
    and the levels of the index among its columns.
    """

    def __init__(
        self, frame: pd.DataFrame, roles: Mapping[str, str], all_ended: bool = False, known: Known | None = None
    ) -> None:
        self.given = frame_columns.with_text_names(frame)
        self.roles, self.all_ended, self.known = dict(roles), all_ended, known
        self.where: dict[str, Any] = {}
        self.notes: list[str] = []
        self.one_each = False  # whether each row is a record of its own
        self.frame, self.levels = _flattened(self.given)
        self.kept = np.arange(len(frame))  # the caller's row behind each
        self._kinds: dict[str, CellKind] = {}
        self._records: dict[str | None, np.ndarray] = {}  # by the column of ids

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: Any) -> bool:
        return name in self.frame.columns

    def __getitem__(self, name: Any) -> pd.Series:
        return self.frame[name]

    def keep_rows(self, where: Mapping[str, Any]) -> None:
        """Keep the rows that have these values. The columns then have no other role."""
        for name, wanted in where.items():
            kept = is_among(self[name], wanted if isinstance(wanted, list) else [wanted])
            self.given, self.frame, self.kept = self.given[kept], self.frame[kept], self.kept[kept]
            self.frame, self._kinds, self._records = self.frame.reset_index(drop=True), {}, {}
            self.roles[name], self.where[name] = "ignore", wanted
            self.notes.append(f"Only the rows whose {name!r} is {wanted!r} are read: {kept.sum():,} of {len(kept):,}.")

    def leave_out(self, name: str, why: str) -> None:
        self.roles[name] = "ignore"
        self.notes += [] if name == INDEX else [f"{name!r} {why}, and is left out."]

    def complete_dates(self) -> None:
        """Make dates of numbers such as 20180805 or 201808, and add each time of day to the date before it."""
        names = [name for name in self.frame.columns if name not in self.levels]
        for name in names:
            is_time = self.role(name) in (None, *TIMES) and says(name, r"date|time|period|month")
            if is_time and (dates := cells.compact_dates(self[name])) is not None:
                self._set_dates(name, dates)
        for date, clock, after in zip(names, names[1:], [*names[2:], None], strict=False):
            is_clock = self.role(clock) == "clock" or (self.role(clock) is None and says(clock, CLOCK))
            if (
                is_clock
                and (self.kind(date), self.kind(clock)) == ("date", "span")
                and (after is None or self.kind(after) != "span")
            ):
                (days,), axis = self.points([date])
                self._set_dates(date, cells.dates_at(axis, days + np.nan_to_num(cells.numbers_of(self[clock], "span"))))
                self.roles[clock] = "clock"

    def _set_dates(self, name: str, dates: pd.Series) -> None:
        self.frame[name], self._kinds[name] = dates, "date"
        self.given = self.given.assign(**{name: dates.array})

    def kind(self, name: str) -> CellKind:
        if name not in self._kinds:
            self._kinds[name] = cells.kind_of(self[name])
        return self._kinds[name]

    def column(self, *kinds: str) -> str | None:
        """The column that has one of these roles, if it is there."""
        return next(iter(self.columns(*kinds)), None)

    def columns(self, *kinds: str) -> list[str]:
        return [name for name in columns_with(self.roles, *kinds) if name in self]

    def free(self, *kinds: CellKind, named: str = "") -> list[str]:
        """The columns that have no role yet, and that hold such cells under such a heading."""
        found = (name for name in self.frame.columns if name not in self.roles and (not named or says(name, named)))
        return [name for name in found if not kinds or self.kind(name) in kinds]

    def role(self, name: str) -> str | None:
        return kind_of_role(self.roles[name]) if name in self.roles else None

    def unit(self, name: str) -> str | None:
        """The unit of time that a column's role or heading states."""
        return detail_of(self.roles.get(name, "")) or (unit_in(name) if len(name) > 1 else None)

    @property
    def ids(self) -> np.ndarray | None:
        name = self.column("id")
        return None if name is None else frame_columns.take_ids(self.frame[[name]], name)[1]

    @property
    def record(self) -> np.ndarray:
        """The number of each row's record. Without ids, all rows are one record."""
        if (name := self.column("id")) not in self._records:
            ids = self.ids
            self._records[name] = np.zeros(len(self), np.int64) if ids is None else numbered(ids)[0]
            check_limit("records", int(self._records[name].max(initial=0)) + 1)
        return self._records[name]

    @property
    def continues(self) -> np.ndarray:
        """For each row, whether the model already holds its record."""
        if self.known is None or (ids := self.ids) is None:
            return np.full(len(self), self.known is not None)
        return numbered(ids, self.known.ids)[0] < len(self.known.ids)

    def in_time_order(self, points: np.ndarray) -> np.ndarray:
        """The rows by record and time. Ties go as the table does, which may be newest first."""
        by_record = np.argsort(self.record, kind="stable")
        moves = np.diff(points[by_record])[np.diff(self.record[by_record]) == 0]
        rows = np.arange(len(self)) * (-1 if np.sum(moves < 0) > np.sum(moves > 0) else 1)
        return np.lexsort((rows, points, self.record))

    def row_in_words(self, row: int) -> str:
        name = self.column("id")
        return f"row {self.kept[row] + 1:,}" + ("" if name is None else f" (the record {str(self[name][row])!r})")

    def points(self, names: Sequence[str]) -> tuple[list[np.ndarray], pd.Index]:
        """Columns of times as coordinates on one axis, NaN where empty, and an index of their kind."""
        columns = [self[name] for name in names]
        kinds = {name: self.kind(name) for name in names if self.kind(name) != "empty"}
        spelt = cells.spelt_dates(self.frame, kinds)
        if spelt or "date" in kinds.values():
            if numbers := [name for name, kind in kinds.items() if kind == "number" and name not in spelt]:
                raise TassError(f"The times in {numbers[0]!r} are numbers, but the table's others are dates.")
            return cells.dates_of([spelt.get(name, column) for name, column in zip(names, columns, strict=True)])
        elapsed = "span" in kinds.values()
        points = [cells.numbers_of(column, "span" if elapsed else "number") for column in columns]
        return points, pd.TimedeltaIndex([]) if elapsed else pd.Index([], float, name=names[-1])

    def lengths(self, name: str, axis: pd.Index) -> np.ndarray:
        """A column of lengths of time, in the coordinates of such an axis."""
        is_span, unit = self.kind(name) == "span", self.unit(name)
        amounts = cells.numbers_of(self[name], "span" if is_span else "number")
        if axis.dtype.kind in "mM":
            if not is_span and unit is None and self.kind(name) != "empty":
                why = f"The times are dates or clock times, and the unit of {name!r} is not stated."
                raise self.refusal(why, {name: f"{self.role(name)}:days"})
            return amounts if is_span or unit is None else amounts * UNITS[unit][0]
        own = self.unit(str(axis.name))
        if is_span and own is None:
            raise TassError(f"{name!r} holds lengths of time, but the times are numbers with no unit. Convert it.")
        if own is None or not (is_span or unit):
            return amounts
        return amounts * (1 if is_span else UNITS[str(unit)][0]) / UNITS[own][0]

    def refusal(self, why: str, likeliest: Mapping[str, str], where: Mapping[str, str] | None = None) -> TassError:
        """An error that lists the roles so far, and advises these."""
        shown = {name: self.roles[name] for name in self.frame.columns if name in self.roles}
        return refusal(why, shown, self.frame.columns, likeliest, where)


def _flattened(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The frame with the levels of its index as its first columns, and their names. Row numbers are left out."""
    index, levels = frame.index, {}
    for k, name in enumerate(index.names):
        level = index.get_level_values(k)
        if name is not None and str(name) not in frame.columns:
            levels[str(name)] = level
        elif name is None and level.dtype.kind not in "iu" and cells.kind_of(pd.Series(level[:50])) != "text":
            levels[INDEX] = level
    flat = frame.reset_index(drop=True)
    return pd.concat([pd.DataFrame(levels), flat], axis=1) if levels else flat, list(levels)
