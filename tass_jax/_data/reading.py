"""What a caller passed, as rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, logs
from tass_jax._data.data_options import DataOptions
from tass_jax._data.frame_rows import label_rows, lined_up, rows_of, with_exog
from tass_jax._data.logs import is_numeric_log
from tass_jax._data.records import Records
from tass_jax._errors import TassError
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.ids import is_first, is_last, numbered
from tass_jax._tables.rows import ENDED, Rows, Says
from tass_jax._tables.spelling import as_truth
from tass_jax._time.spacing import coordinates

__all__ = ["first_rows", "is_numeric_log", "later_rows", "plan_rows"]

_HELD_FOR = 1000  # steps for which a plan of single numbers holds


def first_rows(data: Any, asked: DataOptions) -> tuple[Rows, Rows | None]:
    """The rows of a call to `fit`, and any labels that go by their own times."""
    visits, labelled = asked.log == "visits", asked.labels is not None or bool(asked.ended)
    guess = asked.above is None and asked.below is None and not asked.ended
    how = {"layout": None if visits else asked.log, "step": asked.step, "until": asked.until}
    labels, log = asked.labels, None
    if not visits:
        data, labels, log = logs.take(data, labels, asked.id, keep=asked.aside, guess=guess, **how)
    apart, column = None, str(labels) if isinstance(labels, str | int) else None
    if column is not None and (not isinstance(data, pd.DataFrame) or column not in map(str, data.columns)):
        found = f"the columns are {list(data.columns[:12])}" if isinstance(data, pd.DataFrame) else "it is no table"
        raise TassError(f"The data has no column {column!r}: {found}. Name one, or pass the labels themselves.")
    if labels is None or column is not None:
        rows = rows_of(data, "The series", column, asked.id, aside=asked.aside, words=labelled or log is not None)
    else:
        column = str(labels.name) if isinstance(labels, pd.Series) and labels.name is not None else None
        rows = states = label_rows(labels, asked.id, asked.aside)
        if data is not None:
            among = isinstance(data, pd.DataFrame) and column in data.columns and data[column].equals(labels)
            rows = rows_of(data, "The series", column if among else None, asked.id, aside=asked.aside, words=True)
            column = None if column in rows.channels else column
            if log is None and len(rows) and (in_order := lined_up(rows, states)) is not None:
                rows = replace(rows, labels=in_order)
            else:
                apart = _as_log(states.formed(column=column, logged=asked.until is not None), log)
    if absent := [name for name in asked.aside if name not in rows.drivers or name == column]:
        found = f"the columns are {list(data.columns[:12])}" if isinstance(data, pd.DataFrame) else "it is no table"
        raise TassError(
            f"{'drivers' if absent[0] in asked.drivers else 'ended'} names {absent[0]!r}, which must be a column of "
            f"the data, other than its labels, ids and times: {found}."
        )
    if asked.id is not None and rows.ids is None:
        raise TassError(f"The data has no column or index level {asked.id!r}. Give id= the name of one.")
    rows = rows if asked.exog is None else with_exog(rows, asked.exog)
    rows = _with_endings(rows.formed(column=column), asked.ended)
    rows = replace(rows, endings=np.full(len(rows), ENDED, object)) if asked.ended is True else rows
    rows = rows if apart is not None else _as_log(rows, log)
    if visits and (rows.times is None or rows.labels is None):
        raise TassError('log="visits" needs the time of each visit, and labels.')
    rows = rows.formed(timing="visits", meaning="visits, with each change somewhere between two") if visits else rows
    return (_with_attributes(rows) if labelled or log is not None else rows), apart


def later_rows(
    history: Records, new: Any, labels: Any, exog: Any, until: Any = None, replaying: bool = False
) -> tuple[Rows | None, Rows | None]:
    """New rows for a history, and any labels that go by their own times."""
    told, log = history.labelling, None
    ended = told.ended if told is not None and isinstance(told.ended, str) else None
    aside = history.driver_columns + (() if ended is None else (ended,))
    measured = (*history.channels, *history.attribute_names, *(category.name for category in history.categories))
    states_only = not measured and not history.dropped and not (told and told.lives)
    if told is not None and told.is_given and history.timing != "visits":
        has_values = not states_only and told.layout is None
        known = logs.Known(told.layout, told.names, told.column, history.timeline, has_values)
        new, labels, log = logs.take(
            new, labels, history.id_column, keep=aside, until=until, known=known, every_row=replaying
        )
    new = frame_columns.as_pandas(new)
    if labels is not None and (told is None or not told.is_given):
        source = (
            "takes its labels from its threshold"
            if told and told.threshold is not None
            else "was fitted without labels"
        )
        raise TassError(f"The model {source}. Leave labels out, or fit again with them.")
    column = told.column if told else None
    if isinstance(new, pd.DataFrame) and isinstance(labels, str) and labels in map(str, new.columns):
        column, labels = labels, None
    if (isinstance(new, list | tuple) and not new) or getattr(new, "shape", ())[:1] == (0,):
        new = None
    by_name = isinstance(new, pd.DataFrame) and (
        column in [*map(str, new.columns)] or set(map(str, new.columns)) <= {history.id_column, *aside}
    )
    if states_only and labels is None and not by_name:
        new, labels = None, new
    rows = None
    if new is not None:
        extra = (*history.attribute_names, *(category.name for category in history.categories))
        rows = rows_of(new, "The new data", column, history.id_column, history.channels, (*aside, *extra))
        cells = rows.drivers
        rows = replace(
            rows,
            values=rows.values if history.channels else rows.values[:, :0],
            drivers={name: cells[name] for name in aside if name in cells},
            attributes={
                name: cells[name].to_numpy(float, na_value=np.nan) for name in history.attribute_names if name in cells
            },
            categories={c.name: cells[c.name].to_numpy(object) for c in history.categories if c.name in cells},
        )
        if exog is not None and not history.exog_names:
            raise TassError("The model has no covariates. Leave exog out, or fit again with it.")
        rows = None if not len(rows) else rows if exog is None else with_exog(rows, exog, history.exog_names)
    apart = None if labels is None else label_rows(labels, history.id_column, aside)
    apart = apart if apart is not None and len(apart) else None
    if apart is not None and rows is None and states_only:
        rows, apart = apart, None
    elif apart is not None and rows is not None and log is None and (in_order := lined_up(rows, apart)) is not None:
        rows, apart = replace(rows, labels=in_order), None
    if apart is not None:
        return rows and _with_endings(rows, ended), _as_log(apart.formed(logged=bool(told and told.logged)), log)
    return rows and _as_log(_with_endings(rows, ended), log), None


def plan_rows(plan: Any, columns: tuple[str, ...], id_column: str | None) -> Rows:
    """A plan of these drivers, in any of the forms that `Model.given` takes."""
    return rows_of(_as_frame(frame_columns.as_pandas(plan), columns), "The plan", None, id_column, (), columns)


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
    except TypeError, ValueError:
        raise TassError(
            f"The plan must be a table with a row for each step to come, and the columns {list(columns)}."
        ) from None


def _with_endings(rows: Rows, ended: Any) -> Rows:
    rows = rows.formed(ended=ended or False)
    if ended not in rows.drivers:
        return rows
    if (flags := as_truth(rows.drivers[ended])) is None:
        raise TassError(
            f"The column {ended!r} must say whether a record ended, as true or false, 1 or 0, or yes or no, but it "
            f"holds {rows.drivers[ended].dropna().unique()[:4].tolist()}. If these are states, pass it as labels=."
        )
    drivers = {name: cells for name, cells in rows.drivers.items() if name != ended}
    return replace(rows, drivers=drivers, endings=np.where(flags == 1, ENDED, np.array(None)))


def _as_log(rows: Rows, log: logs.Log | None) -> Rows:
    if log is None:
        return rows
    rows = replace(rows, source=log.source).formed(column=log.column, notes=log.notes)
    if log.layout == "steps":
        return rows
    rows = rows.formed(timing="exact", layout=log.layout, logged=True, meaning=log.meaning, otherwise=log.otherwise)
    if log.covers in ("after", "own") or rows.times is None or rows.labels is None:
        return rows
    record = np.zeros(len(rows), np.int64) if rows.ids is None else numbered(rows.ids)[0]
    order = np.lexsort((coordinates(rows.times), record))
    labels, record = rows.labels[order], record[order]
    rows = rows.take(order)
    if log.covers == "closed":
        repeats = pd.factorize(labels)[0]
        closes = is_last(record) & ~is_first(record) & (repeats == np.roll(repeats, 1))
        return replace(rows, says=np.where(closes, Says.STILL_BEFORE, Says.STATE))
    says = np.where(is_last(record), Says.STILL_BEFORE, Says.STATE)
    first = np.flatnonzero(is_first(record))
    both = rows.take(np.append(first, np.arange(len(rows))))
    return replace(
        both,
        labels=np.append(labels[first], np.roll(labels, -1)),
        says=np.append([Says.STATE_UNTIL] * len(first), says),
    )


def _with_attributes(rows: Rows) -> Rows:
    """In a panel, a column of numbers that differs between records and never within one is an attribute."""
    if rows.ids is None or not rows.channels:
        return rows
    record = numbered(rows.ids)[0]
    order = np.argsort(record, kind="stable") if rows.times is None else np.lexsort((coordinates(rows.times), record))
    at_first = rows.values[order][is_first(record[order])]
    fixed = ((rows.values == at_first[record]) | np.isnan(rows.values)).all(axis=0)
    fixed &= pd.DataFrame(at_first).nunique().to_numpy() > 1
    attributes = {str(name): rows.values[:, c] for c, name in enumerate(rows.channels) if fixed[c]}
    channels = tuple(name for c, name in enumerate(rows.channels) if not fixed[c])
    return replace(rows, values=rows.values[:, ~fixed], channels=channels, attributes=attributes)
