"""Drivers: the columns that set the pace and are known ahead, as numbers, and their plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns
from tass_jax._data.record import UNKNOWN, Record, read_only, where
from tass_jax._data.rows import Rows
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._model.spells import last_true
from tass_jax._tables.numeric_input import as_floats
from tass_jax._tables.spelling import Label, as_truth, distinct_labels, spelling_key, spellings


@dataclass(frozen=True)
class Driver:
    """One of the user's columns. A category gives a column of 0 and 1 for each kind but the first, its commonest."""

    column: str
    kinds: tuple[Label, ...] = ()

    @property
    def names(self) -> list[str]:
        return [f"{self.column}={kind}" for kind in self.kinds[1:]] if self.kinds else [self.column]

    def numbers(self, cells: pd.Series) -> np.ndarray:
        """(rows, names), NaN where a cell is empty."""
        if not self.kinds:
            truths = as_truth(cells) if frame_columns.holds_text(cells) else None
            return (as_floats(cells, f"The driver {self.column!r}") if truths is None else truths)[:, None]
        rows, found = distinct_labels(cells.to_numpy(object))
        known = {spelling_key(kind): code for code, kind in enumerate(self.kinds)}
        if new := [kind for kind in found if kind is not None and spelling_key(kind) not in known]:
            raise TassError(
                f"The driver {self.column!r} is {new[0]!r}, which is new: the model knows {list(self.kinds)}. "
                "Correct it, or fit again with it."
            )
        codes = np.array([*(UNKNOWN if kind is None else known[spelling_key(kind)] for kind in found), UNKNOWN])[rows]
        return np.where(codes[:, None] == UNKNOWN, np.nan, codes[:, None] == np.arange(1, len(self.kinds)))


def found_drivers(table: Mapping[str, pd.Series]) -> tuple[tuple[Driver, ...], list[str]]:
    """What kind of driver each column is, and a note on each that never changes and is left out."""
    drivers, notes = [], []
    for column, cells in table.items():
        if frame_columns.holds_times(cells):
            raise TassError(f"The driver {column!r} holds times. Pass a number or a category, such as the weekday.")
        if cells.isna().all():
            raise TassError(f"The driver {column!r} has no values. Fill it in, or leave it out of drivers.")
        worded = frame_columns.holds_text(cells) and as_truth(cells) is None
        is_category = worded or isinstance(cells.dtype, pd.CategoricalDtype)
        kinds = tuple(group[0] for group in spellings(cells.to_numpy(object))) if is_category else ()
        check_limit("drivers", len(kinds) - 1, f"Each kind of {column!r} counts as one: merge the rare kinds.")
        driver = Driver(column, kinds)
        if len(kinds) == 1 or np.nanmin(numbers := driver.numbers(cells)) == np.nanmax(numbers):
            notes.append(f"The driver {column!r} is constant, and is left out.")
        else:
            drivers.append(driver)
    check_limit("drivers", len(names_of(drivers)))
    return tuple(drivers), notes


def names_of(drivers: Sequence[Driver]) -> tuple[str, ...]:
    return tuple(name for driver in drivers for name in driver.names)


def columns_of(drivers: Sequence[Driver]) -> list[str]:
    """The user's column behind each name."""
    return [driver.column for driver in drivers for _ in driver.names]


def driver_numbers(drivers: Sequence[Driver], table: Mapping[str, pd.Series]) -> np.ndarray | None:
    """(rows, names), or None if the table has none of the drivers. One that it lacks is NaN."""
    rows = [len(table[driver.column]) for driver in drivers if driver.column in table]
    if not rows:
        return None
    blank = pd.Series(np.full(rows[0], np.nan))
    return np.hstack([driver.numbers(table.get(driver.column, blank)) for driver in drivers])


def refuse_holes(record: Record, rows: Rows, positions: np.ndarray, drivers: Sequence[Driver]) -> None:
    """Refuse rows, just written to a record, that lack a driver. A row that holds nothing at all counts as no row."""
    holes = np.isnan(np.asarray(record.drivers)[positions])
    if not holes.any():
        return
    filled = ~np.isnan(rows.values).all(axis=1) | ~holes.all(axis=1)
    holes &= (filled if rows.labels is None else filled | pd.notna(rows.labels))[:, None]
    if holes.any():
        row, column = np.argwhere(holes)[0]
        raise hole_error(columns_of(drivers)[column], where(record, positions[row]))


def hole_error(column: str, place: str) -> TassError:
    return TassError(
        f"The driver {column!r} is missing {place}. A driver must be known at every row: fill it in, "
        f"as frame[{column!r}].ffill() does."
    )


def carried_on(record: Record, name: Any, drivers: Sequence[Driver]) -> Record:
    """The record, with the last drivers held through the steps that had no row."""
    assert record.drivers is not None
    given = ~np.isnan(record.drivers).any(axis=1)
    if given.all():
        return record
    if not given.any():
        raise hole_error(drivers[0].column, where(record, 0, name))
    source = last_true(given)
    return replace(record, drivers=read_only(record.drivers[np.where(source < 0, given.argmax(), source)]))
