"""Records that share their columns, their labelling and their step, and where they lie in time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from tass_jax._data.categories import Category
from tass_jax._data.drivers import Driver, names_of
from tass_jax._data.record import UNKNOWN, EndToEnd, Record, place_in_words
from tass_jax._data.regime_definition import Labelling
from tass_jax._model.spells import last_true
from tass_jax._tables.rows import Timing
from tass_jax._tables.table import INDEX, ROW
from tass_jax._time import moments
from tass_jax._time.calendars import TimeGrid
from tass_jax._time.timeline import POSITIONS, Timeline, in_usual_unit


@dataclass(frozen=True, eq=False)
class Records:
    """Checked records, held as whole columns. Its length is their number.

    `timing` says what a row is:

    - "steps": there is one at each step.
    - "exact": rows lie at real times, and those of one time keep their order. A state holds from its row until the
      next, so a row that repeats it is only an observation, and an unknown label begins a gap.
    - "visits": the same, but a change came somewhere since the row before. Only a final regime's time is exact.
    """

    rows: EndToEnd
    grid: TimeGrid = POSITIONS  # the shared axis
    timing: Timing = "steps"
    ids: tuple[Any, ...] | None = None  # None unless a panel
    id_column: str | None = None
    channels: tuple[str | None, ...] = ()
    exog_names: tuple[str, ...] = ()
    drivers: tuple[Driver, ...] = ()
    categories: tuple[Category, ...] = ()
    attribute_names: tuple[str, ...] = ()
    labelling: Labelling | None = None
    plans: Mapping[int, np.ndarray] = field(default_factory=dict)  # by record: the drivers of the steps after its last
    from_start: bool = False  # whether a record's first spell begins at its first row, unless its `entry` says not
    shares_time: bool = False  # whether the records lie on one calendar, as a lone record does
    birth: float | None = None  # on an axis of ages, the position at which a record is new
    today: float | None = None  # where records share their time and end, the position from which all waits count
    roles: Mapping[str, str] = field(default_factory=dict)  # of the table's columns, when it was first read
    where: Mapping[str, Any] = field(default_factory=dict)  # the values of the table's rows that are read
    dropped: tuple[str | None, ...] = ()  # channels that said nothing, and are ignored in later data
    notes: tuple[str, ...] = ()  # what was inferred or dropped
    cautions: tuple[str, ...] = ()  # warnings

    def __post_init__(self) -> None:
        for column in self.rows:
            if column is not None:
                column.flags.writeable = False

    def __len__(self) -> int:
        return len(self.rows.origin)

    def end_to_end(self) -> EndToEnd:
        """All records as one set of arrays."""
        return self.rows

    @cached_property
    def records(self) -> tuple[Record, ...]:
        """An object for each record. For many records, `end_to_end` is far quicker."""
        grids = {origin: moments.started_at(self.grid, origin) for origin in set(self.rows.origin.tolist())}
        return tuple(self._record(k, grids[origin]) for k, origin in enumerate(self.rows.origin.tolist()))

    @property
    def driver_names(self) -> tuple[str, ...]:
        """The name of each column of the rows' `drivers`."""
        return names_of(self.drivers)

    @property
    def driver_columns(self) -> tuple[str, ...]:
        """The user's columns that the drivers come from."""
        return tuple(driver.column for driver in self.drivers)

    @property
    def column_roles(self) -> dict[str, str]:
        """The role of each of the table's columns. Those of a model from an earlier release follow from its parts."""
        told = self.labelling
        parts: dict[str, Any] = {
            "id": [self.id_column],
            "state": [told.column] if told else [],
            "ended": [told.ended] if told and isinstance(told.ended, str) else [],
            "value": self.channels,
            "driver": self.driver_columns,
        }
        implied = {name: role for role, names in parts.items() for name in names if name is not None}
        roles = dict(self.roles) | {name: role for name, role in implied.items() if name not in self.roles}
        return roles | {name: "ignore" for name in self.dropped if name is not None}

    @property
    def shown_roles(self) -> dict[str, str]:
        """The same, less the stand-ins for an index that has no name."""
        return {name: role for name, role in self.column_roles.items() if name not in (INDEX, ROW)}

    @cached_property
    def has_ended(self) -> np.ndarray:
        """For each record, whether its last known label is a final regime."""
        rows = self.rows
        if self.labelling is None or not self.labelling.final or not len(rows.time):
            return np.zeros(len(self), bool)
        last = last_true(rows.labels != UNKNOWN)[rows.starts[1:] - 1]
        return (last >= rows.starts[:-1]) & self.labelling.is_final[rows.labels[last]]

    @cached_property
    def timeline(self) -> Timeline:
        """The shared axis, from its position 0 to the latest moment of any record."""
        latest = np.nan_to_num(self.rows.origin + np.fmax(self.rows.now, self.rows.last_time)).max(initial=0)
        return Timeline(int(latest) + 1, self.grid)

    def times(self, record: Any, steps: Any) -> pd.Index:
        """The times so many steps, whole or not, after the first rows of these records. They may lie in the future."""
        return in_usual_unit(moments.times_at(self.grid, self.positions(record, steps).reshape(-1)))

    def phase(self, period: str, record: Any, steps: Any) -> np.ndarray:
        """The share of the "day", "week" or "year" that has passed at those times."""
        return self.timeline.phase(period, self.positions(record, steps))

    def steps_after(self, record: Any, steps: Any, duration: Any) -> np.ndarray:
        """How many steps a duration spans from those times, such as "7D", or a number on an axis of numbers."""
        return moments.steps_after(self.grid, self.positions(record, steps), duration)

    def positions(self, record: Any, steps: Any) -> np.ndarray:
        """Where those times lie on the shared axis. `record` and `steps` are broadcast together."""
        origin, steps = np.broadcast_arrays(np.atleast_1d(self.rows.origin[record]), np.asarray(steps, float))
        return moments.snapped(moments.in_phase(self.grid, origin, steps) if self.timing == "steps" else origin + steps)

    def name_of(self, record: int) -> Any:
        """A record's id, or None if it is alone."""
        return None if self.ids is None else self.ids[record]

    def place(self, record: int, steps: float) -> str:
        """A moment for a message, such as "at 2020-01-03 in the record 'A'"."""
        position = self.rows.origin[record] + steps if self.grid == POSITIONS else None
        return place_in_words(position, self.times(record, steps)[0], self.name_of(record))

    def place_of_row(self, row: int) -> str:
        """The same for one of the rows end to end."""
        return self.place(int(np.searchsorted(self.rows.starts, row, side="right")) - 1, self.rows.time[row])

    def timeline_of(self, record: int) -> Timeline:
        """The steps of one record, from its first row."""
        return self._record(record, moments.started_at(self.grid, float(self.rows.origin[record]))).timeline

    def changing(self, **columns: Any) -> Self:
        """The same, with other arrays in place of some of `rows`."""
        return replace(self, rows=self.rows._replace(**columns))

    def with_heads(self, records: np.ndarray, lengths: np.ndarray) -> Self:
        """Some of the records, each with so many of its first rows. What is held by record is as it was."""
        numbers = records.tolist()
        ids = None if self.ids is None else tuple(self.ids[k] for k in numbers)
        plans = {new: self.plans[old] for new, old in enumerate(numbers) if old in self.plans} if self.plans else {}
        return replace(self, rows=self.rows.heads(records, lengths), ids=ids, plans=plans)

    def relabelled(self, labelling: Labelling) -> Self:
        """The same in the codes of another labelling. A label that it lacks is unknown."""
        assert self.labelling is not None
        labels = labelling.recoding(self.labelling)[self.rows.labels]
        return replace(self, rows=self.rows._replace(labels=labels), labelling=labelling)

    def noting(self, notes: list[str], cautions: list[str] | None = None) -> Self:
        """The same with these notes and cautions, each said once."""
        every_note, every_caution = (*self.notes, *notes), (*self.cautions, *(cautions or ()))
        return replace(self, notes=tuple(dict.fromkeys(every_note)), cautions=tuple(dict.fromkeys(every_caution)))

    def holds_the_same(self, other: Records) -> bool:
        """Whether the other has the same records, with the same rows and plans."""
        same_plans = self.plans.keys() == other.plans.keys() and all(
            np.array_equal(plan, other.plans[k]) for k, plan in self.plans.items()
        )
        return same_plans and (self.ids, self.grid) == (other.ids, other.grid) and self.rows.equals(other.rows)

    def _record(self, number: int, grid: TimeGrid) -> Record:
        rows, own = self.rows, slice(*self.rows.starts[number : number + 2].tolist())
        labels, exog, drivers = (None if part is None else part[own] for part in (rows.labels, rows.exog, rows.drivers))
        length = own.stop - own.start if self.timing == "steps" else int(np.nan_to_num(rows.watched[number])) + 1
        timeline = Timeline(length, grid.before(length))
        return Record(rows.values[own], timeline, labels, exog, drivers, self.plans.get(number), rows.time[own])


Held = TypeVar("Held", bound=Records)  # a function that changes records gives back the same kind of object
