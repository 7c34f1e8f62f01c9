"""The one way by which rows enter records: for a fit, an update, a replay and a new record alike."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._data import plans, regular_rows, renewals, timed_rows
from tass_jax._data.categories import category_codes
from tass_jax._data.drivers import driver_numbers
from tass_jax._data.placed import ADDED, Placed, holding, refuse_holes
from tass_jax._data.records import Held, Records
from tass_jax._data.regime_definition import RUNNING
from tass_jax._data.regular_places import placed_on_steps, refuse_coarser
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables.ids import is_first, is_last, numbered
from tass_jax._tables.rows import Rows
from tass_jax._time import moments


class Taken[Held: Records](NamedTuple):
    """A history with new rows, and where each of those went. `row` is -1 for one that was passed over."""

    history: Held
    record: np.ndarray
    row: np.ndarray


def taken_in(history: Held, rows: Rows, *, revise: bool = False, replaying: bool = False) -> Taken[Held]:
    """The history with these rows. Its `status` is still to be settled.

    In a replay, last rows that hold only drivers are no plan, and no row ends its record.
    """
    told, before = history.labelling, history
    if told is not None and told.renewed:
        history, rows, record = renewals.as_lives(history, rows, revise)
    else:
        history, record = with_records(history, rows)
        rows = replace(rows, endings=None) if replaying else rows
    history, new = _coded(history, rows, record)
    if history.timing == "steps":
        history, new = placed_on_steps(history, new, rows.times, revise)
        new = new.take(np.lexsort((new.time, new.record)))
        if not len(before) and rows.times is not None:
            refuse_coarser(history, new)
    else:
        history, new = timed_rows.placed_in_time(history, new, rows.times)
    if not revise:
        _refuse_after_death(history, new)
    history, endings = _with_facts(history, rows, new), _endings(history, rows, new)
    new, ahead = (new, None) if replaying else plans.split_off(history, new, endings.record)
    if history.timing == "steps":
        history = regular_rows.written(history, _with_ending_steps(history, new, endings), revise)
        landed, number = new, new.time
    else:
        history, landed = _written_in_time(history, rows, new, endings, revise)
        number = np.arange(len(landed.record)) - history.rows.starts[landed.record]
    history = history if ahead is None else plans.with_rows_ahead(history, ahead)
    row, own = np.full(len(rows), -1), landed.source != ADDED
    row[landed.source[own]] = number[own]
    if rows.source is not None and told is not None and told.renewed:  # rows were added for the new lives
        as_given = np.argsort(rows.source)[np.sum(rows.source < 0) :]
        record, row = record[as_given], row[as_given]
    return Taken(history, record, row)


def with_records(history: Held, rows: Rows) -> tuple[Held, np.ndarray]:
    """The history with an empty record for each new id, and the number of each row's record."""
    if rows.ids is None:
        if history.id_column is not None and history.ids is not None:
            raise TassError(f"The model has several records. Say which each row belongs to, in {history.id_column!r}.")
        return replace(history, rows=history.rows.with_new_records(1 - len(history))), np.zeros(len(rows), np.int64)
    record, ids, notes = numbered(rows.ids, history.ids or ())
    check_limit("records", len(ids))
    return replace(history, rows=history.rows.with_new_records(len(ids) - len(history)), ids=ids).noting(notes), record


def usual_entry(history: Records) -> np.ndarray:
    """Each record's age at its first row, where no column gives it."""
    if history.birth is not None:
        return np.maximum(history.rows.origin - history.birth, 0.0)
    return np.full(len(history), 0.0 if history.from_start else np.nan)


def _coded(history: Held, rows: Rows, record: np.ndarray) -> tuple[Held, Placed]:
    told, labels = history.labelling, None
    if told is not None and told.lives:
        labels = np.full(len(rows), RUNNING)
    elif told is not None and told.is_given and rows.labels is not None:
        labels = told.encode(rows.labels)
    categories, notes = category_codes(history.categories, rows.categories, len(rows))
    values = rows.values if rows.values.shape[1] else None
    drivers = driver_numbers(history.drivers, rows.drivers)
    new = Placed(record, np.zeros(len(rows)), np.arange(len(rows)), values, labels, rows.exog, drivers, categories)
    return history.noting(notes), new._replace(categories=categories if rows.categories else None)


def _refuse_after_death(history: Records, new: Placed) -> None:
    """A case may be reopened, but a life that has ended has no later rows."""
    if history.labelling is None or not history.labelling.lives:
        return
    ending = history.rows.last_time[new.record]
    later = new.time >= ending if history.timing == "steps" else new.time > ending
    if (later := later & history.has_ended[new.record]).any():
        record, row = new.record[later.argmax()], later.argmax()
        final = history.labelling.names[history.rows.labels[history.rows.starts[record + 1] - 1]]
        raise TassError(
            f"There is a row {history.place(record, new.time[row])}, after the final regime {final!r}. "
            "Give the later rows an id of their own, or remove them."
        )


