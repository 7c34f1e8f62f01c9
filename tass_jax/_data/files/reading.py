"""Read one series, many series or a list of times from a table."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tass_jax._data.files import roles, time_cells
from tass_jax._data.files.cells import Table
from tass_jax._data.files.description import describe, suggest_resampling
from tass_jax._data.files.layout import Kind
from tass_jax._data.files.loading import load_table
from tass_jax._data.files.number_text import Numbers, bad_number, parse_numbers
from tass_jax._data.files.read_options import ReadOptions
from tass_jax._data.files.resampling import Resampler
from tass_jax._data.files.time_cells import Times
from tass_jax._errors import TassError
from tass_jax._time import spacing
from tass_jax._time.timeline import Timeline
from tass_jax._writing import PathOrDash

__all__ = ["ReadOptions", "Reading", "read_many", "read_series", "read_times"]

FEW_ROWS = 10  # so few new rows need not show their spacing; the model that they extend knows it
_DEFAULTS = ReadOptions()


@dataclass(frozen=True, eq=False)
class Reading:
    """A series as read. `options` adds what the file settled, for reading later rows the same way."""

    series: pd.Series
    exog: pd.DataFrame | None
    description: str
    notes: tuple[str, ...]
    options: ReadOptions


def read_series(path: PathOrDash, options: ReadOptions = _DEFAULTS) -> Reading:
    """One column of a file, or of standard input for "-", in time order."""
    table = load_table(path, options)
    kinds = roles.column_kinds(table)
    covariates = list(dict.fromkeys(table.find(name, "--exog") for name in options.exog))
    named = [] if options.column is None else [table.find(options.column, "--column")]
    time_columns = roles.time_columns(table, kinds, options, {*named, *covariates})
    column = named[0] if named else roles.value_column(table, kinds, {*time_columns, *covariates})
    if column in (*time_columns, *covariates):
        raise TassError(f"{table.name(column)!r} is given twice. Check --column, --time-column and --exog.")
    table = _drop_untimed_rows(table, time_columns, [column])
    numbers = [_checked_numbers(table, c, options) for c in (column, *covariates)]
    times = _times(table, time_columns, kinds, options)
    axis = _Axis(times.index, options)
    series, resampling_notes = axis.series(numbers[0].values, table.name(column))
    exog = None
    if covariates:
        pairs = zip(covariates, numbers[1:], strict=True)
        exog = pd.DataFrame({table.name(c): axis.covariate(read.values, series.index) for c, read in pairs})
    notes = [
        *table.notes,
        *times.notes,
        *(note for read in numbers for note in read.notes),
        *resampling_notes,
    ]
    timeline = axis.timeline_of(series)
    if not time_columns and table.lines[-1] - table.lines[0] >= len(table.lines):
        notes.append("Blank lines between the rows are skipped. Write NA where a value is missing.")
    resampled = f", each the {options.aggregate} of its rows" if options.resample else ""
    settled = replace(
        options,
        column=table.names[column] or options.column,
        date_order=options.date_order or times.date_order,
        decimal=numbers[0].decimal or options.decimal,
    )
    description = describe(series, timeline, resampled)
    return Reading(series, exog, description, (*notes, *suggest_resampling(timeline)), settled)


def read_many(
    path: PathOrDash, options: ReadOptions = _DEFAULTS, id_column: str | None = None
) -> dict[str, pd.Series | TassError]:
    """Every series of a wide or a long table by name. One that cannot be read has its error instead."""
    table = load_table(path, options)
    kinds = roles.column_kinds(table)
    ids = None if id_column is None else table.find(id_column, "--id-column")
    named = [] if options.column is None else [table.find(options.column, "--column")]
    taken = {table.find(name, "--exog") for name in options.exog} | ({ids} if ids is not None else set())
    time_columns = roles.time_columns(table, kinds, options, {*taken, *named})
    taken |= set(time_columns)
    if ids is None and not _times_are_unique(table, time_columns):
        ids = roles.id_column(table, kinds, {*taken, *named})
    if ids is not None:
        column = named[0] if named else roles.value_column(table, kinds, {*taken, ids})
        return _read_long(table, kinds, ids, time_columns, column, options)
    columns = named or roles.value_columns(table, kinds, taken) or [roles.value_column(table, kinds, taken)]
    if not named:  # an empty column is a series with something wrong, not one to pass over
        columns = sorted({*columns, *(c for c, kind in enumerate(kinds) if kind == "missing")} - taken)
    return _read_wide(table, kinds, time_columns, columns, options)


def read_times(path: PathOrDash, options: ReadOptions = _DEFAULTS) -> pd.Index:
    """The dates or positions in a one-column file, sorted. Of the options, only those on spelling apply."""
    table = load_table(path, replace(options, sheet=None))
    kinds = roles.column_kinds(table)
    columns = [c for c, kind in enumerate(kinds) if kind == "date"]
    columns = columns or [c for c, kind in enumerate(kinds) if kind == "number"]
    if len(columns) != 1:
        raise TassError(f"The file of times has the columns {table.listing()}. Keep one, of dates or positions.")
    table = _drop_untimed_rows(table, columns, [])
    return _times(table, columns, kinds, options).index.unique().sort_values()


class _Axis:
    """Puts columns that share their times in time order, resampled if asked."""

    def __init__(self, times: pd.Index, options: ReadOptions) -> None:
        self.order = np.argsort(spacing.coordinates(times), kind="stable")
        self.times = times if times.is_monotonic_increasing else times[self.order]
        self.resampler, self.timeline = None, None
        if options.resample is not None:
            self.resampler = Resampler(self.times, options.resample, options.aggregate)
        elif len(times) >= FEW_ROWS:
            self.timeline = Timeline.infer(self.times)[0]
        else:
            spacing.refuse_doubled(self.times)
            with suppress(TassError):
                self.timeline = Timeline.infer(self.times)[0] if len(times) > 2 else None

    def series(self, values: np.ndarray, name: str) -> tuple[pd.Series, list[str]]:
        if self.resampler is None:
            return pd.Series(values[self.order], self.times, name=name, copy=False), []
        series, notes = self.resampler.apply(values[self.order])
        return series.rename(name), notes

    def covariate(self, values: np.ndarray, index: pd.Index) -> pd.Series:
        """A covariate is averaged even where the series is added up."""
        if self.resampler is None:
            return pd.Series(values[self.order], index)
        return self.resampler.means(values[self.order]).reindex(index)

    def timeline_of(self, series: pd.Series) -> Timeline | None:
        if self.resampler is None:
            return self.timeline
        return Timeline.infer(series.index)[0] if len(series) > 1 else None


def _read_wide(
    table: Table, kinds: list[Kind], time_columns: list[int], columns: list[int], options: ReadOptions
) -> dict[str, pd.Series | TassError]:
    table = _drop_untimed_rows(table, time_columns, columns)
    axis = _Axis(_times(table, time_columns, kinds, options).index, options)
    results: dict[str, pd.Series | TassError] = {}
    for column in columns:
        name = table.name(column)
        while name in results:
            name = f"{name} (column {column + 1})"
        try:
            results[name] = _with_values(axis.series(_checked_numbers(table, column, options).values, name)[0])
        except TassError as error:
            results[name] = error
    return results


def _read_long(
    table: Table, kinds: list[Kind], ids: int, time_columns: list[int], column: int, options: ReadOptions
) -> dict[str, pd.Series | TassError]:
    codes, names = pd.factorize(table.columns[ids].cast("string").fill_null("").to_pandas())
    numbers = parse_numbers(table, column, options.decimal)
    untimed = np.zeros(len(codes), bool)
    if time_columns:
        untimed = time_cells.empty_rows(table, time_columns[0])
        if kinds[time_columns[0]] == "date" and table.columns[time_columns[0]].type == "string":
            untimed = time_cells.rows_with_unreadable_date(table, time_columns[0])
    times = _times(_take(table, ~untimed), time_columns, kinds, options).index
    place_in_times = np.cumsum(~untimed) - 1
    spoilt = numbers.bad | (untimed & ~np.isnan(numbers.values))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    results: dict[str, pd.Series | TassError] = {}
    axis, axis_times = None, None
    for name, rows in zip(names.tolist(), groups, strict=True):
        try:
            if not name:
                raise TassError(f"The row{table.where(rows[0])} has no {table.name(ids)!r}. Fill it in.")
            if spoilt[rows].any():
                row = int(rows[spoilt[rows].argmax()])
                raise (bad_number(table, column, row) if numbers.bad[row] else _no_time(table, time_columns, row))
            rows = rows[~untimed[rows]]
            if np.isnan(numbers.values[rows]).all():
                raise _all_missing(name)
            own = times[place_in_times[rows]] if time_columns else pd.RangeIndex(len(rows))
            if axis is None or not own.equals(axis_times):
                axis, axis_times = _Axis(own, options), own
            results[name] = _with_values(axis.series(numbers.values[rows], name)[0])
        except TassError as error:
            results[name] = error
    return results


def _times(table: Table, columns: list[int], kinds: list[Kind], options: ReadOptions) -> Times:
    if not columns:
        return Times(pd.RangeIndex(len(table.lines)))
    if not len(table.lines):
        raise TassError(f"The column {table.name(columns[0])!r} holds no times. Check --time-column.")
    return time_cells.parse_times(table, columns, kinds, options)


def _times_are_unique(table: Table, columns: list[int]) -> bool:
    return len(columns) == 1 and len(table.columns[columns[0]].unique()) == len(table.lines)


def _checked_numbers(table: Table, column: int, options: ReadOptions) -> Numbers:
    numbers = parse_numbers(table, column, options.decimal)
    if numbers.bad.any():
        raise bad_number(table, column, int(numbers.bad.argmax()))
    return numbers


def _with_values(series: pd.Series) -> pd.Series:
    if np.isnan(series.to_numpy()).all():
        raise _all_missing(str(series.name))
    return series


def _all_missing(name: str) -> TassError:
    return TassError(f"All values of {name!r} are missing. Fill them in, or leave the series out.")


def _drop_untimed_rows(table: Table, time_columns: list[int], value_columns: list[int]) -> Table:
    """The table less rows with neither a time nor a value. A value without a time is refused."""
    if not time_columns or not (untimed := time_cells.empty_rows(table, time_columns[0])).any():
        return table
    for column in value_columns:
        orphans = untimed & ~time_cells.empty_rows(table, column)
        if orphans.any():
            raise _no_time(table, time_columns, int(orphans.argmax()))
    return _take(table, ~untimed)


def _no_time(table: Table, time_columns: list[int], row: int) -> TassError:
    cell = str(table.columns[time_columns[0]][row].as_py() or "")
    return TassError(
        f"The value{table.where(row)} has no time that can be read: {table.name(time_columns[0])!r} is "
        f"{cell[:60]!r}. Fill it in or remove the row."
    )


def _take(table: Table, kept: np.ndarray) -> Table:
    if kept.all():
        return table
    return replace(table, columns=[column.filter(kept) for column in table.columns], lines=table.lines[kept])
