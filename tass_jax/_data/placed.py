"""Rows on their way into records: each knows its record and its time, and is in the history's codes."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tass_jax._data.drivers import carried_on, columns_of, hole_error
from tass_jax._data.record import BY_ROW, UNKNOWN, EndToEnd
from tass_jax._data.records import Held, Records
from tass_jax._errors import TassError
from tass_jax._limits import check_limit

ADDED = -1  # the source of a row that is not one of the new ones
AGREEMENT = 1e-6  # values this close, in standard deviations, are the same value sent twice
REVISE = "Leave out the rows already taken in, or let them replace those with revise=True (--revise)."


class Placed(NamedTuple):
    """The columns of `EndToEnd`, in any order of rows. One that the rows say nothing of is None."""

    record: np.ndarray
    time: np.ndarray
    source: np.ndarray  # each row's number among the new rows
    values: Any = None
    labels: Any = None
    exog: Any = None
    drivers: Any = None
    categories: Any = None

    @classmethod
    def of(cls, rows: EndToEnd) -> Self:
        """The rows that are held."""
        return cls(rows.record, source=np.full(len(rows.time), ADDED), **{name: getattr(rows, name) for name in BY_ROW})

    @classmethod
    def of_labels(cls, record: np.ndarray, time: np.ndarray, labels: Any) -> Self:
        """Rows that only mark a change of state."""
        return cls(record, time, np.full(len(record), ADDED), labels=np.broadcast_to(labels, len(record)))

    def take(self, rows: np.ndarray) -> Self:
        columns: list[Any] = [None if column is None else column[rows] for column in self]
        return type(self)(*columns)

    def with_rows(self, new: Placed, after: np.ndarray | None = None) -> Self:
        """These rows and the new ones: each `after` one of these, or else last at its record and time."""
        if not len(new.record):
            return self
        columns: list[Any] = [
            None if held is None else np.concatenate([held, blank(held, len(new.record)) if given is None else given])
            for held, given in zip(self, new, strict=True)
        ]
        both = type(self)(*columns)
        if after is None:
            return both.take(np.lexsort((both.time, both.record)))
        return both.take(np.argsort(np.append(np.arange(len(self.record)), after), kind="stable"))

    @property
    def has_values(self) -> np.ndarray:
        return np.zeros(len(self.record), bool) if self.values is None else ~np.isnan(self.values).all(axis=1)

    @property
    def has_label(self) -> np.ndarray:
        return np.zeros(len(self.record), bool) if self.labels is None else self.labels != UNKNOWN

    @property
    def has_drivers(self) -> np.ndarray:
        return np.zeros(len(self.record), bool) if self.drivers is None else ~np.isnan(self.drivers).all(axis=1)


def blank(like: np.ndarray, rows: int) -> np.ndarray:
    """So many rows of a column, all unknown."""
    return np.full((rows, *like.shape[1:]), UNKNOWN if like.dtype.kind == "i" else np.nan)


def greatest(record: np.ndarray, numbers: np.ndarray, least: np.ndarray) -> np.ndarray:
    """For each record, the greatest of its rows' numbers and its own in `least`. NaN counts for nothing."""
    found = least.astype(np.result_type(least, numbers))
    np.fmax.at(found, record, numbers)
    return found


def holding(history: Held, rows: Placed) -> Held:
    """The history with these rows, which are in order, in place of its own. Its drivers are carried through gaps."""
    check_limit("rows", len(rows.record))
    if rows.exog is not None:
        needed = np.argwhere(np.isnan(rows.exog) & rows.has_values[:, None])
        if needed.size:
            row, column = needed[0]
            place = history.place(rows.record[row], rows.time[row])
            raise TassError(
                f"The covariate {history.exog_names[column]!r} is missing {place}, "
                "where the series has a value. Fill it in (exog.ffill()), or mark that value as missing too."
            )
        rows = rows._replace(exog=np.nan_to_num(rows.exog))
    if rows.drivers is not None:
        rows = rows._replace(drivers=carried_on(rows.drivers, rows.record))
        refuse_holes(history, rows, np.ones(len(rows.record), bool))
    lengths = np.bincount(rows.record, minlength=len(history))
    return replace(history, rows=history.rows.with_rows(lengths, **{name: getattr(rows, name) for name in BY_ROW}))


def refuse_holes(history: Records, rows: Placed, needing: np.ndarray) -> None:
    """Refuse any of the rows `needing` drivers that lacks one."""
    if (holes := np.argwhere(np.isnan(rows.drivers) & needing[:, None])).size:
        row, column = holes[0]
        raise hole_error(columns_of(history.drivers)[column], history.place(rows.record[row], rows.time[row]))


def agrees(table: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether each of these values is the one in a table's rows, but for the rounding of a file."""
    held = table[rows]
    if ((values == held) | np.isnan(values)).all():
        return values == held
    spread = np.nan_to_num(pd.DataFrame(table).std(ddof=0).to_numpy())
    return np.abs(values - held) <= AGREEMENT * spread + 1e-14 * np.abs(held)


def refuse_other_values(history: Records, again: Placed, rows: np.ndarray) -> None:
    """Refuse new rows that stand for these of the held rows, if their values or drivers differ."""
    for held, new in ((history.rows.values, again.values), (history.rows.drivers, again.drivers)):
        if held is None or new is None or not new.size:
            continue
        if (differing := np.argwhere(~agrees(held, new, rows) & ~np.isnan(new))).size:
            row, column = differing[0]
            old = held[rows[row], column]
            raise TassError(
                f"The new data overlaps the series and disagrees with it {history.place_of_row(rows[row])}: "
                f"{new[row, column]:.12g} against {'a missing value' if np.isnan(old) else f'{old:.12g}'} before. "
                + REVISE
            )


def refuse_other_labels(history: Records, new: Placed, held: np.ndarray) -> None:
    """Refuse new rows whose known label differs from the one `held` for their time."""
    if history.labelling is not None and (differing := new.has_label & (held != UNKNOWN) & (held != new.labels)).any():
        row, names = int(differing.argmax()), history.labelling.names
        raise TassError(
            f"The new labels disagree with those held {history.place(new.record[row], new.time[row])}: "
            f"{names[new.labels[row]]!r} against {names[held[row]]!r} before. {REVISE}"
        )


def before_the_start(history: Records, record: int, steps: float) -> TassError:
    return TassError(
        f"The new row {history.place(record, steps)} is before the series, which runs from "
        f"{history.timeline_of(record).extent}. Leave it out, or fit again on the whole series."
    )
