"""Read a file as the data of one model: values, labels, covariates and records."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frames
from tass_jax._data.files import long_tables, roles, states
from tass_jax._data.files.axis import Axis, without_padding
from tass_jax._data.files.bounds import Kind
from tass_jax._data.files.cells import Table
from tass_jax._data.files.column_values import Values, checked_values
from tass_jax._data.files.description import describe, describe_states, suggest_resampling
from tass_jax._data.files.loading import load_table
from tass_jax._data.files.many import read_many
from tass_jax._data.files.read_options import ReadOptions
from tass_jax._data.files.timed_table import Timed, open_table, timed
from tass_jax._errors import TassError
from tass_jax._writing import PathOrDash

__all__ = ["ReadOptions", "Reading", "read_many", "read_series", "read_times"]

_DEFAULTS = ReadOptions()


@dataclass(frozen=True, eq=False)
class Reading:
    """A file as read. `options` adds what it settled, for reading later rows the same way."""

    fit_arguments: dict[str, Any]  # the keyword arguments of `fit` that describe the data
    description: str
    notes: tuple[str, ...]
    options: ReadOptions

    @property
    def series(self) -> Any:
        """A Series; a frame if there are labels, ids or several channels; None for states alone."""
        return self.fit_arguments["series"]

    @property
    def exog(self) -> pd.DataFrame | None:
        return self.fit_arguments.get("exog")

    @property
    def update_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Model.update`."""
        given = {name: value for name, value in self.fit_arguments.items() if name in ("labels", "exog", "until")}
        return {"new": self.series, **given}


def read_series(path: PathOrDash, options: ReadOptions = _DEFAULTS) -> Reading:
    """The data of a file, or of standard input for "-", in time order."""
    table, kinds, options = open_table(path, options)
    ids = long_tables.named_ids(table, options.id_column)
    if options.states != "rows" and (found := states.interval_table(table, kinds, set(ids), options)):
        return _read_intervals(table, ids, *found)
    unlabelled = options.settled and options.column and options.labels and not table.matches(options.labels)
    label = None if options.labels is None or unlabelled else table.find(options.labels, "--labels")
    late_labels = options.settled and label is not None and not any(map(table.matches, options.column))
    named = [] if late_labels else list(dict.fromkeys(table.find(name, "--column") for name in options.column))
    covariates = [] if late_labels else list(dict.fromkeys(table.find(name, "--exog") for name in options.exog))
    others = [*ids, *covariates, *([] if label is None else [label])]
    time_columns = roles.time_columns(table, kinds, options, {*named, *others})
    if doubled := [c for c in (*named, *others) if [*named, *others, *time_columns].count(c) > 1]:
        raise TassError(f"{table.name(doubled[0])!r} is given twice. Give each column one role.")
    taken = {*others, *time_columns}
    read = timed(table, kinds, time_columns, named or roles.value_columns(table, kinds, taken), options)
    table, times = read.table, read.times if time_columns else None
    if options.id_column is None:
        values = set(named) or roles.lone_value(table, kinds, taken)
        if stacked := long_tables.find_ids(table, kinds, taken | values, times):
            raise long_tables.long_table_error(table, stacked)
    if late_labels:
        state = label
    elif options.settled:
        state = None
    else:
        state = states.state_column(table, kinds, taken, times, _ids(table, ids), options)
    if state is not None:
        return _read_states(read, ids, state, late_labels)
    if options.until is not None:
        raise TassError("--until is for a log of states, and this file has values. Leave it out.")
    every = roles.value_columns(table, kinds, taken, measures=True) if label is not None else []
    columns = named or every or [roles.value_column(table, kinds, taken)]
    reading = _read_values(read, columns, covariates, label, ids)
    if unlabelled:
        return replace(reading, notes=(*reading.notes, f"There is no column {options.labels!r}, so no new labels."))
    return reading


