"""Drivers: the columns that set the pace and are known ahead, as numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tass_jax._data.categories import Category
from tass_jax._data.record import UNKNOWN
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables import frame_columns
from tass_jax._tables.numeric_input import as_floats
from tass_jax._tables.spelling import Label, as_truth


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
        codes, new = Category(self.column, self.kinds).encode(cells.to_numpy(object))
        if new:
            raise TassError(
                f"The driver {self.column!r} is {new[0]!r}, which is new: the model knows {list(self.kinds)}. "
                "Correct it, or fit again with it."
            )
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
        kinds = Category.of(column, cells.to_numpy(object)).levels if is_category else ()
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


def hole_error(column: str, place: str) -> TassError:
    return TassError(
        f"The driver {column!r} is missing {place}. A driver must be known at every row: fill it in, "
        f"as frame[{column!r}].ffill() does."
    )


def carried_on(drivers: np.ndarray, record: np.ndarray) -> np.ndarray:
    """Rows in time order, with the last drivers held through those that have none. The first ones hold backwards."""
    if not np.isnan(drivers).any():
        return drivers
    return pd.DataFrame(drivers).groupby(record).ffill().groupby(record).bfill().to_numpy()
