"""The reading of a file that has states and no values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files import series_columns
from tass_jax._io.files.axis import Axis
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.carried import Carried
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.description import describe_states
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.long_tables import checked_ids, id_name, id_texts
from tass_jax._io.files.outcome import FileContents, as_panel, settle
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.timed_table import Timed
from tass_jax._io.files.typed_frame import TypedFrame, typed_frame
from tass_jax._limits import LIMITS
from tass_jax._tables import headings
from tass_jax._tables.logs import reading as logs
from tass_jax._tables.logs.table import Request


def read_log(
    table: FileTable, kinds: list[Kind], ids: list[int], carried: Carried, options: ReadOptions
) -> FileContents | None:
    """The file as states, or None if it has values."""
    if options.settled:
        return _read_more(table, kinds, ids, carried, options) if options.states else None
    named = [table.find(name, "--column") for name in options.column]
    state = None if options.labels is None else table.find(options.labels, "--labels")
    if state in ids:
        raise TassError(f"{table.name(state)!r} is given twice. Give each column one role.")
    if not options.log and (options.ended or options.difference or len(named) > (state is None)):
        return None
    if named and state is None:  # that column alone, if it holds states
        state = named[0] if kinds[named[0]] == "text" and _few(table, named[0], LIMITS["regimes"].most) else None
        times = series_columns.time_columns(table, kinds, options, {*named, *ids})
        kinds = [kind if c in {*named, *times, *ids} else "spent" for c, kind in enumerate(kinds)]
    taken, states_only = {*ids, *carried.columns, *([] if state is None else [state])}, False
    if len(kinds) == 1 and state is None and options.time_column is None and _holds_event_times(table, kinds):
        options, states_only = replace(options, time_column="1"), True
    elif not (options.log or options.until or _may_be_log(table, kinds, taken, ids, state)):
        return None
    has_numbers = bool(series_columns.value_columns(table, kinds, taken))
    try:
        frame, read = _log_frame(table, kinds, ids, state, carried, options)
    except TassError:
        if has_numbers and not options.log and kinds.count("date") < 2:
            return None  # the reading of values names the fault
        raise
    request = Request(
        None if state is None else table.name(state),
        id_name(table, ids) or None,
        [table.name(c) for c in carried.columns],
        options.log,
        options.step,
        options.until,
        states_only=states_only,
        one_record=options.id_column is not None,
    )
    log = logs.read(frame, request)
    if log is None and options.until and state is None:  # only a log takes that flag
        log = logs.read(frame, replace(request, states_only=True))
    if log is None or (options.resample and has_numbers and (log.unused or log.column is None)):
        return None
    _refuse_flags_of_values(options)
    notes, by_step = (*table.notes, *read.notes), log.layout == "steps"
    if by_step or (options.id_column and not ids):
        frame = log.frame if by_step else frame.drop(columns=list(log.unused))
    given = {"series": frame, "labels": log.column} if log.column else {"series": None, "labels": frame}
    # The fit reads the frame again, and must come to the same layout.
    given |= {"log": options.log or (None if by_step else log.layout)}
    arguments = _arguments(given, table, ids, carried, options)
    settled = replace(
        settle(options, table, None), date_order=read.date_order, labels=log.column, states="rows", column=(), log=None
    )
    return FileContents(arguments, describe_states(log.frame.iloc[:, 0], log.column, len(frame)), notes, settled)


def _log_frame(
    table: FileTable, kinds: list[Kind], ids: list[int], state: int | None, carried: Carried, options: ReadOptions
) -> tuple[pd.DataFrame, TypedFrame]:
    """The typed frame less any row numbers. Its times are its index, unless they are dates or the only column."""
    named = [] if options.time_column is None else table.matches(options.time_column)
    if series_columns.counts_rows(table, 0) and 0 not in (*ids, *named, state, table.time):
        kinds = ["spent", *kinds[1:]]
    words = [*carried.ended, *([] if state is None else [state])]
    typed = typed_frame(table, kinds, ids, words, options, untimed=carried.drivers)
    frame = typed.frame.assign(**carried.cells(typed.table, options))
    if typed.time is None or frame[typed.time].dtype.kind == "M" or frame.shape[1] == 1:
        return frame, typed
    frame = frame.dropna(subset=[typed.time, *map(table.name, words)], how="all")
    return frame.set_index(typed.time).rename_axis(typed.axis_name or typed.time), typed


def _may_be_log(table: FileTable, kinds: list[Kind], taken: set[int], ids: list[int], state: int | None) -> bool:
    """A quick test that spares most files of values a second reading."""
    values = [
        c
        for c in series_columns.value_columns(table, kinds, taken, measures=True)
        if not series_columns.counts_rows(table, c)
    ]
    timed = f"{headings.START}|{headings.END}|{headings.DURATION}|{headings.DAY_OF_YEAR}"
    timed_values = [c for c in values if headings.says(table.names[c], timed) or headings.unit_in(table.names[c])]
    if (len(values) < 2 and not (values and "date" in kinds)) or kinds.count("date") > 1 or timed_values:
        return len(values) != 1 or len(kinds) > len(taken) + 1 or state is not None
    if len(values) > 20:
        return False
    if len(values) == 1 and _few(table, values[0], 1):
        return True
    words = [c for c, kind in enumerate(kinds) if c not in taken and kind in ("text", "number")]
    order = np.argsort(pd.factorize(id_texts(table, ids))[0], kind="stable") if ids else slice(None)
    for c in [state] if state is not None else (c for c in words if _few(table, c, 100)):
        codes = table.columns[c].cast(pa.string()).fill_null("").dictionary_encode().indices.to_numpy()[order]
        if np.mean(np.diff(codes, prepend=-1) != 0) >= 0.4:
            return True
    return (len(values) == 1 and "date" not in kinds) or any(
        headings.says(name, headings.SEASON) for name in table.names
    )


def _holds_event_times(table: FileTable, kinds: list[Kind]) -> bool:
    """Whether a lone column of numbers is named as a time, and only rises or only falls."""
    if kinds[0] != "number" or not headings.says(table.names[0], rf"{headings.TIME}|\b(date|onset)s?$"):
        return False
    moves = np.diff(pd.to_numeric(table.columns[0].to_pandas(), errors="coerce").to_numpy(float))
    return len(moves) > 2 and bool((moves > 0).all() or (moves < 0).all())


def _few(table: FileTable, column: int, most: int) -> bool:
    return bool(pc.count_distinct(table.columns[column]).as_py() <= min(most, max(len(table.lines) / 2, 2)))


def _read_more(
    table: FileTable, kinds: list[Kind], ids: list[int], carried: Carried, options: ReadOptions
) -> FileContents:
    """Later rows for a model of states, which knows how its log is laid out."""
    _refuse_flags_of_values(options)
    if options.log:
        raise TassError("A model reads later rows as it read the first. Leave --log out, or fit again with it.")
    absent = options.labels is None or (carried.drivers and not table.matches(options.labels))
    state = None if absent else table.find(str(options.labels), "--labels")
    frame, read = _log_frame(table, kinds, ids, state, carried, options)
    if state is not None:
        frame = frame.rename(columns={table.name(state): options.labels})
    arguments = _arguments({"series": frame}, table, ids, carried, options)
    description = f"Read {len(frame):,} row{'s' * (len(frame) > 1)} of states."
    return FileContents(
        arguments,
        description,
        (*table.notes, *read.notes),
        replace(settle(options, table, None), date_order=read.date_order),
    )


def read_late_labels(read: Timed, ids: list[int], column: int) -> FileContents:
    """More labels for a saved model that has values."""
    table, options = read.table, read.options
    labels = pd.Series(read_labels(table, column, options), read.times, object, table.name(column))
    if options.resample and not ids:
        axis = Axis(read.times, options)
        labels = axis.labels(labels.to_numpy(), axis.channels(np.zeros(len(labels)), "")[0].index)
    given: Any = labels
    if (every_id := checked_ids(table, ids)) is not None:
        frame = labels.to_frame().assign(**{id_name(table, ids): every_id})
        given = as_panel(frame, isinstance(read.times, pd.RangeIndex))
    arguments = _arguments({"series": None, "labels": given}, table, ids, Carried([], []), options)
    description = describe_states(labels, table.name(column), len(labels))
    return FileContents(arguments, description, (*table.notes, *read.notes), settle(options, table, column))


def _refuse_flags_of_values(options: ReadOptions) -> None:
    if options.resample is not None:
        raise TassError(
            f"The file holds states, which cannot be averaged. Give --step {options.resample} in place of --resample."
        )
    if options.exog:
        raise TassError("Covariates shift the level of values, and the file holds only states. Leave --exog out.")


def _arguments(
    given: dict[str, Any], table: FileTable, ids: list[int], carried: Carried, options: ReadOptions
) -> dict[str, Any]:
    given |= {"id": id_name(table, ids) or None, "step": options.step, "until": options.until}
    return {name: value for name, value in given.items() if value is not None or name == "series"} | carried.arguments(
        table, options
    )