def read_times(path: PathOrDash, options: ReadOptions = _DEFAULTS) -> pd.Index:
    """The dates or positions in a one-column file, sorted. Of the options, only those on spelling apply."""
    table = load_table(path, replace(options, sheet=None, column=()))
    kinds: list[Kind] = roles.column_kinds(table)
    columns = [c for c, kind in enumerate(kinds) if kind == "date"]
    columns = columns or [c for c, kind in enumerate(kinds) if kind == "number"]
    if len(columns) != 1:
        raise TassError(f"The file of times has the columns {table.listing()}. Keep one, of dates or positions.")
    return timed(table, kinds, columns, [], options).times.unique().sort_values()


def _read_values(read: Timed, columns: list[int], covariates: list[int], label: int | None, ids: list[int]) -> Reading:
    table, options = read.table, read.options
    names = {c: table.name(c) if table.names.count(table.names[c]) < 2 else f"column {c + 1}" for c in columns}
    names |= {c: table.name(c) for c in (columns if len(columns) == 1 else []) + covariates}
    values = {c: checked_values(table, c, options) for c in (*columns, *covariates)}
    labels = None if label is None else states.read_labels(table, label, options)
    notes = [*table.notes, *read.notes, *(note for column in values.values() for note in column.notes)]
    undated, every_id = isinstance(read.times, pd.RangeIndex), _ids(table, ids)
    groups = (
        {"": np.arange(len(table.lines))}
        if every_id is None
        else pd.Series(every_id).groupby(every_id, sort=False).indices
    )
    records, exogs, totals, timeline = {}, [], dict(options.totals), None
    for record, rows in groups.items():
        try:
            axis, parts = Axis(pd.RangeIndex(len(rows)) if undated else read.times[rows], options), []
            for c in columns:
                key = f"{record}/{names[c]}"
                parts += axis.channels(values[c].values[rows], names[c], options.totals.get(key))
                if options.difference:
                    totals[key] = axis.last_total(values[c].values[rows], options.totals.get(key))
        except TassError as error:
            raise (error if every_id is None else TassError(f"In the record {record!r}: {error}")) from None
        frame = pd.concat(parts, axis=1)
        frame = without_padding(frame) if table.padded else frame
        if label is not None and labels is not None:
            frame[table.name(label)] = axis.labels(labels[rows], frame.index)
        records[record], notes = frame, notes + axis.notes
        exogs.append(pd.DataFrame({names[c]: axis.covariate(values[c].values[rows], frame.index) for c in covariates}))
        if every_id is None:
            timeline = axis.timeline_of(frame.index)
            timeline = timeline and (timeline.restarted(frame.index) if table.padded else timeline)
            timeline = timeline and replace(timeline, length=int(timeline.grid.nearest(frame.index[-1:])[0]) + 1)
    channels = [str(series.name) for series in parts]
    arguments: dict[str, Any] = {"series": frame if frame.shape[1] > 1 else frame.iloc[:, 0]}
    if every_id is not None:
        arguments["id"] = _id_name(table, ids)
        stacked = [frame.assign(**{arguments["id"]: record}) for record, frame in records.items()]
        arguments["series"] = _as_panel(pd.concat(stacked), undated)
    if covariates:
        arguments["exog"] = exogs[0] if every_id is None else pd.concat(exogs).set_axis(arguments["series"].index)
    if label is not None:
        arguments["labels"] = table.name(label)
    arguments |= _censoring({names[c]: values[c] for c in columns}, options, notes)
    if undated and table.lines[-1] - table.lines[0] >= len(table.lines):
        notes.append("Blank lines between the rows are skipped. Write NA where a value is missing.")
    description = describe(
        arguments["series"][channels] if len(frame.columns) > 1 or ids else frame,
        timeline,
        options,
        len(records) * bool(ids),
    )
    settled = replace(
        _settled(options, table, label),
        column=tuple(_flag(table, c) for c in columns),
        decimal=next((column.decimal for column in values.values() if column.decimal), options.decimal),
        units=options.units | {table.name(c): read.unit for c, read in values.items() if read.unit is not None},
        limits=options.limits | {table.name(c): values[c].limits for c in columns if values[c].limits},
        totals=totals,
    )
    return Reading(arguments, description, (*dict.fromkeys(notes), *suggest_resampling(timeline)), settled)


