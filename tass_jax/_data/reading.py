"""What a caller passed, as rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.data_options import DataOptions
from tass_jax._data.records import Records
from tass_jax._errors import TassError
from tass_jax._tables import by_role, frame_columns
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.frame_rows import label_rows, lined_up, rows_of, with_exog
from tass_jax._tables.ids import is_first, is_last, numbered
from tass_jax._tables.logs import reading as logs
from tass_jax._tables.logs.reading import is_numeric_log
from tass_jax._tables.roles.deciding import decided
from tass_jax._tables.roles.measurements import sorted_out
from tass_jax._tables.roles.vocabulary import FLAGS, column_with
from tass_jax._tables.rows import Rows, Says
from tass_jax._tables.table import INDEX, Known, Table
from tass_jax._time.spacing import coordinates

__all__ = ["first_rows", "is_numeric_log", "later_rows", "plan_rows"]

_HELD_FOR = 1000  # steps for which a plan of single numbers holds


def first_rows(data: Any, asked: DataOptions) -> tuple[Rows, Rows | None]:
    """The rows of a call to `fit`, and any labels that go by their own times."""
    data, labels = frame_columns.as_pandas(data), frame_columns.as_pandas(asked.labels)
    if data is None and isinstance(labels, pd.DataFrame):
        table = decided(labels, replace(asked, labels=None).of_the_table)
        data, labels = (
            (by_role.pruned(table), table.column("state")) if table.column("state") else (None, by_role.pruned(table))
        )
    elif isinstance(data, pd.DataFrame):
        table = decided(data, asked.of_the_table)
        data, labels = by_role.pruned(table), table.column("state") if isinstance(labels, str | int | None) else labels
    else:
        table = _without_columns(asked)
    rows, apart = by_role.laid_out(table) if len(table) else None, None
    if rows is None:
        rows, apart = _observed(data, labels, table, asked)
    elif asked.exog is not None or asked.log not in (None, "visits"):
        option = "log= (--log)" if asked.exog is None else "exog="
        raise TassError(f"The table is read as {rows.form.meaning}, which takes no {option}. Give its columns roles.")
    if asked.log == "visits":
        if rows.times is None or rows.labels is None:
            raise TassError('log="visits" needs the time of each visit, and labels.')
        rows = rows.formed(timing="visits", logged=False, meaning="visits, with each change somewhere between two")
    has_regimes = apart is not None or rows.labels is not None or rows.endings is not None
    rows = sorted_out(rows) if has_regimes else rows
    roles = dict.fromkeys(table.frame.columns, "ignore") | dict.fromkeys(rows.categories, "category")
    roles |= {name: "value" for name in rows.channels if name is not None} | dict(rows.form.roles)
    return rows.formed(roles=roles), apart


def _without_columns(asked: DataOptions) -> Table:
    """Stands for data that is no frame. Only a level of its index, or a table of labels, can have a role."""
    if asked.roles or asked.where:
        raise TassError("roles= and where= name the columns of a DataFrame, and the data is none. Leave them out.")
    roles = asked.of_the_table.short_ways
    if (column := column_with(roles, "state")) is not None:
        raise TassError(f"The data has no column {column!r}: it is no table. Name one, or pass the labels themselves.")
    if (column := column_with(roles, "driver", "ended")) is not None:
        option = "ended" if roles[column] == "ended" else "drivers"
        raise TassError(f"{option} names {column!r}, which must be a column of the data: it is no table.")
    return Table(pd.DataFrame(), roles, asked.ended is True)


def _observed(data: Any, labels: Any, table: Table, asked: DataOptions) -> tuple[Rows, Rows | None]:
    """The rows of a table in which each is an observation or a spell of a log, and any labels that come apart."""
    id_column, aside, time = column_with(table.roles, "id"), by_role.carried(table), by_role.time_of(table)
    ends, log = table.all_ended or table.column(*FLAGS) is not None, None
    if asked.log != "visits" and not (ends and labels is None):
        roles = table.roles | ({} if time is None else {time: "time"})
        how = {"layout": asked.log, "step": asked.step, "until": asked.until, "roles": roles}
        data, labels, log = logs.take(data, labels, id_column, keep=aside, guess=not asked.by_level, **how)
    words, time = ends or labels is not None, time if log is None else None
    apart, column = None, str(labels) if isinstance(labels, str | int) else None
    if labels is None or column is not None:
        rows = rows_of(data, "The series", column, id_column, aside=aside, words=words, time=time)
    else:
        column = str(labels.name) if isinstance(labels, pd.Series) and labels.name is not None else None
        rows = states = label_rows(labels, id_column, aside)
        if data is not None:
            among = isinstance(data, pd.DataFrame) and column in data.columns and data[column].equals(labels)
            rows = rows_of(data, "The series", column if among else None, id_column, aside=aside, words=True, time=time)
            column = None if column in rows.channels else column
            if log is None and len(rows) and (in_order := lined_up(rows, states)) is not None:
                rows = replace(rows, labels=in_order)
            else:
                apart = _as_log(states.formed(column=column, logged=asked.until is not None), log)
    if id_column is not None and rows.ids is None:
        raise TassError(f"The data has no column or index level {id_column!r}. Give id= the name of one.")
    if log is not None and apart is None:
        table.roles = dict(log.roles) | table.roles
    elif rows.times is not None and time is None:
        table.roles |= {str(rows.times.name or INDEX): "time"} if (rows.times.name or INDEX) in table else {}
    if asked.exog is not None and table.column("exog") is not None:
        raise TassError("exog= and the roles each give covariates. Give one of them.")
    rows = by_role.with_carried(
        (rows if asked.exog is None else with_exog(rows, asked.exog)).formed(column=column), table
    )
    return (rows if apart is not None else _as_log(rows, log)), apart


def later_rows(
    history: Records, new: Any, labels: Any, exog: Any, until: Any = None, replaying: bool = False
) -> tuple[Rows | None, Rows | None]:
    """New rows for a history, read by its roles, and any labels that go by their own times."""
    told, log = history.labelling, None
    new, labels = frame_columns.as_pandas(new), frame_columns.as_pandas(labels)
    measured = (*history.channels, *history.attribute_names, *(category.name for category in history.categories))
    states_only = not measured and not history.dropped and not (told and told.lives)
    is_log = new is None and isinstance(labels, pd.DataFrame)
    table = _later_table(history, labels if is_log else new, not states_only)
    if replaying and history.where and len(table) < len(new):
        raise TassError(
            f"A replay answers for each row, so pass only those that the model reads: {dict(history.where)}."
        )
    if len(table) and (rows := by_role.laid_out(table, history.channels)) is not None:
        return _with_channels_of(history, rows), None
    if len(table.frame.columns):
        new, labels = (None, by_role.pruned(table)) if is_log else (by_role.pruned(table), labels)
    if labels is None and _has_labels_alone(history, table):
        new, labels = None, new[[name for name in table.columns("id", "time", "state") if name in new]]
    aside, time = by_role.carried(table), by_role.time_of(table)
    if told is not None and told.is_given and history.timing != "visits":
        new, labels, log = logs.take(
            new,
            labels,
            history.id_column,
            keep=aside,
            until=until,
            known=table.known,
            every_row=replaying,
            roles=table.roles,
        )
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
        time = time if log is None else None
        rows = rows_of(new, "The new data", column, history.id_column, history.channels, aside, time=time)
        rows = replace(rows, values=rows.values if history.channels else rows.values[:, :0])
        if exog is not None and not history.exog_names:
            raise TassError("The model has no covariates. Leave exog out, or fit again with it.")
        rows = None if not len(rows) else rows if exog is None else with_exog(rows, exog, history.exog_names)
    apart = None if labels is None else label_rows(labels, history.id_column, aside)
    apart = apart if apart is not None and len(apart) else None
    if apart is not None and rows is None and states_only:
        rows, apart = apart, None
    elif apart is not None and rows is not None and log is None and (in_order := lined_up(rows, apart)) is not None:
        rows, apart = replace(rows, labels=in_order), None
    rows = rows and by_role.with_carried(rows, table)
    if apart is not None:
        return rows, _as_log(apart.formed(logged=bool(told and told.logged)), log)
    return rows and _as_log(rows, log), None


def _later_table(history: Records, new: Any, has_values: bool) -> Table:
    """A frame with the roles that the history's columns had. Its values are left to be found by their names."""
    told = history.labelling
    known = Known(
        told.layout if told else None,
        told.names if told else (),
        told.column if told else None,
        history.timeline,
        has_values and not (told and told.layout),
        history.ids or (),
    )
    roles = {name: role for name, role in history.column_roles.items() if role != "value"}
    all_ended = told is not None and told.ended is True
    table = Table(new if isinstance(new, pd.DataFrame) else pd.DataFrame(), roles, all_ended, known)
    if absent := [name for name in history.where if name not in table and len(table)]:
        raise TassError(f"The model reads only the rows with one {absent[0]!r}, and these have no such column. Add it.")
    table.keep_rows(history.where if len(table) else {})
    if history.timeline.dated and history.ids is not None:
        table.complete_dates()
    return table


def _has_labels_alone(history: Records, table: Table) -> bool:
    """Whether a table brings only the labels of steps whose values came earlier."""
    has_values = bool({*history.channels} & {*table.frame.columns} or table.free("number", "empty"))
    return bool(history.channels and history.timing == "steps" and table.column("state")) and not has_values


def _with_channels_of(history: Records, rows: Rows) -> Rows:
    if absent := [name for name in history.channels if name not in rows.channels]:
        raise TassError(f"The new data has no column {absent[0]!r}. Add it, filled with NaN if it was not measured.")
    return replace(
        rows, values=rows.values[:, [rows.channels.index(name) for name in history.channels]], channels=history.channels
    )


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
