"""All that a model has seen: records of spells, observations and attributes, in time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tass_jax._data import first_intake, later_intake, plans, stepping
from tass_jax._data.data_options import DataOptions
from tass_jax._data.record import UNKNOWN, Record
from tass_jax._data.records import Records
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.status import as_it_stood
from tass_jax._errors import TassError

__all__ = ["UNKNOWN", "History", "Labelling", "Record", "as_history"]


@dataclass(frozen=True, eq=False)
class History(Records):
    """Records, and the ways to others from them. It never changes: each method returns a new one."""

    def extend(
        self, new: Any, *, labels: Any = None, exog: Any = None, until: Any = None, revise: bool = False
    ) -> Self:
        """This history with new rows, and with labels for rows that it holds. Itself if nothing is new.

        With `revise`, rows and labels replace those held for the same steps, or in a log all from their first time on.
        """
        return later_intake.extended(self, new, labels, exog, until, revise)

    def continued(self, later: Any, *, exog: Any = None) -> tuple[Self, np.ndarray, np.ndarray]:
        """This history with later rows, and for each of them the number of its record and of its row in that.

        No later row ends its record, unless its label is final or the record is renewed after it.
        """
        return later_intake.continued(self, later, exog)

    def like(self, new: Any, *, exog: Any = None) -> Self:
        """A fresh history with the same columns and labelling. The id column and the labels may be absent."""
        return later_intake.alike(self, new, exog)

    def given(self, plan: Any) -> Self:
        """This history with the drivers of the steps to come: one plan for all records, or plans by id."""
        if not self.drivers:
            raise TassError("The model has no drivers, so it takes no plan. Fit it with drivers=.")
        return replace(self, plans=plans.planned(self, plan))

    def select(self, record_indices: Iterable[int]) -> Self:
        """Some of the records."""
        chosen = np.asarray(
            record_indices if isinstance(record_indices, np.ndarray) else list(record_indices), np.int64
        )
        chosen = chosen + len(self) * (chosen < 0)
        return self.with_heads(chosen, self.rows.starts[chosen + 1] - self.rows.starts[chosen])

    def until(self, time: Any) -> Self:
        """The history as it stood at a date, or at a position on the shared axis if `time` is a plain number.

        Later rows and records are gone, and so is any plan.
        """
        if not self.shares_time:
            raise TassError("The records do not lie on one calendar, so there is no one time at which they stood.")
        is_position = isinstance(time, int | float | np.integer | np.floating)
        return as_it_stood(self, float(time if is_position else self.timeline.position(self.timeline.moment(time))[0]))

    def head(self, length: int) -> Self:
        """The first steps of a single record. With a row at each step, the drivers of the others become the plan."""
        if len(self) > 1:
            raise TassError("A panel has no first steps. Select one of its records.")
        if self.timing == "steps":
            return self.beginning([len(range(len(self.rows.time))[:length])])
        return as_it_stood(self, float(np.ceil(self.rows.origin[0])) + length - 1)

    def beginning(self, lengths: Iterable[int]) -> Self:
        """The first records, each with so many of its first rows, of a history that has a row at each step."""
        return stepping.beginning(self, np.array(list(lengths), np.int64))

    def on_steps(self) -> Self:
        """The same history with a row for each step, or itself if it has that. It is refused past the limits."""
        return self if self.timing == "steps" else self._on_steps

    def step_of(self, record: np.ndarray, row: np.ndarray) -> np.ndarray:
        """For rows given by their record and their number in it, the row of `on_steps()` at which each shows."""
        return row if self.timing == "steps" else stepping.steps_of_rows(self)[self.rows.starts[record] + row]

    def understood_from(self, past: History) -> Self:
        """This history, with the channels, the labels and their order that a part of it alone would give.

        A label or a category that the part lacks is unknown.
        """
        return first_intake.understood_from(self, past)

    @cached_property
    def _on_steps(self) -> Self:
        return stepping.on_steps(self)


def as_history(data: Any, options: DataOptions | None = None, **asked: Any) -> History:
    """Read values, labels or both as records. `asked` are the fields of `DataOptions`, if that is not given."""
    options = options or DataOptions(**asked)
    if isinstance(data, History) and options.are_defaults:
        return data
    return first_intake.first_records(History, data, options)
