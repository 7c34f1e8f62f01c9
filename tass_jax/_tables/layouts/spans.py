"""The stretch of time that each row covers, from whichever of a start, a stop, a duration and an age it has."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.cells import times_like, without_stand_ins
from tass_jax._tables.ids import is_first
from tass_jax._tables.table import Table
from tass_jax._time.calendars import show_time


class Spans(NamedTuple):
    """Coordinates for each of the table's rows. A stop is NaN where the row goes on."""

    starts: np.ndarray
    stops: np.ndarray
    axis: pd.Index
    has_end: np.ndarray  # whether the stop is the row's `ended_at`

    @property
    def dated(self) -> bool:
        return isinstance(self.axis, pd.DatetimeIndex | pd.PeriodIndex)

    def show(self, point: float) -> str:
        return show_time(times_like(self.axis, np.array([point]))[0])


def spans_of(table: Table) -> Spans:
    """With no starts, each row begins as the one before it stops, and a record's first at 0."""
    moves, duration = table.column("to") is not None, table.column("duration")
    stop = table.column("stop") or (table.column("time") if moves and not duration else None)
    start = table.column("start") or (None if stop == table.column("time") else table.column("time"))
    start, end = start or table.column("age"), table.column("ended_at")
    names = [name for name in (start, end, stop) if name is not None]
    if not (names or duration):
        raise TassError("The table does not say when each row stops. Give a column the role stop, time or duration.")
    found, axis = table.points(names or [str(duration)])
    points, nothing = dict(zip(names, found, strict=False)), np.full(len(table), np.nan)
    starts, stops, ends = (points.get(str(name), nothing) for name in (start, stop, end))
    dated = isinstance(axis, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and start is not None:
        stops, ends = (without_stand_ins(starts, column, True)[1] for column in (stops, ends))
    if duration is not None and (start is None or stop is None):
        if start is not None and not dated and table.unit(start) is None and table.kind(start) == "number":
            axis = axis.rename(duration)
        lengths = _filled(table, duration, table.lengths(duration, axis))
        if start is None and stop is None:
            stops = pd.Series(lengths).groupby(table.record).cumsum().to_numpy()
            starts = _earlier_stops(table, stops, np.zeros(len(table)), np.argsort(table.record, kind="stable"))
        else:
            starts, stops = (stops - lengths, stops) if start is None else (starts, starts + lengths)
    elif start is None or (moves and table.column("stop") is None):
        stops = _filled(table, str(stop or end), np.where(np.isnan(ends), stops, ends))
        unknown = dated | (table.continues & moves)
        firsts = np.where(unknown, np.nan, 0.0) if start is None else starts
        starts = _earlier_stops(table, stops, firsts, table.in_time_order(stops))
    if start is not None or not moves:
        _filled(table, str(start or "start"), starts)
    spans = Spans(starts, np.where(np.isnan(ends), stops, ends), axis, ~np.isnan(ends))
    if (backward := spans.stops < starts).any():
        row = int(backward.argmax())
        raise TassError(
            f"In {table.row_in_words(row)}, the stop at {spans.show(spans.stops[row])} comes before the start at "
            f"{spans.show(starts[row])}. Correct it or remove the row."
        )
    return spans


def _earlier_stops(table: Table, stops: np.ndarray, firsts: np.ndarray, order: np.ndarray) -> np.ndarray:
    starts = np.empty(len(table))
    starts[order] = np.where(is_first(table.record[order]), firsts[order], np.roll(stops[order], 1))
    return starts


def _filled(table: Table, name: str, points: np.ndarray) -> np.ndarray:
    if np.isnan(points).any():
        row = table.row_in_words(int(np.isnan(points).argmax()))
        raise TassError(f"There is no {name!r} in {row}. Fill it in or remove the row.")
    return points
