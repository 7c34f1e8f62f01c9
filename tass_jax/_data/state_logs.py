"""States given only where they change: a log, or a table of start and end times."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns
from tass_jax._data.regime_definition import MAX_REGIMES
from tass_jax._data.rows import Rows
from tass_jax._data.time import spacing
from tass_jax._data.time.calendars import show_time
from tass_jax._data.time.event_steps import event_grid, step_at_or_after, step_at_or_before
from tass_jax._data.time.spacing import MAX_STEPS, coordinates
from tass_jax._data.time.timeline import Timeline, as_times
from tass_jax._errors import TassError

INSIDE, OUTSIDE = "on", "off"
MOSTLY_CHANGES = 0.9
START_NAME = re.compile(
    r"(?i)(.*[ _.-])?(start(ed|s)?|begin|began|from|onset|since|beginn|von|d[ée]but|inicio)([ _.-].*|time|date)?"
)
END_NAME = re.compile(
    r"(?i)(.*[ _.-])?(end(ed|s|e)?|stop(ped)?|finish(ed)?|to|until|offset|bis|fin)([ _.-].*|time|date)?"
)


def interval_columns(table: Any) -> tuple[str, str] | None:
    """The start and end columns, if this is a table of intervals."""
    if not isinstance(table, pd.DataFrame):
        return None
    dated = [name for name in table.columns if frame_columns.holds_times(table[name])]
    starts, ends = ([name for name in table.columns if word.fullmatch(str(name))] for word in (START_NAME, END_NAME))
    if len(starts) == len(ends) == 1 and (starts[0] in dated or (not dated and table.shape[1] <= 4)):
        return starts[0], ends[0]
    return (dated[0], dated[1]) if len(dated) == 2 else None


def interval_rows(table: pd.DataFrame, state: str | None, id_column: str | None, names: tuple[Any, ...] = ()) -> Rows:
    """The log that a table of intervals amounts to. `names` are the labels already known."""
    table, ids = frame_columns.with_text_names(table), None
    if id_column is not None:
        table, ids = frame_columns.take_ids(table, id_column)
    start, end = interval_columns(table) or ("", "")
    words = [name for name in table.columns if name not in (start, end) and frame_columns.holds_text(table[name])]
    if state not in table.columns:
        state = words[0] if len(words) == 1 and table[words[0]].nunique() <= max(len(names), len(table) / 2) else None
    states = np.full(len(table), INSIDE, object) if state is None else table[state].to_numpy(object)
    kinds = names or tuple(pd.unique(states))
    between = OUTSIDE if state is None else f"not {states[0]}"
    between = between if len(kinds) == 1 or between in kinds else None  # type: ignore[assignment]
    ended = table[end].notna().to_numpy()
    times = as_times(pd.Index(pd.concat([table[start], table[end][ended]])).rename(None))
    if times is None:
        raise TassError(f"The columns {start!r} and {end!r} must hold times. Convert them with pandas.to_datetime.")
    points, closing = coordinates(times), len(table) + np.cumsum(ended) - 1
    entries = []
    for _, rows, _ in Rows(np.empty((len(table), 0)), ids=ids).by_id():
        rows = rows[np.argsort(points[rows], kind="stable")]
        ends = np.where(ended[rows], points[closing[rows]], points[np.append(rows[1:], rows[-1])])
        gaps = points[rows[1:]] - ends[:-1]
        if (wrong := (ends < points[rows]) | np.append(gaps < 0, False)).any():
            raise TassError(
                f"The interval that starts at {show_time(times[rows[wrong.argmax()]])} ends before it starts, or "
                "after the next one starts. Correct it. If the table holds several records, name their id column."
            )
        touching = between is None and len(gaps) > 1 and np.ptp(gaps) == 0  # each ends on its own last step
        for row, gap in zip(rows, [*gaps, None], strict=True):
            entries.append((row, row, states[row]))
            if ended[row] and (gap is None or (gap > 0 and not touching)):
                entries.append((row, closing[row], states[row] if gap is None and between is None else between))
    source, at = np.array([entry[:2] for entry in entries]).T
    labels = np.array([entry[2] for entry in entries], object)
    return Rows(np.empty((len(at), 0)), (), times[at], labels, None if ids is None else ids[source])


def is_log(rows: Rows, irregular_too: bool) -> bool:
    """Whether the rows mark changes, and are not one for each step."""
    if rows.times is None or rows.labels is None:
        return False
    _, _, longest = max(rows.by_id(), key=lambda group: len(group[1]))
    if len(longest) < 4:
        return False
    times, labels = _in_order(longest)
    if times.duplicated().mean() > 0.25:
        return False
    try:
        full = Timeline.infer(times)[0].length <= 1.25 * len(times)
    except TassError:
        if irregular_too and not times.has_duplicates:
            spacing.refuse_stray(times)
            return True
        full = False
    codes = pd.factorize(labels)[0]
    return not full and np.mean(np.diff(codes)[:-1] != 0) >= MOSTLY_CHANGES


def is_cyclic_log(rows: Rows) -> bool:
    """Whether the rows mark changes between a few states that come in turn."""
    if rows.labels is None or len(pd.unique(rows.labels)) > MAX_REGIMES or not is_log(rows, irregular_too=False):
        return False
    codes = pd.factorize(_in_order(max(rows.by_id(), key=lambda group: len(group[1]))[2])[1])[0]
    follows = pd.crosstab(codes[:-2], codes[1:-1]).to_numpy()
    return len(codes) > 2 * len(follows) and follows.max(axis=1).sum() >= MOSTLY_CHANGES * follows.sum()


def is_numeric_log(rows: Rows) -> bool:
    """Whether a lone channel is really a log of numbered states."""
    return rows.values.shape[1] == 1 and is_cyclic_log(replace(rows, labels=rows.values[:, 0]))


def log_timeline(rows: Rows, step: Any) -> Timeline:
    """An empty timeline with a step that suits a log."""
    if rows.times is None:
        raise TassError("step= and until= describe a log, whose states need times. Pass a Series indexed by them.")
    spells: dict[Any, list[float]] = {}
    for _, _, record in rows.by_id():
        times, labels = _in_order(record)
        starts = np.flatnonzero(np.diff(pd.factorize(labels)[0], prepend=-2))
        for label, length in zip(labels[starts], np.diff(coordinates(times)[starts]), strict=False):
            if pd.notna(label) and length > 0:
                spells.setdefault(label, []).append(length)
    spell = min((float(np.median(lengths)) for lengths in spells.values()), default=1.0)
    times = _in_order(max(rows.by_id(), key=lambda group: len(group[1]))[2])[0]
    return Timeline(0, event_grid(times, spell, step))


def on_steps(rows: Rows, timeline: Timeline, until: Any = None, before: Any = None) -> tuple[Rows, np.ndarray]:
    """A row for every step that one record's log covers, and the position of each entry.

    `before` is the state at the timeline's last step, which holds until the first entry.
    """
    assert rows.times is not None
    assert rows.labels is not None
    order = np.argsort(coordinates(rows.times), kind="stable")
    placed = step_at_or_after(timeline.grid, _comparable(timeline, rows.times))
    first = max(min(placed.min(), timeline.length) if before is not None else placed.min(), 0)
    last = placed.max() if until is None else max(placed.max(), last_step(timeline, until, rows.times[order[-1:]]))
    if last >= MAX_STEPS:
        raise TassError(
            f"The log spans {last:,} steps of one {timeline.unit}, over the limit of {MAX_STEPS:,}. "
            "Check its first and last times, or give a longer one with step= (--step)."
        )
    positions = np.arange(first, last + 1)
    labels = np.append(rows.labels[order], np.array([before], object))
    labels = labels[np.searchsorted(placed[order], positions, side="right") - 1]
    steps = Rows(np.empty((len(positions), 0)), (), timeline.times(positions), labels)
    return steps, placed


def last_step(timeline: Timeline, until: Any, latest: pd.Index) -> int:
    """The last position at or before `until`, which may not precede the one time in `latest`."""
    if isinstance(until, str) and until.strip().lower() == "now":
        if not timeline.dated:
            raise TassError('until="now" needs dates, and these times have none. Give the time as a number.')
        moment = pd.Index([pd.Timestamp.now(getattr(timeline.grid, "zone", None))])
    else:
        if isinstance(until, str) and not timeline.dated:
            elapsed = isinstance(latest, pd.TimedeltaIndex)
            until = (pd.to_timedelta if elapsed else pd.to_numeric)(until, errors="coerce")
        moment = None if pd.isna(until) else as_times(pd.Index([until]))
    if moment is None:
        raise TassError('until must be "now", or a time like those of the log.')
    moment = _comparable(timeline, moment)
    position = int(step_at_or_before(timeline.grid, moment)[0])
    if position < step_at_or_before(timeline.grid, _comparable(timeline, latest))[0]:
        raise TassError(
            f"until is {show_time(moment[0])}, before the last state at {show_time(latest[0])}. "
            "Give a later time, or leave the later rows out."
        )
    return position


def lost_spells(rows: Rows, placed: np.ndarray) -> int:
    """How many spells of a log begin and end between two steps."""
    times, labels = _in_order(rows)
    changes = np.diff(pd.factorize(labels)[0], prepend=-2) != 0
    return times[changes].nunique() - len(np.unique(np.sort(placed)[changes]))


def _comparable(timeline: Timeline, times: pd.Index) -> pd.Index:
    comparable = timeline.comparable(times)
    if comparable is None:
        raise timeline.mismatch(times)
    return comparable


def _in_order(rows: Rows) -> tuple[pd.Index, np.ndarray]:
    assert rows.times is not None
    assert rows.labels is not None
    order = np.argsort(coordinates(rows.times), kind="stable")
    return rows.times[order], rows.labels[order]
