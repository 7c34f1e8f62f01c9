"""Machines that fail and are renewed again and again. Each life is a record of its own.

The present life has the machine's id, and the earlier ones are "M1 (life 1)" and so on. The attribute `earlier lives`
counts a machine's endings before each.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.records import Held
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables.ids import is_first, numbered
from tass_jax._tables.rows import Rows, Says
from tass_jax._time.moments import ROUNDING
from tass_jax._time.spacing import coordinates

EARLIER_LIVES = "earlier lives"
_LONE = "machine"  # the id of one that came without any


def as_lives(history: Held, rows: Rows, revise: bool) -> tuple[Held, Rows, np.ndarray]:
    """The history with an empty record for each new life, the rows, and the number of each one's record.

    A row is added at each ending, to begin the next life. Its source is -1.
    """
    if revise or rows.times is None:
        raise TassError("Records that are renewed take new rows only by their times, and cannot be revised. Fit again.")
    machine, ids, notes = numbered(
        np.full(len(rows), _LONE, object) if rows.ids is None else rows.ids, history.ids or ()
    )
    began = np.append(history.rows.origin, np.full(len(ids) - len(history), -np.inf))
    position, ends = history.timeline.position(rows.times), _ends(rows)
    # A row from before the present life was taken in with an earlier one, and so was the ending that began this one.
    current = np.flatnonzero(position >= began[machine] + np.where(ends, ROUNDING, 0))
    if len(current) < len(rows):
        notes.append(f"Rows from before a record's present life are passed over: {len(rows) - len(current):,}.")
    current = current[np.lexsort((coordinates(rows.times)[current], machine[current]))]
    # A log of failures does not say when a machine's first life began, so the first that it shows only begins the next.
    opening = current[is_first(machine[current]) & np.isinf(began[machine[current]])]
    if rows.endings is not None:
        rows = replace(rows, endings=np.where(np.isin(np.arange(len(rows)), opening), np.array(None), rows.endings))
        ends = _ends(rows)
    order = np.repeat(current, 1 + ends[current])
    begins = np.diff(order, prepend=-1) == 0
    rows, machine = _beginning_lives(replace(rows, source=None).take(order), begins), machine[order]
    life = pd.Series(begins).groupby(machine).cumsum().to_numpy()
    record = np.where(life > 0, len(ids) + np.cumsum(begins) - 1, machine)
    held_count = history.rows.attributes[:, history.attribute_names.index(EARLIER_LIVES)]
    earlier = np.append(held_count, np.zeros(len(ids) - len(history)))[machine] + life
    names: list[Any] = [*ids, *(ids[k] for k in machine[begins])]
    for row in np.flatnonzero(begins):
        names[record[row - 1]] = f"{ids[machine[row]]} (life {earlier[row]:.0f})"
    check_limit("records", len(names))
    history = replace(history, rows=history.rows.with_new_records(len(names) - len(history)), ids=tuple(names))
    return history.noting(notes), replace(rows, attributes={**rows.attributes, EARLIER_LIVES: earlier}), record


def _ends(rows: Rows) -> np.ndarray:
    return np.zeros(len(rows), bool) if rows.endings is None else pd.notna(rows.endings)


def _beginning_lives(rows: Rows, begins: np.ndarray) -> Rows:
    """The rows, of which those that begin a life are copies of the ending before: they keep only what stays."""
    assert rows.source is not None
    says = np.zeros(len(rows), int) if rows.says is None else rows.says
    return replace(
        rows,
        values=np.where(begins[:, None], np.nan, rows.values),
        says=np.where(begins, Says.STATE, says),
        endings=None if rows.endings is None else np.where(begins, None, rows.endings),  # type: ignore[call-overload]
        ages=None if rows.ages is None else rows.ages.where(~begins, 0 * rows.ages.max()),
        source=np.where(begins, -1, rows.source),
    )
