"""What a table stands for once its roles are applied: rows of records, each at a time. Every layout ends as these."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

Timing = Literal["steps", "exact", "visits"]
ALIVE, ENDED = "running", "ended"  # the regimes of a life, where the table names none
ON, OFF = "on", "off"  # those of episodes and events


class Says(IntEnum):
    """What a row says of its time."""

    STATE = 0  # the record is in the row's state from this time
    STILL = 1  # no more than that the record was watched up to and including this time
    STILL_BEFORE = 2  # the same, but not including it, as the end of an interval does
    STATE_UNTIL = 3  # the row's state has held from when the record was last watched until this time


@dataclass(frozen=True)
class Form:
    """What kind of table the rows came from."""

    timing: Timing | None = None  # None leaves it to the times: a row a step if they keep to a grid
    layout: str | None = None  # a log's, as `log=` names it
    logged: bool = False  # a state holds until the next row, so that silence says that nothing has changed
    column: str | None = None  # of the labels
    ended: bool | str = False  # what says that a record ends: True for all of them, or a column
    renewed: bool = False  # each ending begins a new life
    counts_age: bool | None = None  # whether an axis of numbers is each record's age. None leaves it to the records.
    has_stops: bool = False  # the table says up to when each record was watched
    roles: Mapping[str, str] = field(default_factory=dict)  # of the table's columns
    where: Mapping[str, Any] = field(default_factory=dict)  # the values of the rows that were kept
    meaning: str = ""  # how it was read, in words that follow "Read as"
    otherwise: str = ""  # how to have it read another way
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Rows:
    """Columns of equal length. Rows of one record and one time come in the order in which they happened."""

    values: np.ndarray  # (rows, channels)
    channels: tuple[str | None, ...] = ()
    times: pd.Index | None = None  # without them, the rows of a record follow one another
    ids: np.ndarray | None = None
    labels: np.ndarray | None = None  # the user's own, None where unknown
    exog: np.ndarray | None = None  # (rows, covariates)
    exog_names: tuple[str, ...] = ()
    drivers: Mapping[str, pd.Series] = field(default_factory=dict)
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)
    categories: Mapping[str, np.ndarray] = field(default_factory=dict)
    says: np.ndarray | None = None  # None if every row says its state
    endings: np.ndarray | None = None  # the final regime that the record enters after this row, or None
    withdrawn: np.ndarray | None = None  # whether the row says that its record was withdrawn
    ages: pd.Index | None = None  # the record's age at the row: lengths of time, or numbers on an axis of numbers
    deadlines: pd.Index | None = None  # dates, or lengths from the record's first row
    source: np.ndarray | None = None  # the table's row behind each. None if they are the table's own, in order.
    index: pd.Index | None = None  # of the frame, if the rows are its own
    form: Form = field(default_factory=Form)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray) -> Self:
        """The rows of these numbers."""
        taken: dict[str, Any] = {"source": rows if self.source is None else self.source[rows]}
        for name in (part.name for part in fields(self) if part.name != "source"):
            if isinstance(column := getattr(self, name), np.ndarray | pd.Index):
                taken[name] = column[rows]
            elif isinstance(column, Mapping):
                taken[name] = {key: cells.take(rows) for key, cells in column.items()}
        return replace(self, **taken)

    def formed(self, **changes: Any) -> Self:
        """The same rows, with these changes to their form."""
        return replace(self, form=replace(self.form, **changes))

    def noting(self, *notes: str) -> Self:
        return self.formed(notes=(*self.form.notes, *notes))
