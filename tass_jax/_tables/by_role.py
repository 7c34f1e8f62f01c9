"""Rows from a table whose roles are known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import cells, codes, frame_columns
from tass_jax._tables.frame_rows import rows_of
from tass_jax._tables.layouts import layout_for
from tass_jax._tables.numeric_input import as_floats
from tass_jax._tables.roles.vocabulary import FLAGS, column_with, kind_of_role
from tass_jax._tables.rows import ENDED, Rows
from tass_jax._tables.table import ROW, Table
from tass_jax._time.units import UNITS

# The roles whose cells go along with their rows, whatever the layout.
_CARRIED = (*FLAGS, "withdrawn", "age", "deadline", "value", "driver", "exog", "attribute", "category")
_LOG_OF_FAILURES = 0.9  # the share of the rows that are endings, in a table whose silence says that none has come


def carried(table: Table) -> tuple[str, ...]:
    """The columns to take aside as they are, for `with_carried`."""
    is_axis = table.column("age") is not None and time_of(table) == table.column("age")
    return tuple(name for name in table.columns(*_CARRIED) if not (is_axis and table.role(name) == "age"))


def time_of(table: Table) -> str | None:
    """The column that gives each row its one time. Without another, an age does."""
    if table.column("start", "stop", "stage") or any(table.kind(name) == "date" for name in table.levels):
        return table.column("time")
    return table.column("time") or table.column("age")


def pruned(table: Table) -> pd.DataFrame:
    """The caller's frame without what is ignored, and with a level of its index as a column if that is no time."""
    frame = table.given.drop(columns=[name for name in table.columns("ignore", "clock") if name not in table.levels])
    moved = [name for name in table.levels if table.role(name) not in (None, "id") and name != time_of(table)]
    if not moved:
        return frame
    kept = table.frame.drop(columns=table.columns("ignore", "clock"))
    return kept if (time := time_of(table)) is None else kept.set_index(time)


def laid_out(table: Table, channels: tuple[str | None, ...] | None = None) -> Rows | None:
    """The rows of a table that has a layout of stays, moves or activities. `channels` are a model's."""
    if (layout := layout_for(table)) is None:
        return None
    if absent := [
        n
        for n, role in table.roles.items()
        if n not in table and kind_of_role(role) not in (*_CARRIED, "ignore", "id", "clock")
    ]:
        raise TassError(f"The table has no column {absent[0]!r}, which has the role {table.roles[absent[0]]}. Add it.")
    ids = table.ids
    if ids is None and (table.one_each or ROW in table.roles):
        ids = _row_ids(table)
    entries = layout(table)
    aside = tuple(name for name in carried(table) if table.role(name) not in FLAGS or table.role(name) == "outcome")
    aside = tuple(name for name in aside if table.role(name) != "age" or table.column("start", "time"))
    rest = table.frame[[*(name for name in table.free() if channels is None or name in channels), *aside]]
    rows = rows_of(rest, "The table", aside=aside, words=True, untimed=True).take(entries.source)
    rows = replace(rows, times=entries.times, labels=entries.labels, says=entries.says, form=entries.form, index=None)
    rows = with_carried(replace(rows, ids=None if ids is None else ids[entries.source]), table)
    values = rows.values if entries.at_stop is None else np.where(entries.at_stop[:, None], np.nan, rows.values)
    withdrawn = [part for part in (rows.withdrawn, entries.withdrawn) if part is not None]
    return replace(
        rows,
        values=values,
        endings=rows.endings if entries.endings is None and table.all_ended else entries.endings,
        withdrawn=np.any(withdrawn, axis=0) if withdrawn else None,
        source=table.kept[entries.source],
    ).formed(ended=table.all_ended or (table.column("to") is None and table.column(*FLAGS, "ended_at")) or False)


def _row_ids(table: Table) -> np.ndarray:
    """Without ids, the records go by the frame's index."""
    if not table.given.index.is_unique or table.given.index.nlevels > 1 or table.levels:
        labels = table.kept
    else:
        labels = table.given.index.to_numpy()
    table.frame[ROW], table.roles[ROW] = labels, "id"
    return np.asarray(labels, object)


