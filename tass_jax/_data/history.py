"""All that a model has seen: one or more records of channels, labels and covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, state_logs, suspicions
from tass_jax._data.first_intake import first_fields
from tass_jax._data.intake import Intake, refuse_coarser, states_of
from tass_jax._data.record import UNKNOWN, Record
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.rows import Rows, lined_up, rows_of
from tass_jax._data.time.calendars import show_time
from tass_jax._data.time.timeline import POSITIONS
from tass_jax._errors import TassError

__all__ = ["UNKNOWN", "History", "Labelling", "Record", "as_history"]


@dataclass(frozen=True, eq=False)
class History:
    """Checked records that share their channels, their labelling and their step."""

    records: tuple[Record, ...]
    ids: tuple[Any, ...] | None = None  # None unless a panel
    id_column: str | None = None
    channels: tuple[str | None, ...] = (None,)
    exog_names: tuple[str, ...] = ()
    labelling: Labelling | None = None
    notes: tuple[str, ...] = ()  # what was inferred or dropped
    cautions: tuple[str, ...] = ()  # warnings
    dropped: tuple[str | None, ...] = ()  # channels that said nothing, and are ignored in later data
    driver_names: tuple[str, ...] = ()

    def extend(self, new: Any, *, labels: Any = None, exog: Any = None, until: Any = None) -> Self:
        """This history with new rows, and with labels for rows that it holds. Itself if nothing is new."""
        intake = self._intake()
        rows, late, logged = self._read(new, labels, exog, guess_log=True)
        if until is not None and not (self._states_only or logged):
            raise TassError("until= is for a log of states, and this model has values. Leave it out.")
        for part in (rows, late):
            self._require_ids(part)
        if rows is not None:
            intake.add(rows, logged=logged and late is None)
        if late is not None:
            intake.add_labels(late, logged=logged, until=until, grow=rows is None)
        elif until is not None:
            intake.hold(until)
        extended = self._with(intake)
        return extended if rows is None or extended is self else extended._minding_codes(rows)

    def continued(self, later: Any, *, exog: Any = None) -> tuple[Self, np.ndarray, np.ndarray]:
        """This history with later rows, and the number of the record and the position at which each row landed."""
        if state_logs.interval_columns(frame_columns.as_pandas(later)) and self._states_only:
            raise TassError("A table of intervals has no row for each origin. Pass the states, indexed by time.")
        intake = self._intake()
        rows, _, logged = self._read(later, None, exog)
        if rows is None:
            return self, np.empty(0, np.int64), np.empty(0, np.int64)
        self._require_ids(rows)
        numbers, positions = intake.add(rows, logged=logged)
        ends = np.array([len(record) for record in self.records] + [0] * (len(intake.records) - len(self.records)))
        if (early := positions < ends[numbers]).any():
            timeline = self.records[numbers[early.argmax()]].timeline
            raise TassError(
                f"The later rows must come after the series, which runs from {timeline.extent}, but one is at "
                f"{show_time(timeline.times(positions[early.argmax()])[0])}. Leave out the rows already taken in."
            )
        return self._with(intake), numbers, positions

    def like(self, new: Any, *, exog: Any = None) -> Self:
        """A fresh history with the same channels and labelling. The id column and the labels may be absent."""
        rows, _, logged = self._read(new, None, exog, guess_log=True)
        if rows is None:
            raise TassError("The series is empty. Pass one with values in it.")
        model = self.records[0].timeline
        same_kind = rows.times is not None and model.grid != POSITIONS and model.comparable(rows.times) is not None
        same_kind = same_kind and not frame_columns.is_row_numbers(rows.times)
        logged = logged and (same_kind or model.grid == POSITIONS) and rows.times is not None
        intake = Intake(len(self.channels), self.labelling, self.exog_names, model if same_kind or logged else None)
        positions = intake.add(rows, logged=logged)[1]
        if same_kind and not logged:
            refuse_coarser(rows, positions, model)
        ids, id_column = (None, None) if rows.ids is None else (tuple(intake.records), self.id_column)
        records = tuple(intake.records.values())
        return replace(self, records=records, ids=ids, id_column=id_column, notes=(), cautions=())

    def head(self, length: int) -> Self:
        """The first steps of a single record."""
        if len(self.records) > 1:
            raise TassError("A panel has no first steps. Select one of its records.")
        return replace(self, records=(self.records[0].head(length),))

    def select(self, record_indices: Iterable[int]) -> Self:
        """Some of the records."""
        chosen = list(record_indices)
        ids = None if self.ids is None else tuple(self.ids[i] for i in chosen)
        return replace(self, records=tuple(self.records[i] for i in chosen), ids=ids)

    def to_json(self) -> dict[str, Any]:
        """A dictionary that `json.dumps` takes."""
        return {
            **{name: list(getattr(self, name)) for name in _LISTS},
            "labelling": self.labelling and asdict(self.labelling) | {"names": list(self.labelling.names)},
            "id_column": self.id_column,
            "records": [{"id": name, **record.to_json()} for name, record in self._by_id().items()],
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        """The history that `to_json` describes."""
        try:
            told, column = saved["labelling"], saved["id_column"]
            history = cls(
                records=tuple(Record.from_json(record) for record in saved["records"]),
                ids=None if column is None else tuple(record["id"] for record in saved["records"]),
                id_column=column,
                labelling=told and Labelling(**{**told, "names": tuple(told["names"])}),
                **{name: tuple(saved.get(name, ())) for name in _LISTS},
            )
            if {record.values.shape[1] for record in history.records} != {len(history.channels)}:
                raise ValueError("the records do not match the channels")
        except (KeyError, TypeError, ValueError) as error:
            raise TassError(f"The saved data is damaged ({error}). Fit and save it again.") from None
        return history

    @property
    def _states_only(self) -> bool:
        return not self.channels and not self.dropped

    def _by_id(self) -> dict[Any, Record]:
        return dict(zip(self.ids or (None,), self.records, strict=True))

    def _intake(self) -> Intake:
        return Intake(len(self.channels), self.labelling, self.exog_names, self.records[0].timeline, self._by_id())

    def _with(self, intake: Intake) -> Self:
        records = tuple(intake.records.values())
        ids = None if self.ids is None else tuple(intake.records)
        return self if records == self.records else replace(self, records=records, ids=ids)

    def _minding_codes(self, rows: Rows) -> Self:
        """This history, with a caution if its newest rows brought a code for a missing value."""
        found = []
        for i, name in enumerate(self.channels):
            ends = np.fmin.reduce(rows.values[:, i]), np.fmax.reduce(rows.values[:, i])
            if any(map(suspicions.is_usual_code, ends)):
                code = suspicions.suspected_code(np.concatenate([record.values[:, i] for record in self.records]))
                found += [] if code is None else [suspicions.code_caution(code, name)]
        return replace(self, cautions=tuple(dict.fromkeys([*self.cautions, *found]))) if found else self

    def _require_ids(self, rows: Rows | None) -> None:
        if rows is not None and self.ids is not None and rows.ids is None:
            raise TassError(f"The model has several records. Say which each row belongs to, in {self.id_column!r}.")

    def _read(self, new: Any, labels: Any, exog: Any, guess_log: bool = False) -> tuple[Rows | None, Rows | None, bool]:
        """New rows, labels that go by their own times, and whether the labels are a log."""
        new, told = frame_columns.as_pandas(new), self.labelling
        if labels is not None and (told is None or told.above is not None):
            source = "was fitted without labels" if told is None else "takes its labels from its threshold"
            raise TassError(f"The model {source}. Leave labels out, or fit again with them.")
        column = told.column if told else None
        if isinstance(new, pd.DataFrame) and isinstance(labels, str) and labels in map(str, new.columns):
            column, labels = labels, None
        if (isinstance(new, list | tuple) and not new) or getattr(new, "shape", ())[:1] == (0,):
            new = None
        if self._states_only and labels is None and not self._has_rows(new, column):
            new, labels = None, new
        rows = None if new is None else self._rows(new, column, exog)
        logged = bool(told and told.logged)
        if told is None or labels is None:
            guessed = guess_log and self._states_only and rows is not None and state_logs.is_log(rows, False)
            return rows, None, self._states_only and (logged or guessed) and getattr(rows, "labels", None) is not None
        late, intervals = states_of(labels, column, self.id_column, told.names)
        if not len(late):
            return rows, None, False
        logged = logged or intervals or (guess_log and self._states_only and state_logs.is_log(late, False))
        if rows is None:
            return (late, None, logged) if self._states_only else (None, late, logged)
        if not intervals and (in_order := lined_up(rows, late)) is not None:
            return replace(rows, labels=in_order), None, False
        return rows, late, logged

    def _has_rows(self, new: Any, column: str | None) -> bool:
        """Whether new data for a model of states is a frame to be read by its columns' names."""
        if not isinstance(new, pd.DataFrame) or state_logs.interval_columns(new):
            return isinstance(new, History)
        names = set(map(str, new.columns))
        return column in names or names <= {self.id_column}

    def _rows(self, new: Any, column: str | None, exog: Any) -> Rows | None:
        if isinstance(new, History):
            rows = new._as_rows()
        else:
            rows = rows_of(new, "The new data", column, self.id_column, self.channels)
        if not self.channels:
            rows = replace(rows, values=rows.values[:, :0])
        if exog is not None and not self.exog_names:
            raise TassError("The model has no covariates. Leave exog out, or fit again with it.")
        if not len(rows):
            return None
        return rows if exog is None else rows.with_exog(exog, self.exog_names)[0]

    def _as_rows(self) -> Rows:
        records, told = self.records, self.labelling
        indexes = [record.timeline.index for record in records]
        times = None if records[0].timeline.grid == POSITIONS else indexes[0].append(indexes[1:])
        labels = None if told is None else told.decode(np.concatenate([record.labels for record in records]))
        ids = None if self.ids is None else np.repeat(np.array(self.ids, object), list(map(len, records)))
        exog = np.concatenate([record.exog for record in records]) if self.exog_names else None
        return Rows(np.concatenate([record.values for record in records]), self.channels, times, labels, ids, exog)


_LISTS = ("channels", "exog_names", "notes", "cautions", "dropped")


def as_history(
    data: Any,
    *,
    labels: Any = None,
    above: float | None = None,
    shortest_spell: int = 1,
    id: Any = None,
    exog: Any = None,
    step: Any = None,
    until: Any = None,
) -> History:
    """Check values, labels or both, and put each record on a regular timeline."""
    if isinstance(data, History):
        if all(given is None for given in (labels, above, id, exog, step, until)):
            return data
        data, id = data._as_rows(), data.id_column
    return History(**first_fields(data, labels, above, shortest_spell, id, exog, step, until))
