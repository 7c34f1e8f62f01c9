"""Plans: the drivers that are known past a record's last step, with a row for each step to come."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.drivers import columns_of, driver_numbers
from tass_jax._data.placed import Placed, greatest, holding
from tass_jax._data.reading import plan_rows
from tass_jax._data.records import Held, Records
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.ids import is_first, numbered
from tass_jax._tables.rows import Rows
from tass_jax._time import spacing
from tass_jax._time.moments import snapped

Plans = Mapping[int, np.ndarray]


def last_steps(history: Records, watched: np.ndarray | None = None) -> np.ndarray:
    """For each record, the time of the step after which its plan begins."""
    rows = history.rows
    if history.timing == "steps":
        return rows.lengths - 1
    return np.floor(snapped(rows.origin + (rows.watched if watched is None else watched))) - rows.origin


def used_up(plans: Plans, steps: np.ndarray) -> Plans:
    """What is left of the plans once each record has gone on by so many steps."""
    return {k: plan[steps[k] :] for k, plan in plans.items() if len(plan) > steps[k]}


def split_off(history: Records, new: Placed, ending: np.ndarray) -> tuple[Placed, Placed | None]:
    """New rows, which are in order, and apart from them the last ones that hold only drivers.

    The records that are `ending` have no plan. Nor have lives without values, whose rows all look so.
    """
    lives = history.labelling is not None and history.labelling.lives
    if new.drivers is None or (lives and not history.channels):
        return new, None
    observed = new.has_values | (new.has_label & (not lives)) | np.isin(new.record, ending)
    last = greatest(new.record[observed], new.time[observed], np.maximum(history.rows.last_time, 0))
    later = new.time > last[new.record]
    ahead = later & new.has_drivers
    return new.take(~(later & np.isin(new.record, new.record[ahead]))), new.take(ahead)


def with_rows_ahead(history: Held, ahead: Placed) -> Held:
    """The history with these rows, which hold only drivers, laid over its plans."""
    plans, last, bounds = dict(history.plans), last_steps(history), np.flatnonzero(is_first(ahead.record))
    for k, own in zip(ahead.record[bounds].tolist(), np.split(np.arange(len(ahead.record)), bounds[1:]), strict=False):
        steps, given = np.ceil(snapped(ahead.time[own] - last[k])).astype(np.int64), ahead.drivers[own]
        check_limit("steps", int(steps.max()))
        earlier = plans.get(k, given[:0])
        if history.timing == "steps":
            plan = np.vstack([earlier, np.full((max(steps.max() - len(earlier), 0), given.shape[1]), np.nan)])
            plan[steps - 1] = np.where(np.isnan(given), plan[steps - 1], given)
        else:  # in a log they hold from the step after their own until the next row's
            given = np.vstack([history.rows.drivers[history.rows.starts[k + 1] - 1], given])
            plan = given[np.searchsorted(steps, np.arange(1, max(steps.max(), 0) + 2))]
        plans[k] = _checked(history, k, plan)
    return replace(history, plans=plans)


def with_planned_drivers(history: Records, new: Placed) -> Placed:
    """New rows of a log that came without drivers, with those that the plan has for the step after each."""
    if new.drivers is not None or not history.plans:
        return new
    drivers = np.full((len(new.record), len(history.driver_names)), np.nan)
    step = np.ceil(snapped(new.time - last_steps(history)[new.record]))
    for row in np.flatnonzero(np.isin(new.record, list(history.plans)) & (step > 0)):
        plan = history.plans[new.record[row]]
        drivers[row] = plan[min(int(step[row]), len(plan) - 1)]
    return new._replace(drivers=drivers)


def advanced(history: Held, watched: np.ndarray) -> Held:
    """A log that was `watched` for less long before. What its plans held since its last row is now fact."""
    if not history.plans:
        return history
    before, rows = last_steps(history, watched), Placed.of(history.rows)
    steps = np.rint(np.nan_to_num(last_steps(history) - before)).astype(np.int64)
    for k, plan in history.plans.items():
        last = history.rows.starts[k + 1] - 1
        time = before[k] + np.arange(len(plan[: steps[k]]))  # each step's drivers hold from just after the one before
        passed = np.flatnonzero(time >= history.rows.time[last])
        changes = passed[np.diff(plan[passed], axis=0, prepend=history.rows.drivers[[last]]).any(axis=1)]
        added = Placed.of_labels(np.full(len(changes), k), time[changes], -1)
        labels = None if history.rows.labels is None else np.full(len(changes), history.rows.labels[last])
        rows = rows.with_rows(added._replace(labels=labels, drivers=plan[changes]))
    return replace(holding(history, rows), plans=used_up(history.plans, steps))


def planned(history: Records, plan: Any) -> Plans:
    """The plans, with one that the user gave: for all records, or for each id that it names. Ended ones take none."""
    columns, panel = history.driver_columns, history.ids is not None
    steady = _steady(history)
    if panel and isinstance(plan, Mapping) and not set(map(str, plan)) & set(columns):
        names, parts = list(plan), [_read(history, own, steady, None) for own in plan.values()]
    elif (rows := _read(history, plan, steady, history.id_column)).ids is not None:
        number, found, _ = numbered(rows.ids)
        names, parts = list(found), [rows.take(own) for own in pd.Series(number).groupby(number).indices.values()]
    else:
        names, parts = [], [rows] * len(history)
    records, ids, _ = (
        numbered(np.array(names, object), history.ids or ()) if names else (np.arange(len(history)), (), [])
    )
    if len(ids) > len(history):
        raise TassError(f"The plan names {ids[len(history)]!r}, which is neither a record nor one of {list(columns)}.")
    plans, last, numbers = dict(history.plans), last_steps(history), {}
    for k, rows in zip(records.tolist(), parts, strict=True):
        if not history.has_ended[k]:
            if id(rows) not in numbers:  # a plan for all is read once
                numbers[id(rows)] = np.asarray(driver_numbers(history.drivers, rows.drivers))
            steps = _following(
                history, k, last[k], rows.times, numbers[id(rows)], shared=not names and len(history) > 1
            )
            if steady.any() and np.isnan(steps).any():
                steps = np.where(np.isnan(steps) & steady, history.rows.drivers[history.rows.starts[k + 1] - 1], steps)
            plans[k] = _checked(history, k, steps)
    return plans


def _steady(history: Records) -> np.ndarray:
    """Which drivers never change within a record, and so need no plan."""
    rows = history.rows
    changes = (np.diff(rows.drivers, axis=0) != 0)[~rows.first[1:]]
    return ~changes.any(axis=0) & bool(len(rows.time))


def _read(history: Records, plan: Any, steady: np.ndarray, id_column: str | None) -> Rows:
    columns = history.driver_columns
    rows = plan_rows(plan, columns, id_column)
    if not len(rows):
        raise TassError("The plan is empty. Give it a row for each step to come.")
    needed = [column for column, fixed in zip(columns_of(history.drivers), steady, strict=True) if not fixed]
    if lacking := [
        column for column in columns if column not in rows.drivers and (column in needed or not rows.drivers)
    ]:
        raise TassError(f"The plan has no column {lacking[0]!r}. The model's drivers are {list(columns)}.")
    return rows


def _following(
    history: Records, record: int, last: float, times: pd.Index | None, steps: np.ndarray, shared: bool
) -> np.ndarray:
    """The drivers of the steps after the record's last. A plan that is shared may begin before that."""
    timeline = history.timeline_of(record) if history.timing == "steps" and times is not None else history.timeline
    if times is None or is_unlabelled(times):
        return steps
    if times.dtype.kind in "iu" and times.name is None and (shared or timeline.comparable(times) is None):
        return steps
    spacing.refuse_doubled(times.sort_values())
    time = timeline.place(times) - (0 if history.timing == "steps" else history.rows.origin[record])
    steps, time = steps[np.argsort(time)], np.sort(time)
    ahead, past = np.rint(time - last)[time > last + 0.5], (time >= 0) & (time <= last)
    repeats = (
        shared
        or history.timing != "steps"
        or np.allclose(steps[past], history.rows.drivers[history.rows.starts[record] + time[past]])
    )
    if not (ahead.size and ahead[0] == 1 and repeats):
        raise TassError(
            f"The plan's times do not follow on: it starts {history.place(record, time[0])}, and the step after the "
            f"last row is {history.place(record, last + 1)}. Start it there, or pass it without its times."
        )
    if (skips := np.diff(ahead) > 1).any():
        place = history.place(record, last + ahead[skips.argmax()] + 1)
        raise TassError(f"The plan's times do not follow on: it has no row {place}. Give it one for every step.")
    return steps[-len(ahead) :]


def _checked(history: Records, record: int, plan: np.ndarray) -> np.ndarray:
    if np.isnan(plan).any():
        step, column = np.argwhere(np.isnan(plan))[0]
        place = history.place(record, last_steps(history)[record] + 1 + step)
        raise TassError(
            f"The plan has no {columns_of(history.drivers)[column]!r} {place}. It must follow on from the last row, "
            "with every driver at every step: fill it in, or end it before that."
        )
    return plan
