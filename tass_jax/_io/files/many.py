"""Read every series of a wide or a long table, for `tass batch`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files import long_tables, series_columns, time_cells
from tass_jax._io.files.axis import Axis, without_padding
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.carried import find_carried
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.column_values import ColumnValues, read_values
from tass_jax._io.files.given_roles import as_flags
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.log_reading import read_log
from tass_jax._io.files.number_text import bad_number
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.timed_table import no_time, open_table, timed
from tass_jax._tables.roles.logs import SeveralRecords
from tass_jax._writing import PathOrDash

_DEFAULTS = ReadOptions()


class Many(dict[str, Any]):
    """Each series by name, or the TassError that says why it cannot be read.

    A series with labels or several channels is a frame. `fit_arguments` are those of `fit_batch` that all share.
    """

    def __init__(self, notes: tuple[str, ...]) -> None:
        super().__init__()
        self.notes, self.fit_arguments = notes, dict[str, Any]()


def read_many(path: PathOrDash, options: ReadOptions = _DEFAULTS, id_column: str | None = None) -> Many:
    """Every series of a file. One that cannot be read spoils no other."""
    options = replace(options, id_column=id_column or options.id_column)
    table, _, options = open_table(path, options)
    table, options = as_flags(table, options)
    kinds = series_columns.column_kinds(table)
    ids = long_tables.named_ids(table, options.id_column)
    if (found := _read_logs(table, kinds, ids, options)) is not None:
        return found
    named = [table.find(name, "--column") for name in options.column]
    label = None if options.labels is None else table.find(options.labels, "--labels")
    taken = {table.find(name, "--exog") for name in options.exog} | {*ids, *([] if label is None else [label])}
    time_columns = series_columns.time_columns(table, kinds, options, {*taken, *named})
    taken |= set(time_columns)
    if options.id_column is None:
        ids = _find_ids(table, kinds, time_columns, {*taken, *named}, options)
    if ids:
        every = series_columns.value_columns(table, kinds, {*taken, *ids})
        columns = named or (every if label is not None else [series_columns.value_column(table, kinds, {*taken, *ids})])
        return _read_long(table, kinds, ids, time_columns, columns, label, options)
    columns = (
        named or series_columns.value_columns(table, kinds, taken) or [series_columns.value_column(table, kinds, taken)]
    )
    if not named:  # an empty column is a series with something wrong, not one to pass over
        columns = sorted({*columns, *(c for c, kind in enumerate(kinds) if kind == "missing")} - taken)
    return _read_wide(table, kinds, time_columns, columns, label, options)


def _find_ids(
    table: FileTable, kinds: list[Kind], time_columns: list[int], taken: set[int], options: ReadOptions
) -> list[int]:
    if not time_columns and (obvious := series_columns.id_column(table, kinds, taken)) is not None:
        return [obvious]
    values = set() if options.column else series_columns.lone_value(table, kinds, taken)
    left = [c for c in range(len(kinds)) if c not in taken | values]
    if len(left) == len(time_columns) == 1 and kinds[left[0]] == "text" and not _times_are_unique(table, time_columns):
        return [c for c in [series_columns.id_column(table, kinds, taken)] if c is not None]
    found = timed(table.take(~_untimed(table, kinds, time_columns)), kinds, time_columns, [], options)
    ids = long_tables.find_ids(found.table, kinds, taken | values, found.times if time_columns else None)
    if len(ids) == 2 or (time_columns and found.times.is_unique):
        return ids
    obvious = series_columns.id_column(table, kinds, taken)  # it refuses to choose between two columns of names
    return ids or ([] if obvious is None else [obvious])


def _read_logs(table: FileTable, kinds: list[Kind], ids: list[int], options: ReadOptions) -> Many | None:
    """Each id's log, if the table has no values."""
    try:
        read = read_log(table, kinds, ids, find_carried(table, options), options)
    except SeveralRecords as several:
        return _read_logs(table, kinds, [table.find(several.column, "--id-column")], options)
    except TassError:
        if ids and not series_columns.value_columns(table, kinds, set(ids)):
            raise
        return None
    if read is None or not ids:
        return None
    many = Many(read.notes)
    many.fit_arguments = dict(read.fit_arguments)
    frame, name = many.fit_arguments.pop("series"), many.fit_arguments.pop("id")
    frame = many.fit_arguments.pop("labels") if frame is None else frame
    for key, part in frame.drop(columns=name).groupby(frame[name].to_numpy(), sort=False):
        many[key] = part.reset_index(drop=True) if isinstance(frame.index, pd.RangeIndex) else part
    return many


