"""One unbroken run of observations on a regular timeline."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._time.calendars import show_time
from tass_jax._time.timeline import POSITIONS, Timeline

UNKNOWN = -1  # the code of a label that is not known


@dataclass(frozen=True, eq=False)
class Record:
    """Read-only arrays with a row for each step of the timeline."""

    values: np.ndarray  # (steps, channels), NaN where missing
    timeline: Timeline
    labels: np.ndarray | None = None  # (steps,) codes
    exog: np.ndarray | None = None  # (steps, covariates), 0.0 where absent
    drivers: np.ndarray | None = None  # (steps, drivers)
    plan: np.ndarray | None = None  # (steps to come, drivers) the drivers that are known past the last row

    def __post_init__(self) -> None:
        for field in ("values", "labels", "exog", "drivers", "plan"):
            if (given := getattr(self, field)) is not None:
                dtype = np.int64 if field == "labels" else np.float64
                frozen = isinstance(given, np.ndarray) and given.dtype == dtype and not given.flags.writeable
                object.__setattr__(self, field, given if frozen else read_only(np.array(given, dtype)))

    def __len__(self) -> int:
        return len(self.values)

    def head(self, length: int) -> Self:
        """The first steps. The drivers of the others become the plan."""
        parts = (None if part is None else part[:length] for part in (self.labels, self.exog, self.drivers))
        later = [] if self.drivers is None else [self.drivers[length:], *([] if self.plan is None else [self.plan])]
        plan = np.vstack(later) if sum(map(len, later)) else None
        return type(self)(self.values[:length], self.timeline.head(length), *parts, plan=plan)  # type: ignore[misc]

    def to_json(self) -> dict[str, Any]:
        """A dictionary that `json.dumps` takes. Values are a list a channel, and the rest a list a step."""
        return {
            "timeline": self.timeline.to_json(),
            "values": np.where(np.isnan(self.values), None, self.values).T.tolist(),  # type: ignore[call-overload]
            "labels": None if self.labels is None else self.labels.tolist(),
            "exog": None if self.exog is None else self.exog.tolist(),
            **{name: part.tolist() for name in ("drivers", "plan") if (part := getattr(self, name)) is not None},
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """The record that `to_json` describes."""
        timeline = Timeline.from_json(saved["timeline"])
        values = np.array(saved["values"], np.float64).reshape(len(saved["values"]), timeline.length).T
        labels, exog, drivers = saved["labels"], saved["exog"], saved.get("drivers")
        if any(part is not None and len(part) != timeline.length for part in (labels, exog, drivers)):
            raise ValueError("the parts of a record differ in length")
        return cls(np.ascontiguousarray(values), timeline, labels, exog, drivers, saved.get("plan"))


class EndToEnd(NamedTuple):
    """Records laid end to end. What they lack is None."""

    values: np.ndarray
    labels: Any
    exog: Any
    drivers: Any
    time: np.ndarray  # each row's position in its record
    first: np.ndarray  # whether a row is its record's first
    starts: np.ndarray  # the first row of each record, and then the number of rows


def end_to_end(records: Iterable[Record]) -> EndToEnd:
    parts = list(zip(*((r.values, r.labels, r.exog, r.drivers) for r in records), strict=True))
    starts = np.cumsum([0, *map(len, parts[0])])
    time = np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))
    labels, exog, drivers = (None if part[0] is None else np.concatenate(part) for part in parts[1:])
    return EndToEnd(np.concatenate(parts[0]), labels, exog, drivers, time, time == 0, starts)


def where(record: Record, position: Any, name: Any = None) -> str:
    """A step for a message, such as "at 2020-01-03 in the record 'A'"."""
    timeline = record.timeline
    step = f"position {position}" if timeline.grid == POSITIONS else show_time(timeline.times(position)[0])
    return f"at {step}" + ("" if name is None else f" in the record {name!r}")


def read_only(array: np.ndarray) -> np.ndarray:
    """The same array, locked, so that a record need not copy it."""
    array.flags.writeable = False
    return array