def _censoring(channels: dict[str, Values], options: ReadOptions, notes: list[str]) -> dict[str, Any]:
    limits = {name: read.limits for name, read in channels.items() if read.limits}
    if not limits:
        return {}
    if options.resample or options.difference or options.angle:
        notes.append("A cell that gives only a limit counts as that limit.")
        return {}
    if len(channels) == 1:
        return {"family": "censored", "limits": next(iter(limits.values()))}
    if len(set(limits.values())) > 1:
        raise TassError(
            f"The columns {list(limits)} have different detection limits, and a model has one. "
            "Keep one of them among the channels, with --column."
        )
    return {"family": dict.fromkeys(limits, "censored"), "limits": next(iter(limits.values()))}


def _read_states(read: Timed, ids: list[int], column: int, late: bool) -> Reading:
    table, options = read.table, read.options
    labels = pd.Series(states.read_labels(table, column, options), read.times, object, table.name(column))
    if late and options.column and options.resample and not ids:
        axis = Axis(read.times, options)
        labels = axis.labels(labels.to_numpy(), axis.channels(np.zeros(len(labels)), "")[0].index)
    given: Any = labels
    if (every_id := _ids(table, ids)) is not None:
        given = _as_panel(
            labels.to_frame().assign(**{_id_name(table, ids): every_id}), isinstance(read.times, pd.RangeIndex)
        )
    settled = _settled(options, table, column)
    settled = settled if late else replace(settled, states="rows", column=())
    arguments = _state_arguments(given, table, ids, options, bool(late and options.column))
    return Reading(arguments, describe_states(labels), (*table.notes, *read.notes), settled)


def _read_intervals(table: Table, ids: list[int], frame: pd.DataFrame, options: ReadOptions) -> Reading:
    if (every_id := _ids(table, ids)) is not None:
        frame[_id_name(table, ids)] = every_id
    sides = "" if "state" in frame else ": 'on' inside them and 'off' between"
    description = f"Read {len(frame):,} intervals, each from its start up to but not including its end{sides}."
    settled = replace(_settled(options, table, None), states="intervals")
    return Reading(_state_arguments(frame, table, ids, options), description, table.notes, settled)


def _state_arguments(
    labels: Any, table: Table, ids: list[int], options: ReadOptions, has_values: bool = False
) -> dict[str, Any]:
    if options.resample is not None and not has_values:
        raise TassError(f"The file holds states, which cannot be averaged. Give --step {options.resample} instead.")
    if options.exog and not has_values:
        raise TassError("Covariates shift the level of values, and the file holds only states. Leave --exog out.")
    given = {"id": _id_name(table, ids) or None, "step": options.step, "until": options.until}
    return {"series": None, "labels": labels} | {name: value for name, value in given.items() if value is not None}


def _settled(options: ReadOptions, table: Table, label: int | None) -> ReadOptions:
    """The options for a later file. An end of the log holds only for this one, unless it is "now"."""
    return replace(
        options,
        settled=True,
        labels=options.labels if label is None else _flag(table, label),
        until=options.until if str(options.until).lower() == "now" else None,
    )


def _flag(table: Table, column: int) -> str:
    """What finds the column again: its name, or its number if it has no name of its own."""
    return (
        table.names[column] if table.names[column] and table.names.count(table.names[column]) == 1 else str(column + 1)
    )


def _id_name(table: Table, ids: list[int]) -> str:
    return ",".join(table.name(column) for column in ids)


def _ids(table: Table, columns: list[int]) -> np.ndarray | None:
    if not columns:
        return None
    ids = long_tables.id_texts(table, columns)
    if (ids == "").any():
        raise TassError(
            f"The row{table.where(int(np.argmax(ids == '')))} has no {table.name(columns[0])!r}. Fill it in."
        )
    return ids


def _as_panel(frame: pd.DataFrame, undated: bool) -> pd.DataFrame:
    """In a panel, whole numbers are times only if their index has a name."""
    if undated:
        return frame.reset_index(drop=True)
    return frame.rename_axis("(time)") if frames.is_row_numbers(frame.index) else frame