def _read_wide(
    table: FileTable,
    kinds: list[Kind],
    time_columns: list[int],
    columns: list[int],
    label: int | None,
    options: ReadOptions,
) -> Many:
    found = timed(table, kinds, time_columns, columns, options)
    table, axis = found.table, Axis(found.times, options)
    many, reads = Many((*table.notes, *found.notes)), {}
    labels = _labels(many, table, label, options)
    for column in columns:
        name = table.name(column)
        while name in many:
            name = f"{name} (column {column + 1})"
        try:
            read = reads[name] = read_values(table, column, options)
            if read.bad.any():
                raise bad_number(table, column, int(read.bad.argmax()))
            many[name] = _gathered(axis, {name: read.values}, labels, many, table.padded)
        except TassError as error:
            many[name] = error
    _share_limits(many, reads, options)
    return many


def _read_long(
    table: FileTable,
    kinds: list[Kind],
    ids: list[int],
    time_columns: list[int],
    columns: list[int],
    label: int | None,
    options: ReadOptions,
) -> Many:
    codes, names = pd.factorize(long_tables.id_texts(table, ids))
    reads = {column: read_values(table, column, options) for column in columns}
    untimed = _untimed(table, kinds, time_columns)
    found = timed(table.take(~untimed), kinds, time_columns, [], options)
    many = Many((*table.notes, *found.notes, *(note for read in reads.values() for note in read.notes)))
    labels, place_in_times = _labels(many, table, label, options), np.cumsum(~untimed) - 1
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    axis, axis_times = None, None
    for name, rows in zip(names.tolist(), groups, strict=True):
        try:
            if not name:
                raise TassError(f"The row{table.where(rows[0])} has no {table.name(ids[0])!r}. Fill it in.")
            for column, read in reads.items():
                if (spoilt := read.bad[rows] | (untimed[rows] & ~np.isnan(read.values[rows]))).any():
                    row = int(rows[spoilt.argmax()])
                    raise (bad_number(table, column, row) if read.bad[row] else no_time(table, time_columns, row))
            rows = rows[~untimed[rows]]
            if not rows.size:
                raise _all_missing(name)
            own = found.times[place_in_times[rows]] if time_columns else pd.RangeIndex(len(rows))
            if axis is None or not own.equals(axis_times):
                axis, axis_times = Axis(own, options), own
            values = {name if len(reads) == 1 else table.name(c): read.values[rows] for c, read in reads.items()}
            many[name] = _gathered(axis, values, None if labels is None else labels[rows], many, table.padded)
        except TassError as error:
            many[name] = error
    if censored := [read for read in reads.values() if read.limits]:
        _share_limits(many, dict.fromkeys(many, censored[0]), options, alone=len(reads) == 1)
    return many


def _labels(many: Many, table: FileTable, column: int | None, options: ReadOptions) -> np.ndarray | None:
    if column is None:
        return None
    many.fit_arguments["labels"] = table.name(column)
    return read_labels(table, column, options)


def _gathered(axis: Axis, columns: dict[str, np.ndarray], labels: np.ndarray | None, many: Many, padded: bool) -> Any:
    """One series, or a frame of its channels and labels."""
    parts = [series for name, values in columns.items() for series in axis.channels(values, name)]
    if parts and all(np.isnan(series.to_numpy()).all() for series in parts):
        raise _all_missing(str(parts[0].name))
    if labels is not None:
        parts.append(axis.labels(labels, parts[0].index if parts else axis.times).rename(many.fit_arguments["labels"]))
    data = parts[0] if len(parts) == 1 and labels is None else pd.concat(parts, axis=1)
    return without_padding(data) if padded else data


def _share_limits(many: Many, reads: dict[str, ColumnValues], options: ReadOptions, alone: bool = True) -> None:
    """A batch has one family, so detection limits are kept only where every series has the same."""
    limits = {read.limits for read in reads.values()}
    if limits <= {None} or options.resample or options.difference:
        return
    if len(limits) == 1 and alone:
        many.fit_arguments |= {"limits": limits.pop()}
        return
    for name, read in reads.items():
        if read.limits:
            many[name] = TassError(f"{name!r} has a detection limit of its own. Fit it with `tass predict`.")


def _untimed(table: FileTable, kinds: list[Kind], columns: list[int]) -> np.ndarray:
    if not columns:
        return np.zeros(len(table.lines), bool)
    if (
        kinds[columns[0]] == "date"
        and table.columns[columns[0]].type == "string"
        and not _times_are_unique(table, columns)
    ):
        return time_cells.rows_with_unreadable_date(table, columns[0])
    return time_cells.empty_rows(table, columns[0])


def _times_are_unique(table: FileTable, columns: list[int]) -> bool:
    return len(columns) == 1 and len(table.columns[columns[0]].unique()) == len(table.lines)


def _all_missing(name: str) -> TassError:
    return TassError(f"All values of {name!r} are missing. Fill them in, or leave the series out.")