def with_carried(rows: Rows, table: Table) -> Rows:
    """The rows, with each column that was taken aside among their drivers put where its role says."""
    roles, aside = table.roles, rows.drivers

    def having(*kinds: str) -> dict[str, pd.Series]:
        return {name: column for name, column in aside.items() if kind_of_role(roles.get(name, "driver")) in kinds}

    def numbers(role: str) -> list[np.ndarray]:
        return [as_floats(column, f"The column {name!r}") for name, column in having(role).items()]

    words = {name for name, column in having("attribute").items() if frame_columns.holds_text(column)}
    words |= having("category").keys()
    rows = replace(
        rows,
        values=np.column_stack([rows.values, *numbers("value")]),
        channels=(*rows.channels, *having("value")),
        drivers=having("driver"),
        attributes={n: as_floats(c, f"The column {n!r}") for n, c in having("attribute").items() if n not in words},
        categories={**rows.categories, **{name: aside[name].to_numpy(object) for name in aside if name in words}},
    ).formed(roles=roles, where=table.where, column=table.column("state", "to") or rows.form.column)
    if having("exog"):
        rows = replace(rows, exog=np.column_stack(numbers("exog")), exog_names=tuple(having("exog")))
    for name, column in having("age").items():
        rows = replace(rows, ages=_lengths(table, name, column, rows.times))
    for name, column in having("deadline").items():
        rows = replace(rows, deadlines=_deadlines(table, name, column, rows.times))
    if table.column("age") is not None and not having("age"):
        rows = rows.formed(counts_age=rows.form.counts_age is not False)
    left = [codes.flagged(column, roles[name]) for name, column in having("withdrawn").items()]
    left += [codes.matches(column, codes.WITHDRAWN) for column in having("outcome").values()]
    rows = replace(rows, withdrawn=np.any(left, axis=0)) if left else rows
    return _with_endings(rows, table, having(*FLAGS)).noting(*table.notes)


def _with_endings(rows: Rows, table: Table, flags: dict[str, pd.Series]) -> Rows:
    rows = rows.formed(ended=table.all_ended or column_with(table.roles, *FLAGS) or False)
    if table.all_ended and table.known is None:
        rows = replace(rows, endings=np.full(len(rows), ENDED, object))
    for name, column in flags.items():
        rows = replace(rows, endings=codes.endings(column, table.roles[name]))
    if column_with(table.roles, "renewed") is None:
        return rows
    if rows.labels is not None:
        raise TassError("Records that are renewed have no states but running. Leave out the labels, or that role.")
    if rows.times is None:
        raise TassError("Records that are renewed need their times. Give a column the role time.")
    rows = rows.formed(renewed=True, counts_age=False)
    if rows.form.timing is not None or rows.endings is None:
        return rows
    machines = 1 if rows.ids is None else len(pd.unique(rows.ids))  # each may have a row for its installation
    logged = bool(pd.notna(rows.endings).sum() >= _LOG_OF_FAILURES * (len(rows) - machines))
    return rows.formed(timing="exact", logged=logged, meaning="machines, each of which is as new after a failure")


def _lengths(table: Table, name: str, column: pd.Series, times: pd.Index | None) -> pd.Index:
    """Ages or allowances: lengths of time where the rows are dated, and otherwise numbers on their axis."""
    own = Table(column.rename(name).to_frame().reset_index(drop=True), {name: table.roles[name]})
    if isinstance(times, pd.PeriodIndex):
        return pd.Index(cells.numbers_of(own[name], "number"))
    axis = pd.Index([], float) if times is None else times
    amounts = own.lengths(name, axis)
    if axis.dtype.kind in "mM" and np.nanmax(np.abs(amounts), initial=0) > 200 * UNITS["years"][0]:
        raise TassError(f"{name!r} holds a length of over 200 years. Check it, and its unit.")
    return pd.to_timedelta(amounts, "us") if axis.dtype.kind in "mM" else pd.Index(amounts)


def _deadlines(table: Table, name: str, column: pd.Series, times: pd.Index | None) -> pd.Index:
    if table.kind(name) != "date":
        return _lengths(table, name, column, times)
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        raise TassError(f"The deadlines in {name!r} are dates, but the rows have none. Give lengths of time.")
    (points,), axis = cells.dates_of([column.rename(name).reset_index(drop=True)])
    return pd.Index(cells.dates_at(axis, points))
