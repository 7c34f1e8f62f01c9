"""Read a file as the data of one model: decide what each column is, and which kind of file this is."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files import long_tables, series_columns
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.carried import find_carried
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.channel_reading import read_channels
from tass_jax._io.files.given_roles import as_flags
from tass_jax._io.files.loading import load_table
from tass_jax._io.files.log_reading import read_late_labels, read_log
from tass_jax._io.files.many import read_many
from tass_jax._io.files.outcome import FileContents
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.record_reading import read_records
from tass_jax._io.files.timed_table import open_table, timed
from tass_jax._writing import PathOrDash

__all__ = ["FileContents", "ReadOptions", "read_many", "read_series", "read_times"]

_DEFAULTS = ReadOptions()


def read_series(path: PathOrDash, options: ReadOptions = _DEFAULTS) -> FileContents:
    """The data of a file, or of standard input for "-", in time order."""
    table, kinds, options = open_table(path, options)
    records = read_records(table, kinds, options)
    if records is None:
        return _read_steps(table, options)
    if options.step is not None and not options.settled and options.log is None and "time" in records.roles.values():
        with suppress(TassError):  # for values that keep to that step, it makes the closed hours count as missing
            return steps if (steps := _read_steps(table, options)).options.column else records
    return records


def _read_steps(table: FileTable, options: ReadOptions) -> FileContents:
    """A series of values, a panel of them, or the log of one series."""
    table, options = as_flags(table, options)
    kinds, ids = series_columns.column_kinds(table), long_tables.named_ids(table, options.id_column)
    carried = find_carried(table, options)
    if (log := read_log(table, kinds, ids, carried, options)) is not None:
        return log
    unlabelled = options.settled and options.column and options.labels and not table.matches(options.labels)
    label = None if options.labels is None or unlabelled else table.find(options.labels, "--labels")
    late_labels = options.settled and label is not None and not any(map(table.matches, options.column))
    named = [] if late_labels else list(dict.fromkeys(table.find(name, "--column") for name in options.column))
    covariates = [] if late_labels else list(dict.fromkeys(table.find(name, "--exog") for name in options.exog))
    others = [*ids, *covariates, *carried.columns, *([] if label is None else [label])]
    time_columns = series_columns.time_columns(table, kinds, options, {*named, *others})
    if doubled := [c for c in (*named, *others) if [*named, *others, *time_columns].count(c) > 1]:
        raise TassError(f"{table.name(doubled[0])!r} is given twice. Give each column one role.")
    taken = {*others, *time_columns}
    read = timed(table, kinds, time_columns, named or series_columns.value_columns(table, kinds, taken), options)
    table, times = read.table, read.times if time_columns else None
    if options.id_column is None:
        values = set(named) or series_columns.lone_value(table, kinds, taken)
        if stacked := long_tables.find_ids(table, kinds, taken | values, times):
            raise long_tables.long_table_error(table, stacked)
    if late_labels and label is not None:
        return read_late_labels(read, ids, label)
    if options.until is not None:
        raise TassError("--until is for a log of states, and this file has values. Leave it out.")
    every = (
        series_columns.value_columns(table, kinds, taken, measures=True) if label is not None or options.ended else []
    )
    columns = named or every or [series_columns.value_column(table, kinds, taken)]
    reading = read_channels(read, columns, covariates, label, ids, carried)
    having = {"time": time_columns, "id": ids, "value": columns, "exog": covariates, "driver": carried.drivers}
    found = {table.name(c): role for role, some in having.items() for c in some}
    reading = replace(reading, roles={table.name(c): "ignore" for c in range(len(kinds))} | found)
    if unlabelled:
        return replace(reading, notes=(*reading.notes, f"There is no column {options.labels!r}, so no new labels."))
    return reading


def read_times(path: PathOrDash, options: ReadOptions = _DEFAULTS) -> pd.Index:
    """The dates or positions in a one-column file, sorted. Of the options, only those on spelling apply."""
    table = load_table(path, replace(options, sheet=None, column=()))
    kinds: list[Kind] = series_columns.column_kinds(table)
    columns = [c for c, kind in enumerate(kinds) if kind == "date"]
    columns = columns or [c for c, kind in enumerate(kinds) if kind == "number"]
    if len(columns) != 1:
        raise TassError(f"The file of times has the columns {table.listing()}. Keep one, of dates or positions.")
    return timed(table, kinds, columns, [], options).times.unique().sort_values()