def _endings(history: Records, rows: Rows, new: Placed) -> Placed:
    """A row of its final regime for each record whose last new row says that it ends, at that row's time."""
    told, last = history.labelling, is_last(new.record)
    if told is None or rows.endings is None:
        return Placed.of_labels(new.record[:0], new.time[:0], RUNNING)
    flagged = pd.notna(rows.endings)[new.source]
    on_all_rows = np.bincount(new.record, ~flagged)[new.record] == 0
    if told.lives and (early := flagged & ~last & ~on_all_rows).any():
        record = new.record[early.argmax()]
        raise TassError(
            f"{told.ended!r} says that a record ended {history.place(record, new.time[early.argmax()])}, but it has "
            "later rows. Remove those, or mark only its last row, or all its rows."
        )
    ends = np.flatnonzero(flagged & last)
    return Placed.of_labels(new.record[ends], new.time[ends], told.encode(rows.endings[new.source[ends]]))


def _with_ending_steps(history: Records, new: Placed, endings: Placed) -> Placed:
    """With a row at each step, a record ends in the step after its last row, unless that row is final itself."""
    if history.labelling is None or not len(endings.record):
        return new
    if new.labels is None:
        new = new._replace(labels=np.full(len(new.record), -1))
    ended_already = new.record[is_last(new.record) & history.labelling.is_final[new.labels]]
    due = ~np.isin(endings.record, ended_already) & (endings.time + 1 >= history.rows.last_time[endings.record])
    return new.with_rows(endings._replace(time=endings.time + 1).take(due))


def _written_in_time(history: Held, rows: Rows, new: Placed, endings: Placed, revise: bool) -> tuple[Held, Placed]:
    watched = history.rows.watched
    says = np.zeros(len(new.source), int) if rows.says is None else rows.says[new.source]
    if new.drivers is not None:
        refuse_holes(history, new, new.has_values | new.has_label)
    history, new = timed_rows.stated(history, plans.with_planned_drivers(history, new), says)
    merged = timed_rows.with_off_between(history, timed_rows.merged(history, new, revise))
    so_far = holding(history, merged)
    due = ~so_far.has_ended[endings.record] & (endings.time >= so_far.rows.last_time[endings.record])
    merged = merged.with_rows(endings.take(due))
    return plans.advanced(holding(history, merged) if due.any() else so_far, watched), merged


def _with_facts(history: Held, rows: Rows, new: Placed) -> Held:
    """The history with what its new rows, which are in order, say of their records as a whole.

    Attributes come from a record's first row alone, so that no prediction can see a later one.
    """
    held = history.rows
    first = np.flatnonzero(is_first(new.record) & (held.lengths == 0)[new.record])
    attributes, entry, deadline, retired = (
        part.copy() for part in (held.attributes, held.entry, held.deadline, held.retired)
    )
    for a, name in enumerate(history.attribute_names):
        if name in rows.attributes:
            attributes[new.record[first], a] = rows.attributes[name][new.source[first]]
    if rows.ages is None:
        entry[new.record[first]] = usual_entry(history)[new.record[first]]
    else:
        ages = pd.Series(_as_steps(history, rows.ages)[new.source] - new.time).groupby(new.record).first()
        entry[new.record[first]] = np.maximum(ages[new.record[first]].to_numpy(), 0.0)
    if rows.deadlines is not None:
        stated = (
            pd.Series(_deadlines(history, rows.deadlines[new.source], new.record)).groupby(new.record).last().dropna()
        )
        deadline[stated.index] = stated.to_numpy()
    latest = np.flatnonzero(is_last(new.record) & (new.time >= held.last_time[new.record]))
    if rows.withdrawn is not None:
        retired[new.record[latest]] = rows.withdrawn[new.source[latest]]
    return history.changing(attributes=attributes, entry=entry, deadline=deadline, retired=retired)


def _as_steps(history: Records, lengths: pd.Index) -> Any:
    """Lengths of time, or numbers on an axis of numbers, in steps."""
    amounts = lengths / pd.Timedelta(1, "us") if isinstance(lengths, pd.TimedeltaIndex) else lengths
    return moments.snapped(amounts.to_numpy(float) / moments.mean_step(history.grid))


def _deadlines(history: Records, given: pd.Index, record: np.ndarray) -> np.ndarray:
    """Dates, or lengths from each record's first row, as steps from that row."""
    steps, known = np.full(len(given), np.nan), ~given.isna()
    if isinstance(given, pd.TimedeltaIndex) and history.timeline.dated:
        first = history.times(record[known], 0)
        given, kind = given[known], first.to_timestamp() if isinstance(first, pd.PeriodIndex) else first
        steps[known] = history.timeline.position(kind + given) - history.rows.origin[record[known]]
    elif isinstance(given, pd.DatetimeIndex):
        steps[known] = history.timeline.position(given[known]) - history.rows.origin[record[known]]
    else:
        steps = _as_steps(history, given)
    return moments.snapped(steps)
