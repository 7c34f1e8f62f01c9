"""Activities that each have a start and a completion, on two rows or on one.

A case is in an activity from its start. Once none is under way, it is in the state "X complete" until the next starts.
"""

import re

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import codes
from tass_jax._tables.cells import times_like
from tass_jax._tables.ids import is_first, is_last
from tass_jax._tables.layouts.entries import Entries
from tass_jax._tables.rows import Form
from tass_jax._tables.table import Table

STARTS = re.compile(r"start(ed)?|begin|began|enter(ed)?")
COMPLETES = re.compile(r"complete[d]?|end(ed)?|finish(ed)?|stop(ped)?|exit(ed)?|(ate|pi)?abort(ed)?|withdraw|.*skip")
_SELDOM = 0.05  # "X complete" is no state if it lasts any time in no more than this share of the cases that go on


def read(table: Table) -> Entries:
    state = table.column("state")
    if state is None:
        raise TassError("The table has no column of activities. Give one the role state.")
    rows, points, axis, starts, completes = _on_one_row(table) if table.column("complete") else _on_two_rows(table)
    activities, record = codes.labels_of(table[state])[rows], table.record[rows]
    known = () if table.known is None else table.known.names
    lasting = {name for name in set(activities[starts]) | set(known) if table.known is None or _after(name) in known}
    states = _states(activities, is_first(record), starts, completes, lasting)
    between = completes & (states != activities) & np.isin(states.astype(str), [_after(name) for name in lasting])
    goes_on = ~is_last(record)
    needless = between & goes_on & (np.roll(points, -1) == points)
    if table.known is None:
        counts = pd.DataFrame({"on": goes_on, "waits": goes_on & ~needless})[between].groupby(states[between])
        totals = counts.sum()
        brief = totals.index[(totals["waits"] <= _SELDOM * totals["on"]) & (2 * totals["on"] > counts.size())]
        needless |= pd.Index(states).isin(brief)
    states = np.where(needless, pd.Series(states).mask(needless).groupby(record).ffill().to_numpy(object), states)
    meaning = "activities, each of which lasts from its start until it is complete"
    return Entries(rows, times_like(axis, points), Form("exact", logged=True, meaning=meaning), states)


def _after(activity: object) -> str:
    return f"{activity} complete"


def _on_two_rows(table: Table) -> tuple[np.ndarray, np.ndarray, pd.Index, np.ndarray, np.ndarray]:
    """The rows in order, their times and axis, and whether each starts or completes its activity."""
    time, lifecycle = table.column("time"), table.column("lifecycle")
    if time is None or lifecycle is None:
        raise TassError("Starts and completions need their times. Give one column the role time, and one lifecycle.")
    (points,), axis = table.points([time])
    if np.isnan(points).any():
        raise TassError(f"There is no {time!r} in {table.row_in_words(int(np.isnan(points).argmax()))}. Fill it in.")
    rows = table.in_time_order(points)
    completes = codes.matches(table[lifecycle], COMPLETES) | table[lifecycle].isna().to_numpy()
    return rows, points[rows], axis, codes.matches(table[lifecycle], STARTS)[rows], completes[rows]


def _on_one_row(table: Table) -> tuple[np.ndarray, np.ndarray, pd.Index, np.ndarray, np.ndarray]:
    if (start := table.column("start")) is None:
        raise TassError("The role complete needs a column of starts. Give one the role start.")
    (began, done), axis = table.points([start, str(table.column("complete"))])
    if (backward := done < began).any():
        raise TassError(f"The activity in {table.row_in_words(int(backward.argmax()))} is complete before it starts.")
    rows = np.repeat(table.in_time_order(np.fmin(began, done)), 2)
    starts = np.resize([True, False], len(rows))
    points = np.where(starts, began[rows], done[rows])
    order = np.lexsort((points, table.record[rows]))
    order = order[~np.isnan(points[order])]
    return rows[order], points[order], axis, starts[order], ~starts[order]


def _states(
    activities: np.ndarray, first: np.ndarray, starts: np.ndarray, completes: np.ndarray, lasting: set[object]
) -> np.ndarray:
    """The state after each row. An activity that is not `lasting` has no state after it, and holds until the next."""
    states, under_way, state = np.empty(len(activities), object), list[object](), None
    for row, activity in enumerate(activities):
        if first[row]:
            under_way, state = [], activity
        if starts[row]:
            under_way.append(state := activity)
        elif completes[row]:
            under_way = [other for other in under_way if other != activity]
            state = under_way[-1] if under_way else _after(activity) if activity in lasting else activity
        states[row] = state
    return states
