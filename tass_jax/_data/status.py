"""Up to when each record was watched, from when its waits count, and whether it was withdrawn."""

from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data import plans, regular_rows
from tass_jax._data.placed import Placed, holding
from tass_jax._data.record import counting
from tass_jax._data.records import Held, Records
from tass_jax._data.timed_rows import with_off_between
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._time.calendars import show_time
from tass_jax._time.moments import ROUNDING, snapped

# A record is taken as withdrawn once it has been silent for longer than all of these.
_SILENT_GAPS = 5  # times the usual gap between rows, so that a long weekend of daily snapshots is not enough
_SILENT_LONG_GAPS = 2  # times the gap that only one in a hundred exceeds
_SILENT_SHARE = 0.1  # of the usual follow-up, where rows state their stops, since those are often rounded


def settled(history: Held, until: Any = None) -> Held:
    """The history with its status worked out from its rows. `until` is the user's today, or the end of a log."""
    told = history.labelling
    if until is not None and (told is None or told.threshold is not None):
        raise TassError("until= is for labelled states and for records that end. Leave it out, or add empty rows.")
    return _settled(history, None if until is None else _checked_until(history, until))


def as_it_stood(history: Held, position: float) -> Held:
    """The history as it was at a position on the shared axis."""
    rows = history.rows
    lengths = np.bincount(rows.record, rows.origin[rows.record] + rows.time <= position + ROUNDING, len(history))
    begun = np.flatnonzero(lengths)
    if not begun.size:
        raise TassError(f"No record has begun by then: the first row is {history.place(int(rows.origin.argmin()), 0)}.")
    then = replace(history, plans={}, today=None).with_heads(begun, lengths[begun].astype(np.int64))
    reach = snapped(position - then.rows.origin)
    is_cut = (lengths < rows.lengths)[begun] | (then.rows.watched > reach)
    # That an exact change came later shows that there was none by then. Between visits or snapshots nothing is known.
    watched = np.where(is_cut, reach if history.timing == "exact" else then.rows.last_time, then.rows.watched)
    then = then.changing(watched=watched, now=np.minimum(then.rows.now, reach), retired=then.rows.retired & ~is_cut)
    if history.today is None:
        return _settled(then, None)
    return _settled(replace(then, today=min(position, history.today)), None)


def is_fleet(history: Records) -> bool:
    """Whether records lie on one calendar and end, so that all waits count from one today."""
    return history.shares_time and history.labelling is not None and bool(history.labelling.final)


def _settled(history: Held, until: float | None) -> Held:
    told = history.labelling
    if history.timing == "steps" and until is not None and _holds_on_steps(history):
        history = _held_on_steps(history, until)
    rows, ended = history.rows, history.has_ended
    last = rows.last_time.astype(float)
    watched = np.where(ended, last, np.fmax(rows.watched, last)) if history.timing != "steps" else last
    newest = _newest(history, watched)
    today = (
        max(moment for moment in (newest, until, history.today) if moment is not None) if is_fleet(history) else None
    )
    moment = until if today is None else today
    silence_holds = told is not None and told.logged and history.timing == "exact"
    withdrawn = rows.retired & ~ended
    if today is not None and not silence_holds:
        withdrawn = withdrawn | _silent(history, watched, newest)
    now = np.fmax(watched, np.nan if today is not None else np.where(ended, np.nan, rows.now))
    if moment is not None:
        reach = snapped(moment - rows.origin)
        now = np.where(ended & (today is None), now, np.fmax(now, reach))
        watched = np.where(silence_holds & ~ended & ~withdrawn, np.fmax(watched, reach), watched)
    before, history = (
        rows.watched,
        replace(history.changing(watched=watched, now=now, withdrawn=withdrawn), today=today),
    )
    if history.timing == "steps":
        return history
    if told is not None and told.layout == "events":
        history = holding(history, with_off_between(history, Placed.of(history.rows)))
    return plans.advanced(history, before)


def _checked_until(history: Records, until: Any) -> float:
    moment = history.timeline.moment(until)
    position, rows = float(history.timeline.position(moment)[0]), history.rows
    late = (np.floor(snapped(rows.origin + rows.last_time)) > position) & ~history.has_ended
    if late.any():
        record = int(late.argmax())
        raise TassError(
            f"until is {show_time(moment[0])}, before the last state {history.place(record, rows.last_time[record])}. "
            "Give a later time, or leave the later rows out."
        )
    return position


def _newest(history: Records, watched: np.ndarray) -> float:
    """The position of the latest row. The step that was added to mark an ending is none."""
    told = history.labelling
    added = history.has_ended & (history.timing == "steps" and told is not None and bool(told.ended))
    return float((history.rows.origin + watched - added).max(initial=-np.inf))


def _silent(history: Records, watched: np.ndarray, newest: float) -> np.ndarray:
    """Which records stop long before the newest row, and have not ended."""
    rows, going = history.rows, ~history.has_ended
    if (watched > rows.last_time)[going].any():
        patience = max(_SILENT_GAPS, _SILENT_SHARE * np.median(watched))
    else:
        held = Placed.of(rows)
        seen = held.take(held.has_values) if history.timing == "steps" and history.channels else held
        gaps = np.diff(seen.time)[np.diff(seen.record) == 0]
        usual, long = np.quantile(gaps[gaps > 0], [0.5, 0.99]) if gaps.any() else (1, 1)
        patience = max(_SILENT_GAPS * usual, _SILENT_LONG_GAPS * long)
    return going & (newest - (rows.origin + watched) > patience)


def _holds_on_steps(history: Records) -> bool:
    """Whether `until` lets each last label hold. In snapshots of a fleet it only says which day it is."""
    told = history.labelling
    assert told is not None
    return not (told.ended or (told.final and history.channels))


def _held_on_steps(history: Held, until: float) -> Held:
    rows = history.rows
    last = rows.last_time
    gone = _silent(history, last, _newest(history, last)) if is_fleet(history) else False
    more = np.where(history.has_ended | rows.retired | gone, 0, np.floor(snapped(until - rows.origin)) - last).clip(0)
    check_limit("steps", int((last + more).max()), "Give an earlier until= (--until).")
    check_limit("rows", int((last + more).sum()), "Give an earlier until= (--until).")
    record = np.repeat(np.arange(len(history)), more := more.astype(np.int64))
    held = Placed.of_labels(record, last[record] + 1 + counting(more), rows.labels[rows.starts[record + 1] - 1])
    return regular_rows.written(history, held)
