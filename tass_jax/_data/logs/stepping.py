"""Put the entries of a log on regular steps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.logs.table import OFF
from tass_jax._data.rows import Rows
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._time import calendars
from tass_jax._time.calendars import show_time
from tass_jax._time.date_text import looks_like_date, parse_dates
from tass_jax._time.event_steps import event_grid, step_at_or_after, step_at_or_before
from tass_jax._time.spacing import coordinates
from tass_jax._time.timeline import Timeline, as_times

LONGEST_HOLD = 20_000  # steps without a row, unless the rest of the log is at least a fifth as long


def log_timeline(times: pd.Index, states: np.ndarray, records: np.ndarray, covers: str, step: Any) -> Timeline:
    """An empty timeline whose step suits the briefest state of a log."""
    points = coordinates(times)
    order = np.lexsort((points, records))
    codes = np.arange(len(order)) if covers == "own" else pd.factorize(states[order])[0]
    starts = np.flatnonzero((np.diff(codes, prepend=-2) != 0) | (np.diff(records[order], prepend=-1) != 0))
    lengths, codes = np.diff(points[order][starts]), codes[starts][:-1] * (covers != "own")
    whole = (np.diff(records[order][starts]) == 0) & (lengths > 0) & (codes >= 0)
    spells = pd.Series(lengths[whole]).groupby(codes[whole]).agg(["median", "size"])
    usual = spells["median"][spells["size"] >= 0.3 * spells["size"].max()]  # a rare state does not set the step
    return Timeline(0, event_grid(times[np.argsort(points, kind="stable")], usual.min() if len(usual) else 1.0, step))


def positions(timeline: Timeline, times: pd.Index, covers: str) -> np.ndarray:
    """The step at which each entry shows."""
    comparable = timeline.comparable(times)
    if comparable is None:
        raise timeline.mismatch(times)
    return (step_at_or_before if covers == "own" else step_at_or_after)(timeline.grid, comparable)


def spread(rows: Rows, timeline: Timeline, until: Any, before: Any, covers: str) -> tuple[Rows, np.ndarray]:
    """A row for every step that one record's log covers, and the position of each entry."""
    assert rows.times is not None
    assert rows.labels is not None
    order = np.argsort(coordinates(rows.times), kind="stable")
    placed = positions(timeline, rows.times, covers)
    marks, labels = placed[order], rows.labels[order]
    first = max(marks[0] if before is None else min(marks[0], timeline.length), 0)
    closing = covers == "closed" and len(rows) > 1 and _same(labels[-1], labels[-2]) and marks[-1] > marks[-2]
    last = marks[-1] - (closing or (covers == "before" and (before is not None or marks[-1] > first)))
    if until is not None:
        last = max(last, last_step(timeline, until, rows.times[order[-1:]]))
    _check_span(timeline, np.append(marks, last), held=last > marks[-1])
    steps = np.arange(first, last + 1)
    entry = np.searchsorted(marks, steps, side="right") - 1
    if covers == "before":
        entry = np.minimum(entry + 1, len(rows) - 1)
    states = np.append(labels, np.array([before], object))[entry]
    if covers == "own":
        states[marks[entry] != steps] = OFF
    return replace(rows.take(order[np.maximum(entry, 0)]), times=timeline.times(steps), labels=states), placed


def _same(one: Any, other: Any) -> bool:
    return bool(pd.notna(one) and pd.notna(other) and one == other)


def _check_span(timeline: Timeline, marks: np.ndarray, held: bool) -> None:
    gaps = np.diff(marks[marks >= timeline.length - 1], prepend=max(timeline.length - 1, 0))
    if gaps.size and gaps.max() > max(LONGEST_HOLD, 5 * (marks[-1] - gaps.max())):
        end = marks[marks >= timeline.length - 1][gaps.argmax()]
        advice = "Give an earlier until= (--until)" if held and end == marks[-1] else "Check those times"
        raise TassError(
            f"The log has no row for {gaps.max():,} steps of one {timeline.unit}, from "
            f"{' to '.join(map(show_time, timeline.times([end - gaps.max(), end])))}. The limit is {LONGEST_HOLD:,}, "
            f"or five times the rest of the log. {advice}, or give a longer step= (--step)."
        )
    check_limit("log", int(marks[-1]) + 1)


def lost_spells(rows: Rows, placed: np.ndarray) -> int:
    """How many spells of a log begin and end between two steps."""
    assert rows.labels is not None
    order = np.argsort(points := coordinates(rows.times), kind="stable")
    changes = order[np.diff(pd.factorize(rows.labels[order])[0], prepend=-2) != 0]
    return len(np.unique(points[changes])) - len(np.unique(placed[changes]))


def last_step(timeline: Timeline, until: Any, latest: pd.Index) -> int:
    """The last position at or before `until`, which may not precede the one time in `latest`."""
    moment = _moment(until, timeline.times(0))
    position = int(positions(timeline, moment, "own")[0])
    if position < positions(timeline, latest, "own")[0]:
        raise TassError(
            f"until is {show_time(moment[0])}, before the last state at {show_time(latest[0])}. "
            "Give a later time, or leave the later rows out."
        )
    return position


def point_of(until: Any, kind: pd.Index) -> float:
    """The coordinate of `until` among times of this kind; NaN if there is none."""
    moment = None if until is None else _moment(until, kind)
    if isinstance(kind, pd.DatetimeIndex) and isinstance(moment, pd.DatetimeIndex):
        naive = moment.tz is None or kind.tz is None
        moment = calendars.from_ticks(calendars.wall_ticks(moment), kind.tz) if naive else moment
    elif isinstance(kind, pd.PeriodIndex) and isinstance(moment, pd.DatetimeIndex):
        moment = moment.tz_localize(None).to_period(kind.freq)
    elif moment is None or (moment.dtype.kind in "if") != (kind.dtype.kind in "if"):
        return np.nan
    return float(coordinates(moment)[0])


def _moment(until: Any, kind: pd.Index) -> pd.Index:
    dated = isinstance(kind, pd.DatetimeIndex | pd.PeriodIndex)
    if isinstance(until, str) and until.strip().lower() in ("now", "today"):
        if not dated:
            raise TassError('until="now" needs dates, and these times have none. Give the time as a number.')
        return pd.Index([pd.Timestamp.now(getattr(kind, "tz", None))])
    if isinstance(until, str) and dated and looks_like_date(until):
        try:
            return parse_dates([until])[0]
        except TassError:
            raise TassError(
                f"until is {until!r}, where the day or the month may come first. Write it as 2018-08-05."
            ) from None
    if isinstance(until, str) and not dated:
        until = (pd.to_timedelta if isinstance(kind, pd.TimedeltaIndex) else pd.to_numeric)(until, errors="coerce")
    moment = None if pd.api.types.is_list_like(until) or pd.isna(until) else as_times(pd.Index([until]))
    if moment is None:
        like = (
            'a date such as 2018-08-05, or "now"' if dated else "a number or a length of time, as the log's times are"
        )
        raise TassError(f"until must be {like}.")
    return moment
