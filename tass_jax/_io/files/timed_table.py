"""A file's table with its layout undone and its times read: the start of every way of reading it."""

from dataclasses import dataclass, replace

import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files import layouts, series_columns, time_cells
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.given_roles import with_given_rows
from tass_jax._io.files.loading import load_table
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.time_cells import ParsedTimes
from tass_jax._tables import suspicions
from tass_jax._writing import PathOrDash


def open_table(path: PathOrDash, options: ReadOptions) -> tuple[FileTable, list[Kind], ReadOptions]:
    """The table with a row for each time, what its columns hold, and the options with its layout."""
    table, layout = layouts.arrange(with_given_rows(load_table(path, options), options), options)
    return table, series_columns.column_kinds(table), replace(options, layout=layout)


@dataclass(frozen=True)
class Timed:
    """A table less its rows with no time, and the times of the rest."""

    table: FileTable
    times: pd.Index
    notes: tuple[str, ...]
    options: ReadOptions


def timed(table: FileTable, kinds: list[Kind], columns: list[int], values: list[int], options: ReadOptions) -> Timed:
    """Read the time `columns`. A row that has one of `values` and no time is refused."""
    table = _drop_untimed_rows(table, columns, values)
    if not columns:
        if options.before_present:
            raise TassError("--before-present needs a column of ages. Name it with --time-column.")
        return Timed(table, pd.RangeIndex(len(table.lines)), (), options)
    if not len(table.lines):
        raise TassError(f"The column {table.name(columns[0])!r} holds no times. Check --time-column.")
    name = table.names[columns[0]]
    if options.before_present or (kinds[columns[0]] == "number" and suspicions.names_an_age(name, surely=True)):
        times, options = time_cells.parse_ages(table, columns[0], options), replace(options, before_present=True)
    else:
        times = time_cells.parse_times(table, columns, kinds, options)
        if times.index.dtype.kind in "if" and suspicions.names_an_age(name):
            times = ParsedTimes(times.index.rename(name))  # so that the fit warns of it
    date_order = options.date_order or times.date_order or table.date_order
    return Timed(table, times.index, times.notes, replace(options, date_order=date_order))


def no_time(table: FileTable, time_columns: list[int], row: int) -> TassError:
    cell = str(table.columns[time_columns[0]][row].as_py() or "")
    return TassError(
        f"The value{table.where(row)} has no time that can be read: {table.name(time_columns[0])!r} is "
        f"{cell[:60]!r}. Fill it in or remove the row."
    )


def _drop_untimed_rows(table: FileTable, time_columns: list[int], value_columns: list[int]) -> FileTable:
    if not time_columns or not (untimed := time_cells.empty_rows(table, time_columns[0])).any():
        return table
    for column in value_columns:
        orphans = untimed & ~time_cells.empty_rows(table, column)
        if orphans.any():
            raise no_time(table, time_columns, int(orphans.argmax()))
    return table.take(~untimed)
