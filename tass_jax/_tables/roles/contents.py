"""Tests of what a column holds, by which a heading is believed or not."""

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.cells import without_stand_ins
from tass_jax._tables.frame_columns import names_records
from tass_jax._tables.table import Table

MOSTLY = 0.9  # the share of the rows that must agree, which leaves room for slips of the pen
MONTHS_DIFFER = 0.11  # by this share of their length, and are still equal steps
_SAME = 0.999  # the correlation of an amount with itself in other units, once rounded
_FEWEST_TO_COMPARE = 5


def points_of(table: Table, name: str) -> np.ndarray:
    """A column of times as coordinates. All are NaN if it cannot be read, which is reported once it has a role."""
    try:
        return table.points([name])[0][0]
    except TassError:
        return np.full(len(table), np.nan)


def stops_of(table: Table, start: str, stop: str) -> np.ndarray:
    """The same for stops, which are NaN too where they stand for none."""
    return without_stand_ins(points_of(table, start), points_of(table, stop), table.kind(stop) == "date")[1]


def own_ids(table: Table) -> str | None:
    """A column that is named as an id, and gives each row its own."""
    named = (name for name in table.free("text", "number") if names_records(name))
    return next((name for name in named if table[name].is_unique and not table[name].hasnans), None)


def successive(table: Table, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each two rows that follow one another in a record, the earlier cell and the later."""
    order = np.argsort(table.record, kind="stable")
    inside = np.diff(table.record[order]) == 0
    return column[order][:-1][inside], column[order][1:][inside]


def share(flags: np.ndarray) -> float:
    return float(np.mean(flags)) if len(flags) else 0.0


def changing(table: Table, name: str) -> float:
    """The share of the rows that differ from the one before in their record."""
    before, after = successive(table, pd.factorize(table[name])[0])
    return share(before != after)


def moves_one_way(table: Table, points: np.ndarray, strictly: bool = True) -> bool:
    """Whether the rows of each record are in the order of these, oldest or newest first."""
    before, after = successive(table, points)
    moves = (after - before)[~np.isnan(after - before)]
    moves = moves if strictly else moves[moves != 0]
    return max(share(moves > 0), share(moves < 0)) >= MOSTLY


def never_before(later: np.ndarray, earlier: np.ndarray) -> bool:
    """Whether one column comes after another on the rows that have both."""
    gaps = (later - earlier)[~np.isnan(later - earlier)]
    return share(gaps >= 0) >= MOSTLY and bool((gaps > 0).any())


def abut(table: Table, starts: np.ndarray, stops: np.ndarray) -> bool:
    """Whether each row that has a successor stops where that one starts, in whatever order the rows are."""
    rows = pd.DataFrame({"record": table.record, "start": starts, "stop": stops}).drop_duplicates()
    rows = rows.sort_values(["record", "start", "stop"])
    following = rows.groupby("record")["start"].shift(-1)
    return share((following == rows["stop"])[following.notna()].to_numpy()) >= MOSTLY


def has_even_steps(table: Table, name: str | None) -> bool:
    """Whether most rows come one usual step after the one before."""
    if name is None:
        return True
    points = points_of(table, name)
    rows = table.in_time_order(points)
    gaps = np.diff(points[rows])[np.diff(table.record[rows]) == 0]
    return not len(gaps) or share(np.abs(gaps - np.median(gaps)) <= MONTHS_DIFFER * np.median(gaps)) > 0.6


def is_function_of(table: Table, name: str, *others: str) -> bool:
    """Whether rows that agree in the other columns agree in this one."""
    codes = pd.DataFrame({k: pd.factorize(table[one])[0] for k, one in enumerate((name, *others))})
    return len(codes.drop_duplicates()) == len(codes.drop(columns=0).drop_duplicates())


def says_the_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two columns are one amount in different units, on the rows that have both."""
    both = np.column_stack([one, other])[~np.isnan(one) & ~np.isnan(other)]
    if len(both) < _FEWEST_TO_COMPARE or not np.ptp(both, axis=0).all():
        return False
    return bool(np.corrcoef((both / np.abs(both).max(axis=0)).T)[0, 1] > _SAME)


def has_one_row_each(table: Table) -> bool:
    """Whether a column of ids gives nearly every row its own."""
    return table.column("id") is not None and table.record.max() + 1 >= max(MOSTLY * len(table), 3)
