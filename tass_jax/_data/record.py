"""One unbroken run of observations on a regular timeline."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tass_jax._data.time.timeline import Timeline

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
        for field, dtype in (("values", np.float64), ("labels", np.int64), ("exog", np.float64)):
            if (given := getattr(self, field)) is not None:
                frozen = isinstance(given, np.ndarray) and given.dtype == dtype and not given.flags.writeable
                object.__setattr__(self, field, given if frozen else read_only(np.array(given, dtype)))

    def __len__(self) -> int:
        return len(self.values)

    def head(self, length: int) -> Self:
        """The first steps."""
        labels, exog = (None if part is None else part[:length] for part in (self.labels, self.exog))
        return type(self)(self.values[:length], self.timeline.head(length), labels, exog)

    def to_json(self) -> dict[str, Any]:
        """A dictionary that `json.dumps` takes. Values are a list a channel, and exog a list a step."""
        return {
            "timeline": self.timeline.to_json(),
            "values": np.where(np.isnan(self.values), None, self.values).T.tolist(),  # type: ignore[call-overload]
            "labels": None if self.labels is None else self.labels.tolist(),
            "exog": None if self.exog is None else self.exog.tolist(),
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        """The record that `to_json` describes."""
        timeline = Timeline.from_json(saved["timeline"])
        values = np.array(saved["values"], np.float64).reshape(len(saved["values"]), timeline.length).T
        if any(saved[part] is not None and len(saved[part]) != timeline.length for part in ("labels", "exog")):
            raise ValueError("the parts of a record differ in length")
        return cls(np.ascontiguousarray(values), timeline, saved["labels"], saved["exog"])


def read_only(array: np.ndarray) -> np.ndarray:
    """The same array, locked, so that a record need not copy it."""
    array.flags.writeable = False
    return array
