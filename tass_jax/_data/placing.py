"""Find where rows belong in a record, and write them there."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.record import UNKNOWN, Record, read_only, where
from tass_jax._data.regime_definition import RUNNING, Labelling
from tass_jax._data.rows import Rows
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._time import calendars, spacing
from tass_jax._time.calendars import show_time
from tass_jax._time.timeline import POSITIONS, Timeline

AGREEMENT = 1e-6  # values this close, in standard deviations, are the same value sent twice
_REVISE = "Leave out the rows already taken in, or let them replace those with revise=True (--revise)."


def empty_record(timeline: Timeline, channels: int, labelled: bool, covariates: int, drivers: int) -> Record:
    """A record of no steps, for `written` to fill."""
    tables = (np.empty((0, width)) if width else None for width in (covariates, drivers))
    return Record(np.empty((0, channels)), Timeline(0, timeline.grid), np.empty(0) if labelled else None, *tables)


def first_positions(times: pd.Index | None, rows: int) -> tuple[Timeline, np.ndarray]:
    """The timeline that rows lie on, and the position of each."""
    if times is None or (isinstance(times, pd.RangeIndex) and (times.start, times.step) == (0, 1)):
        return Timeline(rows), np.arange(rows)
    return Timeline.infer(times)


def positions_like(model: Timeline, times: pd.Index) -> tuple[Timeline, np.ndarray]:
    """The timeline and positions of a new record that has the step of another."""
    if (first := _unbroken_from(model.grid, times)) is not None:
        return Timeline(0, replace(model.grid, start=first)), np.arange(len(times))
    spacing.refuse_doubled(times.sort_values())
    timeline = model.restarted(times)
    positions = timeline.place(times)
    _check_gap(timeline, times, positions)
    return Timeline(0, timeline.grid.including(timeline.comparable(times), positions)), positions


def next_positions(
    record: Record, rows: Rows, labelling: Labelling | None, revise: bool = False
) -> tuple[Timeline, np.ndarray]:
    """Where further rows go: by their times if those say, and otherwise after the end."""
    timeline, times = record.timeline, rows.times
    if revise and (times is None or (is_unlabelled(times) and timeline.grid != POSITIONS)):
        raise TassError("Rows can revise others only by their times, and these have none. Index them as the series is.")
    if times is None or not (revise or _is_placed_by(record, rows, times, labelling)):
        return timeline, len(record) + np.arange(len(rows))
    if _unbroken_from(timeline.grid, times) == timeline.grid.start + timeline.grid.step * len(record):
        return timeline, len(record) + np.arange(len(rows))
    spacing.refuse_doubled(times.sort_values())
    positions = timeline.place(times)
    if positions.min() < 0:
        raise TassError(
            f"The new time {show_time(times[int(positions.argmin())])} is before the series, which runs "
            f"from {timeline.extent}. Leave it out, or fit again on the whole series."
        )
    if not revise:
        _check_overlap(record, rows, times, positions)
    _check_gap(timeline, times, positions)
    return Timeline(len(record), timeline.grid.including(timeline.comparable(times), positions)), positions


def _unbroken_from(grid: Any, times: pd.Index) -> int | None:
    """The first time as a number, if the times simply go up by a grid's step. It spares a fleet most of its work."""
    kind = type(grid)
    same_kind = (
        (kind is calendars.NumberGrid and times.dtype.kind == "i")
        or (kind is calendars.ElapsedGrid and times.dtype.kind == "m")
        or (kind is calendars.DateGrid and times.dtype.kind == "M" and grid.zone is None and times.tz is None)
        or (kind is calendars.InstantGrid and times.dtype.kind == "M" and times.tz is not None)
    )
    if not same_kind or type(grid.step) is not int:
        return None
    points = spacing.coordinates(times)
    return int(points[0]) if (points[1:] - points[:-1] == grid.step).all() else None


def written(
    record: Record,
    rows: Rows,
    timeline: Timeline,
    positions: np.ndarray,
    labelling: Labelling | None,
    exog_names: tuple[str, ...],
    revise: bool = False,
) -> Record:
    """The record with these rows in it, or itself if they add nothing.

    Only labels fill in steps that it holds, unless the rows `revise` them. A step with no drivers has NaN for them.
    """
    known = len(record)
    length = max(known, int(positions.max(initial=-1)) + 1)
    check_limit("steps", length)
    fresh = (positions >= known) | revise
    first = int(positions[fresh].min(initial=known))  # the earliest step to change
    timeline = Timeline(length, timeline.grid) if length > known else record.timeline
    values, labels, exog, drivers, plan = record.values, record.labels, record.exog, record.drivers, record.plan
    if first < length:
        values = _grown(values, length, np.nan)
        if rows.values.shape[1]:
            values[positions[fresh]] = rows.values[fresh]
        if exog is not None:
            exog = _grown(exog, length, np.nan)
            if rows.exog is not None:
                exog[positions[fresh]] = rows.exog[fresh]
            elif not np.isnan(values[known:]).all():
                raise TassError(
                    f"The model has the covariates {list(exog_names)}. "
                    "Give their values for the new data too, with exog= or --exog."
                )
            _fill_covariates(exog, exog_names, values, timeline, first)
        if drivers is not None:
            drivers = _grown(drivers if plan is None else np.vstack([drivers, plan[: length - known]]), length, np.nan)
            plan = None if plan is None or len(plan) <= length - known else plan[length - known :]
            if rows.drivers is not None:
                given = rows.drivers[fresh]
                drivers[positions[fresh]] = np.where(np.isnan(given), drivers[positions[fresh]], given)
    if labels is not None and labelling is not None:
        if labelling.threshold is None:
            labels = _labelled(replace(record, timeline=timeline), rows, positions, labelling, revise)
        elif first < length:
            labels = np.append(labels[:first], labelling.sides(values[:, 0], labels[:first]))
    if first == length and labels is record.labels:
        return record
    labels, exog, drivers = (None if part is None else read_only(part) for part in (labels, exog, drivers))
    return Record(read_only(values), timeline, labels, exog, drivers, plan)


