"""Write new rows to records whose rows lie at real times."""

import numpy as np
import pandas as pd

from tass_jax._data.placed import Placed, before_the_start, greatest, refuse_other_labels, refuse_other_values
from tass_jax._data.record import UNKNOWN
from tass_jax._data.records import Held, Records
from tass_jax._errors import TassError
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.ids import is_last, rank_within
from tass_jax._tables.rows import OFF, Says
from tass_jax._time import spacing
from tass_jax._time.calendars import show_time
from tass_jax._time.moments import snapped


def placed_in_time(history: Held, new: Placed, times: pd.Index | None) -> tuple[Held, Placed]:
    """The history with the origins of its new records, and the rows with their times, by record and time.

    Rows that have no times take the steps after the last that their record has reached.
    """
    held, timeline, record = history.rows, history.timeline, new.record
    is_new = np.isnan(held.origin)
    if times is not None and history.ids is None and not is_new.any() and is_unlabelled(times) and times.name is None:
        times = None
    if (times is None and is_new.any()) or (times is not None and timeline.comparable(times) is None):
        raise TassError(f"The states need times like the model's, such as {show_time(timeline.times(0)[0])}.")
    if times is None:
        order = np.argsort(record, kind="stable")
        position = (np.floor(snapped(held.origin + held.watched))[record] + 1 + rank_within(record))[order]
    else:
        order = np.lexsort((spacing.coordinates(times), record))
        position = timeline.position(times)[order]
        # On a wall clock, the hour after the clocks go back would come before the one that it follows.
        position = pd.Series(position).groupby(record[order]).cummax().to_numpy()
    new = new.take(order)
    origin = np.where(is_new, -greatest(new.record, -position, np.full(len(history), np.nan)), held.origin)
    return history.changing(origin=origin), new._replace(time=snapped(position - origin[new.record]))


def stated(history: Held, new: Placed, says: np.ndarray) -> tuple[Held, Placed]:
    """The rows that say a state, and the history watched for as long as the others say.

    An interval that ends on a step does not hold that step, so its record is watched up to the step before.
    """
    held = history.rows
    has_rows = (held.lengths > 0)[new.record]
    on_a_step = snapped(held.origin[new.record] + new.time) % 1 == 0
    seen = new.time - (on_a_step & np.isin(says, [Says.STILL_BEFORE, Says.STATE_UNTIL]))
    resumes = (held.watched + (snapped(held.origin + held.watched) % 1 == 0))[new.record]
    follows = (says == Says.STATE_UNTIL) & has_rows & (new.time > resumes)
    # A new record needs a row, even if all that is known of it is that it was in a state until some time.
    is_stateless = np.bincount(new.record, says == Says.STATE, len(history))[new.record] == 0
    kept = (says == Says.STATE) | follows | (is_stateless & ~has_rows & (rank_within(new.record) == 0))
    history = history.changing(watched=greatest(new.record, seen, held.watched))
    return history, new._replace(time=np.where(follows, resumes, new.time)).take(kept)


def merged(history: Records, new: Placed, revise: bool) -> Placed:
    """All the rows, in order. New ones that are held already are passed over, and ones that contradict them refused.

    With `revise`, a record's new rows replace all that it holds from their first time on.
    """
    held = Placed.of(history.rows)
    # A file of an earlier release holds each change at the next whole step, so its first row may seem to be late.
    if (early := new.time <= -1).any():
        raise before_the_start(history, new.record[early.argmax()], new.time[early.argmax()])
    new = new._replace(time=np.maximum(new.time, 0.0))
    if revise:
        replaced_from = -greatest(new.record, -new.time, np.full(len(history), -np.inf))
        return held.take(held.time < replaced_from[held.record]).with_rows(new)
    overlap = np.flatnonzero(new.time <= history.rows.last_time[new.record])
    if overlap.size:
        twins = _twins(held, new.take(overlap))
        refuse_other_values(history, new.take(overlap[twins >= 0]), twins[twins >= 0])
        _refuse_other_states(history, new, overlap[twins < 0])
        new = new.take(np.delete(np.arange(len(new.time)), overlap[twins >= 0]))
    return held.with_rows(new)


def with_off_between(history: Records, rows: Placed) -> Placed:
    """The rows of a log of events, in which each lasts a step and "off" holds from then until the next.

    Two events within a step both count, with no time between them.
    """
    told = history.labelling
    if told is None or told.layout != "events" or OFF not in told.names:
        return rows
    last, off = is_last(rows.record), told.names.index(OFF)
    origin = history.rows.origin[rows.record]
    gap = snapped(np.roll(rows.time, -1) - rows.time)
    watched_on = np.floor(snapped(origin + history.rows.watched[rows.record])) > np.floor(snapped(origin + rows.time))
    ends = (rows.labels != off) & np.where(last, watched_on, (gap != 1) & (np.roll(rows.labels, -1) != off))
    time = np.minimum(rows.time + 1, np.where(last, history.rows.watched[rows.record], np.roll(rows.time, -1)))
    return rows.with_rows(Placed.of_labels(rows.record[ends], time[ends], off), after=np.flatnonzero(ends))


def _twins(held: Placed, new: Placed) -> np.ndarray:
    """For each new row, the held row that it repeats, or -1. The k-th like row of one time repeats the k-th."""
    concerned = np.flatnonzero(np.isin(held.record, new.record))
    keys = []
    for rows in (held.take(concerned), new):
        labels = np.full(len(rows.time), UNKNOWN) if new.labels is None else rows.labels
        table = pd.DataFrame({"record": rows.record, "time": rows.time.astype(float).round(6), "label": labels})
        keys.append(pd.MultiIndex.from_frame(table.assign(copy=table.groupby(list(table)).cumcount())))
    return np.append(concerned, -1)[keys[0].get_indexer(keys[1])]


def _refuse_other_states(history: Records, new: Placed, late: np.ndarray) -> None:
    """Refuse late rows that change what a record's state was, as the next whole step showed it."""
    held = history.rows
    step = np.ceil(snapped(held.origin[new.record] + new.time))
    decides_its_step = is_last(new.record) | (np.roll(step, -1) > step)
    late = late[decides_its_step[late] & (new.time[late] < held.last_time[new.record[late]])]
    if not late.size or new.labels is None:
        return
    asked = pd.DataFrame({"record": new.record[late], "at": step[late], "row": late}).sort_values("at")
    known = pd.DataFrame(
        {"record": held.record, "at": snapped(held.origin[held.record] + held.time), "label": held.labels}
    )
    found = pd.merge_asof(asked, known.sort_values("at", kind="stable"), on="at", by="record")
    refuse_other_labels(history, new.take(found["row"].to_numpy()), found["label"].fillna(UNKNOWN).to_numpy(np.int64))
