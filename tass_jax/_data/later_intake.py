"""Rows that come after the fit: for an update, for a replay, or as a new record."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import reading, time_axis
from tass_jax._data.intake import taken_in
from tass_jax._data.labels_apart import with_labels_apart
from tass_jax._data.records import Held, Records
from tass_jax._data.status import settled
from tass_jax._data.stepping import as_log
from tass_jax._data.stray_labels import without_breaks
from tass_jax._errors import TassError
from tass_jax._tables import suspicions
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.ids import numbered
from tass_jax._tables.rows import Rows
from tass_jax._tables.table import ROW
from tass_jax._time.moments import ROUNDING


def extended(history: Held, new: Any, labels: Any, exog: Any, until: Any, revise: bool) -> Held:
    """See `History.extend`."""
    rows, apart = reading.later_rows(history, new, labels, exog, until)
    if (
        history.id_column == ROW
        and isinstance(new, pd.DataFrame)
        and is_unlabelled(new.index)
        and len(new) < len(history)
    ):
        raise TassError(
            "The records have no ids but their rows' numbers, so these rows cannot be told from the first ones. "
            "Pass the whole table in its order, or fit again with a column of ids."
        )
    longer = history
    if rows is not None:
        longer = taken_in(_ready_for(history, rows), rows, revise=revise).history
    if apart is not None and history.timing != "steps":
        longer = taken_in(longer, apart, revise=revise).history
    elif apart is not None:
        longer = with_labels_apart(longer, apart, until, grow=rows is None, revise=revise)
        until = None if apart.form.logged else until
    longer = without_breaks(settled(longer, until))
    if longer.holds_the_same(history):
        return history
    given = [part.labels for part in (rows, apart) if part is not None and part.labels is not None]
    if given and history.labelling is not None and history.labelling.is_given:
        longer = longer.noting(history.labelling.spelling_notes(np.concatenate(given)))
    return longer if rows is None else longer.noting([], _code_cautions(longer, rows))


def continued(history: Held, later: Any, exog: Any) -> tuple[Held, np.ndarray, np.ndarray]:
    """See `History.continued`."""
    rows = reading.later_rows(history, later, None, exog, replaying=True)[0]
    if rows is None:
        return history, np.empty(0, np.int64), np.empty(0, np.int64)
    source = np.arange(len(rows)) if rows.source is None else rows.source
    if rows.says is not None or not np.array_equal(np.sort(source), np.arange(len(rows))):
        raise TassError("The table has no one row for each origin. Pass the states, indexed by their times.")
    ready = _lenient(_ready_for(history, rows), rows)
    _refuse_earlier(ready, rows)
    longer, record, row = taken_in(ready, rows, replaying=True)
    if len(record) < len(rows):
        raise TassError("Some rows are from before their record's present life. Leave out those already taken in.")
    if (early := row < np.append(ready.rows.lengths, np.zeros(len(longer) - len(ready), int))[record]).any():
        raise _too_early(ready, record[early.argmax()])
    in_order = np.argsort(source)
    return replace(settled(longer), labelling=ready.labelling), record[in_order], row[in_order]


def alike(history: Held, new: Any, exog: Any) -> Held:
    """See `History.like`."""
    rows = reading.later_rows(history, new, None, exog)[0]
    if rows is None:
        raise TassError("The series is empty. Pass one with values in it.")
    none = np.empty(0, np.int64)
    fresh = replace(history.with_heads(none, none), ids=None, today=None, notes=(), cautions=())
    fresh = replace(_ready_for(fresh, rows), id_column=None if rows.ids is None else history.id_column)
    timeline, times = history.timeline, rows.times
    only_row_numbers = times is None or (times.dtype.kind in "iu" and times.name is None)
    if only_row_numbers and not (fresh.timing != "steps" and times is not None and rows.form.timing):
        fresh = replace(fresh.changing(time=none), timing="steps")
    if fresh.timing == "steps" and (only_row_numbers or timeline.numbers_rows or timeline.comparable(times) is None):
        record, ids = (np.zeros(len(rows), np.int64), None) if rows.ids is None else numbered(rows.ids)[:2]
        fresh = replace(fresh, grid=time_axis.regular_grid(times, record, ids), birth=None)
        fresh = replace(fresh, shares_time=fresh.timeline.dated)
    fresh = taken_in(fresh, rows).history
    on_one_calendar = len(fresh) == 1 or (fresh.shares_time and (len(history) > 1 or fresh.timeline.dated))
    return settled(replace(fresh, shares_time=on_one_calendar))


def _ready_for(history: Held, rows: Rows) -> Held:
    """States that had a row at each step become a log, once they are continued by one."""
    is_log = rows.form.timing == "exact" and history.timing == "steps" and not history.channels
    return as_log(history) if is_log and history.labelling is not None and history.labelling.is_given else history


def _lenient(history: Held, rows: Rows) -> Held:
    """In the replay of a log, an activity that the fit never saw is unknown."""
    told = history.labelling
    if told is None or rows.labels is None or history.timing == "steps":
        return history
    lenient = told.allowing(rows.labels)
    new = [name for name, _ in lenient.read_as[len(told.read_as) :]]
    notes = [f"Labels that the fit never saw are taken as unknown: {', '.join(map(repr, new[:5]))}."] if new else []
    return replace(history, labelling=lenient).noting(notes)


def _refuse_earlier(history: Records, rows: Rows) -> None:
    """A log would take in a late row, and so change what the rows that it holds had come after."""
    if history.timing == "steps" or rows.times is None or history.timeline.comparable(rows.times) is None:
        return
    if rows.ids is None and rows.times.name is None and rows.times.dtype.kind == "i" and rows.times[0] == 0:
        return
    record = np.zeros(len(rows), np.int64) if rows.ids is None else numbered(rows.ids, history.ids or ())[0]
    held = np.flatnonzero(record < len(history))
    ends = (history.rows.origin + history.rows.last_time)[record[held]]
    if (early := history.timeline.position(rows.times[held]) < ends - ROUNDING).any():
        raise _too_early(history, record[held][early.argmax()])


def _too_early(history: Records, record: int) -> TassError:
    which = "the series" if history.ids is None else f"the record {history.ids[record]!r}"
    return TassError(
        f"The later rows must come after {which}, which runs from {history.timeline_of(record).extent}. "
        "Leave out the rows already taken in."
    )


def _code_cautions(history: Records, rows: Rows) -> list[str]:
    """A caution on each channel whose newest rows brought a code for a missing value."""
    found = []
    for name, new, whole in zip(history.channels, rows.values.T, history.rows.values.T, strict=False):
        at_an_end = any(map(suspicions.is_usual_code, (np.fmin.reduce(new), np.fmax.reduce(new))))
        if at_an_end and (code := suspicions.suspected_code(whole)) is not None:
            found.append(suspicions.code_caution(code, name))
    return found
