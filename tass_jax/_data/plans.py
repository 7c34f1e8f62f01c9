"""Plans: the drivers that are known past a record's last row."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns
from tass_jax._data.drivers import Driver, columns_of, driver_numbers
from tass_jax._data.record import UNKNOWN, Record, read_only, where
from tass_jax._data.rows import Rows, known_as, rows_of
from tass_jax._errors import TassError
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._time import spacing

_HELD_FOR = 1000  # steps for which a plan of single numbers holds


def split_off(record: Record, known: int, name: Any, drivers: Sequence[Driver], silent: int = UNKNOWN) -> Record:
    """The record, whose last steps become its plan if they hold only drivers, or the label `silent`.

    It had `known` steps before, which stay.
    """
    assert record.drivers is not None
    observed = ~np.isnan(record.values[known:]).all(axis=1)
    if record.labels is not None:
        observed |= (record.labels[known:] != UNKNOWN) & (record.labels[known:] != silent)
    length = max(known + int(np.flatnonzero(observed).max(initial=-1)) + 1, 1)
    planned = np.flatnonzero(~np.isnan(record.drivers[length:]).all(axis=1))
    if not planned.size:
        return record
    head, end = record.head(length), length + planned[-1] + 1
    return _planned(head, np.asarray(head.plan)[: None if end == len(record) else end - length], name, drivers)


def with_plans(
    records: Mapping[Any, Record], going: Container[Any], plan: Any, drivers: Sequence[Driver], id_column: str | None
) -> dict[Any, Record]:
    """The records with a plan: one for all of them, or one for each id that it names. Only those `going` take one."""
    columns, plan = tuple(driver.column for driver in drivers), frame_columns.as_pandas(plan)
    if id_column is not None and isinstance(plan, Mapping) and not set(map(str, plan)) & set(columns):
        plans = {known_as(name, records): _plan_rows(own, records, drivers, None) for name, own in plan.items()}
    elif (rows := _plan_rows(plan, records, drivers, id_column)).ids is not None:
        plans = {known_as(name, records): own for name, _, own in rows.by_id()}
    else:
        plans = dict.fromkeys(records, rows)
    if absent := [name for name in plans if name not in records]:
        raise TassError(f"The plan names {absent[0]!r}, which is neither a record nor one of {list(columns)}.")
    shared = len(plans) > 1 and len(set(map(id, plans.values()))) == 1
    steady = _steady(records)
    planned = dict(records)
    for name, rows in plans.items():
        if name not in going:
            continue
        steps = _following(records[name], rows, name, shared)
        if steady.any() and np.isnan(steps).any():
            steps = np.where(np.isnan(steps) & steady, np.asarray(records[name].drivers)[-1], steps)
        planned[name] = _planned(records[name], steps, name, drivers)
    return planned


def _steady(records: Mapping[Any, Record]) -> np.ndarray:
    """Which drivers never change within a record, and so need no plan."""
    return np.all([np.ptp(np.asarray(record.drivers), axis=0) == 0 for record in records.values()], axis=0)


def _plan_rows(plan: Any, records: Mapping[Any, Record], drivers: Sequence[Driver], id_column: str | None) -> Rows:
    columns = tuple(driver.column for driver in drivers)
    rows = rows_of(_as_frame(plan, columns), "The plan", None, id_column, (), columns)
    if not len(rows):
        raise TassError("The plan is empty. Give it a row for each step to come.")
    lacking = [column for column in columns if column not in rows.aside]
    if lacking:
        needed = [c for c, steady in zip(columns_of(drivers), _steady(records), strict=True) if not steady]
        if wanted := [column for column in lacking if column in needed or not rows.aside]:
            raise TassError(f"The plan has no column {wanted[0]!r}. The model's drivers are {list(columns)}.")
    return replace(rows, drivers=read_only(np.asarray(driver_numbers(drivers, rows.aside))))


def _as_frame(plan: Any, columns: tuple[str, ...]) -> pd.DataFrame:
    if isinstance(plan, pd.Series):
        if plan.index.dtype.kind != "O" or not set(plan.index) & set(columns):
            return plan.to_frame(columns[0] if len(columns) == 1 else plan.name)
        plan = plan.to_dict()
    try:
        if isinstance(plan, Mapping):
            return pd.DataFrame(plan, range(_HELD_FOR) if all(map(np.isscalar, plan.values())) else None)
        if isinstance(plan, pd.DataFrame) and not is_unlabelled(plan.columns):
            return plan
        return pd.DataFrame(np.full(_HELD_FOR, plan) if np.isscalar(plan) else plan).set_axis(list(columns), axis=1)
    except (TypeError, ValueError):
        raise TassError(
            f"The plan must be a table with a row for each step to come, and the columns {list(columns)}."
        ) from None


def _following(record: Record, rows: Rows, name: Any, shared: bool) -> np.ndarray:
    """The drivers of the steps after the record's last. A plan that is shared may begin before that."""
    times, steps, timeline = rows.times, np.asarray(rows.drivers), record.timeline
    if times is None or is_unlabelled(times):
        return steps
    if frame_columns.is_row_numbers(times) and (shared or timeline.comparable(times) is None):
        return steps
    spacing.refuse_doubled(times.sort_values())
    positions = timeline.place(times)
    steps, positions = steps[np.argsort(positions)], np.sort(positions)
    past, ahead = (positions >= 0) & (positions < len(record)), positions[positions >= len(record)]
    repeats = shared or np.allclose(steps[past], np.asarray(record.drivers)[positions[past]])
    if not (ahead.size and ahead[0] == len(record) and repeats):
        raise TassError(
            f"The plan's times do not follow on: it starts {where(record, positions[0])}, and the step after the "
            f"last row is {where(record, len(record), name)}. Start it there, or pass it without its times."
        )
    if (skips := np.diff(ahead) > 1).any():
        raise TassError(
            f"The plan's times do not follow on: it has no row {where(record, ahead[skips.argmax()] + 1, name)}. "
            "Give it one for every step."
        )
    return steps[-len(ahead) :]


def _planned(record: Record, plan: np.ndarray, name: Any, drivers: Sequence[Driver]) -> Record:
    if np.isnan(plan).any():
        step, column = np.argwhere(np.isnan(plan))[0]
        raise TassError(
            f"The plan has no {columns_of(drivers)[column]!r} {where(record, len(record) + step, name)}. It must "
            "follow on from the last row, with every driver at every step: fill it in, or end it before that."
        )
    return replace(record, plan=plan)