def _labelled(record: Record, rows: Rows, positions: np.ndarray, labelling: Labelling, revise: bool) -> np.ndarray:
    """The labels for the record's timeline, which may have grown. Those that it holds if none is new."""
    held = np.asarray(record.labels)
    labels = _grown(held, record.timeline.length, RUNNING if labelling.ended else UNKNOWN)
    if rows.labels is not None or labelling.ended:
        if (codes := rows.codes) is None:
            codes = np.full(len(rows), RUNNING) if rows.labels is None else labelling.encode(rows.labels)
        if not revise:
            codes, positions = codes[codes != UNKNOWN], positions[codes != UNKNOWN]
            old = np.where(positions < len(held), labels[positions], UNKNOWN)
            if (differing := (old != UNKNOWN) & (old != codes)).any():
                row = differing.argmax()
                raise TassError(
                    f"The new labels disagree with those held {where(record, positions[row])}: "
                    f"{labelling.names[codes[row]]!r} against {labelling.names[old[row]]!r} before. {_REVISE}"
                )
        labels[positions] = codes
    return held if np.array_equal(labels, held) else labels


def _grown(array: np.ndarray, length: int, fill: float) -> np.ndarray:
    grown = np.empty((length, *array.shape[1:]), array.dtype)
    grown[: len(array)], grown[len(array) :] = array, fill
    return grown


def _fill_covariates(
    exog: np.ndarray, names: tuple[str, ...], values: np.ndarray, timeline: Timeline, start: int
) -> None:
    absent = np.isnan(exog[start:])
    needed = np.argwhere(absent & ~np.isnan(values[start:]).all(axis=1, keepdims=True))
    if needed.size:
        row, column = needed[0]
        raise TassError(
            f"The covariate {names[column]!r} is missing at {show_time(timeline.times(start + row)[0])}, where "
            "the series has a value. Fill it in (exog.ffill()), or mark that value as missing too."
        )
    exog[start:][absent] = 0.0


def _is_placed_by(record: Record, rows: Rows, times: pd.Index, labelling: Labelling | None) -> bool:
    """Whether the index of new rows says where they go, and is not just row numbers."""
    if not is_unlabelled(times):
        return times.dtype.kind != "i" or record.timeline.comparable(times) is not None
    # Row numbers from 0 are positions only when the series is evidently being sent again.
    shared = min(len(rows), len(record))
    if record.timeline.grid != POSITIONS or shared < 10:
        return False
    values = rows.values[:shared]
    if not values.size:
        if labelling is None or rows.labels is None or record.labels is None or shared < len(record):
            return False
        held = record.labels != UNKNOWN
        return bool((labelling.encode(rows.labels[:shared]) == record.labels)[held].all())
    agree = _agrees(record.values, values, np.arange(shared))[~np.isnan(values)]
    telling = shared == len(record) or np.unique(values).size > 2
    return bool(telling and agree.size >= 10 and agree.mean() >= 0.9)


def _agrees(table: np.ndarray, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    held = table[positions]
    if ((values == held) | np.isnan(values)).all():
        return values == held
    spread = np.nan_to_num(pd.DataFrame(table).std(ddof=0).to_numpy())
    return np.abs(values - held) <= AGREEMENT * spread + 1e-14 * np.abs(held)


def _check_overlap(record: Record, rows: Rows, times: pd.Index, positions: np.ndarray) -> None:
    overlap = np.flatnonzero(positions < len(record))
    for held, new in ((record.values, rows.values), (record.drivers, rows.drivers)):
        if not overlap.size or held is None or new is None or not new.size:
            continue
        differing = np.argwhere(~_agrees(held, new[overlap], positions[overlap]) & ~np.isnan(new[overlap]))
        if differing.size:
            row, column = overlap[differing[0, 0]], differing[0, 1]
            old = held[positions[row], column]
            raise TassError(
                f"The new data overlaps the series and disagrees with it at {show_time(times[row])}: "
                f"{new[row, column]:.12g} against {'a missing value' if np.isnan(old) else f'{old:.12g}'} before. "
                + _REVISE
            )


def _check_gap(timeline: Timeline, times: pd.Index, positions: np.ndarray) -> None:
    known = timeline.length
    ahead = np.concatenate([[known - 1], np.sort(positions[positions >= known])])
    if len(ahead) == 1:
        return
    gaps = np.diff(ahead)
    widest = int(gaps.argmax())
    few = len(gaps) - widest <= spacing.STRAY_ROWS
    nearly_empty = ahead[-1] > spacing.MAX_STEPS_PER_ROW * (known + len(gaps)) + spacing.STRAY_STEPS
    if nearly_empty or (few and spacing.is_stray_gap(gaps[widest], ahead[widest])):
        stray = times[int(np.argmax(positions == ahead[widest + 1]))]
        raise spacing.stray_error(stray, timeline.times(ahead[widest])[0])
