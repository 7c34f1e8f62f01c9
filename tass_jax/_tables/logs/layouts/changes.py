"""A row at each change, with the time at which its state starts, or at which it ends."""

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import headings
from tass_jax._tables.logs.table import MOSTLY, Entries, LogTable, advise
from tass_jax._time import spacing

MANY_TIES = 0.25


def read_starts(table: LogTable, sure: bool, detail: str) -> Entries | None:
    if not _applies(table, sure):
        return None
    meaning = f"a log in which each state holds from its {_called(table)} until the next"
    return _changes(table, "starts", sure, meaning, f"If that is when the state ended, give {advise('ends')}.")


def read_ends(table: LogTable, sure: bool, detail: str) -> Entries | None:
    if not (sure or (table.end and table.end == table.time)) or not _applies(table, sure):
        return None
    if known := table.request.known:  # states for each step, as `replay` takes, are as they are
        times = known.timeline.comparable(table.times(table.points(table.time)[table.distinct]))
        if times is not None and len(times) > 2 and np.median(np.diff(known.timeline.grid.nearest(times))) == 1:
            return None
    meaning = f"a log in which each state ends at its {_called(table)}, and the last may go on"
    entries = _changes(table, "ends", sure, meaning, f"If that is when the state began, give {advise('starts')}.")
    following = np.arange(len(table))  # from each entry on, the next row's drivers hold
    rows, inside = table.distinct, np.diff(table.records[table.distinct]) == 0
    following[rows[:-1][inside]] = rows[1:][inside]
    entries.source = following[entries.source]
    return entries


def by_row(table: LogTable, layout: str, meaning: str, otherwise: str = "") -> Entries:
    """An entry for each row that does not repeat another. The rows keep their order, unless some times are tied."""
    points, rows = table.points(table.time), table.distinct
    if (untimed := np.isnan(points) & (table.codes >= 0)).any() and table.state is not None:
        row = int(untimed.argmax())
        raise TassError(f"The state {table.states[row]!r} in row {row + 1} has no time. Fill it in or remove the row.")
    rows = rows if (table.joins[0] == 0).any() else np.sort(rows)
    repeats = len(table.order) - len(rows)
    notes = [f"Dropped as repeats of other rows: {repeats:,}."] * (repeats > 0)
    return Entries(layout, points[rows], table.states[rows], rows, meaning, otherwise, (), notes)


def _called(table: LogTable) -> str:
    return "time" if table.time == "(time)" else repr(table.time)


def _applies(table: LogTable, sure: bool) -> bool:
    if table.state is None or table.time is None:
        return False
    if sure or not (table.values or table.doubtful):
        return True
    named = table.given or headings.says(table.state, headings.STATE)
    if not table.marks_changes:
        return False
    few_ties = table.is_panel_of_states or np.mean(table.joins[0] == 0) <= MANY_TIES
    return bool(few_ties and (named or _come_in_turn(table)))


def _come_in_turn(table: LogTable) -> bool:
    codes = table.codes[table.distinct]
    inside = np.diff(table.records[table.distinct]) == 0
    follows = pd.crosstab(codes[:-1][inside][:-1], codes[1:][inside][:-1]).to_numpy()
    return bool(len(codes) > 2 * len(follows) and follows.max(axis=1).sum() >= MOSTLY * follows.sum())


def _changes(table: LogTable, layout: str, sure: bool, meaning: str, otherwise: str) -> Entries:
    entries = by_row(table, layout, meaning, otherwise)
    gaps, changes = table.joins
    if table.ids is None and not table.request.known:
        spacing.refuse_stray(table.times(np.unique(entries.points)))
    # A row that repeats the state at the time of the next only closes it, so it is no tie.
    tied = (gaps == 0) & np.append(True, changes[:-1])[: len(gaps)]
    if not tied.any():
        return entries
    rows = table.distinct
    first = table.show(table.points(table.time)[rows[1:][np.diff(table.records[rows]) == 0][tied.argmax()]])
    moves = np.sign(np.diff(table.points(table.time)))
    if (
        not sure
        and table.ids is None
        and (tied.mean() > MANY_TIES or min(np.mean(moves > 0), np.mean(moves < 0)) > 0.25)
    ):
        raise TassError(
            f"The time {first} is doubled, with different states, and it is not clear which of them holds. If the rows "
            "belong to several records, name their column with id= (--id-column). To let the later row hold, give "
            f"{advise(layout)}."
        )
    entries.notes.append(f"Rows that share a time keep their order: {tied.sum():,} such, the first at {first}.")
    return entries
