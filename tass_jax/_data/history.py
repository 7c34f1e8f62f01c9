"""All that a model has seen: one or more records of channels, labels, covariates and drivers."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, logs, plans
from tass_jax._data.data_options import DataOptions
from tass_jax._data.drivers import Driver, names_of
from tass_jax._data.first_intake import first_fields
from tass_jax._data.idle_channels import useful_channels
from tass_jax._data.intake import Intake, refuse_coarser, with_inputs
from tass_jax._data.record import UNKNOWN, EndToEnd, Record, end_to_end
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.regime_order import arranged
from tass_jax._data.rows import Rows, label_rows, lined_up, rows_of
from tass_jax._data.stray_labels import without_breaks
from tass_jax._errors import TassError
from tass_jax._tables import suspicions
from tass_jax._time.calendars import show_time
from tass_jax._time.timeline import POSITIONS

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
    drivers: tuple[Driver, ...] = ()
    from_start: bool = False  # whether a record's first spell begins at its first row

    @property
    def driver_names(self) -> tuple[str, ...]:
        """The name of each column of a record's `drivers`."""
        return names_of(self.drivers)

    @property
    def driver_columns(self) -> tuple[str, ...]:
        """The user's columns that the drivers come from."""
        return tuple(driver.column for driver in self.drivers)

    @property
    def has_ended(self) -> np.ndarray:
        """For each record, whether it has reached a final regime."""
        return np.array([self.labelling is not None and self.labelling.has_ended(one) for one in self.records])

    def end_to_end(self) -> EndToEnd:
        """All records as one set of arrays."""
        return end_to_end(self.records)

    def given(self, plan: Any) -> Self:
        """This history with the drivers of the steps to come: one plan for all records, or plans by id."""
        if not self.drivers:
            raise TassError("The model has no drivers, so it takes no plan. Fit it with drivers=.")
        going = {name: one for (name, one), over in zip(self._by_id().items(), self.has_ended, strict=True) if not over}
        planned = plans.with_plans(self._by_id(), going, plan, self.drivers, self.id_column)
        return replace(self, records=tuple(planned.values()))

    def extend(
        self, new: Any, *, labels: Any = None, exog: Any = None, until: Any = None, revise: bool = False
    ) -> Self:
        """This history with new rows, and with labels for rows that it holds. Itself if nothing is new.

        With `revise`, rows and labels replace those held for the same steps.
        """
        new, labels, log = self._take_log(new, labels, until)
        intake = self._intake(log, revise=revise)
        rows, late, logged = self._read(new, labels, exog, log)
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
        if logged and extended is not self:
            extended = extended._minding_breaks(self)
        if extended is self:
            return self
        given = [part.labels for part in (rows, late) if part is not None and part.labels is not None]
        if given and self.labelling is not None and self.labelling.is_given:
            extended = extended._noting(self.labelling.spelling_notes(np.concatenate(given)))
        return extended if rows is None else extended._minding_codes(rows)

    def continued(self, later: Any, *, exog: Any = None) -> tuple[Self, np.ndarray, np.ndarray]:
        """This history with later rows, and the number of the record and the position at which each row landed."""
        later, column, log = self._take_log(later)
        if log is not None and not log.by_row:
            raise TassError("The table has no one row for each origin. Pass the states, indexed by distinct times.")
        intake = self._intake(log, planning=False)
        rows, _, logged = self._read(later, column, exog, log)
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
        new, column, log = self._take_log(new)
        rows, _, logged = self._read(new, column, exog, log)
        if rows is None:
            raise TassError("The series is empty. Pass one with values in it.")
        model = self.records[0].timeline
        same_kind = rows.times is not None and model.grid != POSITIONS and model.comparable(rows.times) is not None
        same_kind = same_kind and not frame_columns.is_row_numbers(rows.times)
        logged = logged and (same_kind or model.grid == POSITIONS) and rows.times is not None
        intake = self._intake(log, model=model if same_kind or logged else None, records={})
        positions = intake.add(rows, logged=logged)[1]
        if same_kind and not logged:
            refuse_coarser(rows, positions, model)
        ids, id_column = (None, None) if rows.ids is None else (tuple(intake.records), self.id_column)
        records = tuple(intake.finished().values())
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

    def relabelled(self, labelling: Labelling) -> Self:
        """This history in the codes of another labelling."""
        intake = self._intake()
        intake.relabel(labelling)
        return replace(self, records=tuple(intake.finished().values()), labelling=labelling)

    def understood_from(self, past: "History") -> Self:
        """This history, with the channels, the labels and their order that a part of it alone would give.

        A label that the part lacks is unknown.
        """
        told, rows = self.labelling, past.end_to_end()
        kept = useful_channels(rows.values, self.channels, told is not None)[0]
        whole, part = self._intake(), past._intake()
        if told is not None and told.is_given:
            seen = Labelling.of_labels(told.decode(rows.labels), told.column, told.logged, tuple(map(str, told.names)))
            part.relabel(then := replace(told, names=seen.names))
            final = [told.names[j] for j in told.final if told.names[j] in then.names]
            whole.relabel(arranged(then, part.records, *(() if told.inferred else (told.order, final)))[0])
        if told is not None:
            told.check_spells([np.asarray(record.labels) for record in past.records], self.from_start)
        records = tuple(replace(record, values=record.values[:, kept]) for record in whole.records.values())
        channels = tuple(self.channels[c] for c in kept)
        return replace(self, records=records, channels=channels, labelling=whole.labelling, notes=(), cautions=())

    def to_json(self) -> dict[str, Any]:
        """A dictionary that `json.dumps` takes."""
        return {
            **{name: list(getattr(self, name)) for name in _LISTS},
            "labelling": self.labelling and _as_json(asdict(self.labelling)),
            "drivers": [_as_json(asdict(driver)) for driver in self.drivers],
            "from_start": self.from_start,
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
                labelling=told and Labelling(**_with_tuples(told)),
                drivers=tuple(Driver(**_with_tuples(driver)) for driver in saved.get("drivers", ())),
                from_start=bool(saved.get("from_start")),
                **{name: tuple(saved.get(name, ())) for name in _LISTS},
            )
            if {record.values.shape[1] for record in history.records} != {len(history.channels)}:
                raise ValueError("the records do not match the channels")
            if {0 if r.drivers is None else r.drivers.shape[1] for r in history.records} != {len(history.driver_names)}:
                raise ValueError("the records do not match the drivers")
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise TassError(f"The saved data is damaged ({error}). Fit and save it again.") from None
        return history

    @property
    def _states_only(self) -> bool:
        return not self.channels and not self.dropped and not (self.labelling and self.labelling.ended)

    def _by_id(self) -> dict[Any, Record]:
        return dict(zip(self.ids or (None,), self.records, strict=True))

    @property
    def _aside(self) -> tuple[str, ...]:
        ended = self.labelling and self.labelling.ended
        return self.driver_columns + ((ended,) if isinstance(ended, str) else ())

    def _take_log(self, new: Any, labels: Any = None, until: Any = None) -> tuple[Any, Any, logs.Log | None]:
        if (told := self.labelling) is None or told.threshold is not None:
            return new, labels, None
        known = logs.Known(told.layout, told.names, told.column, self.records[0].timeline, not self._states_only)
        return logs.take(new, labels, self.id_column, keep=self._aside, until=until, known=known)

    def _intake(self, log: logs.Log | None = None, **how: Any) -> Intake:
        layout = log.layout if log else self.labelling and self.labelling.layout
        usual: dict[str, Any] = {"model": self.records[0].timeline, "records": self._by_id(), "layout": layout}
        return Intake(len(self.channels), self.labelling, self.exog_names, drivers=self.drivers, **usual | how)

    def _with(self, intake: Intake) -> Self:
        records = tuple(intake.finished().values())
        ids = None if self.ids is None else tuple(intake.records)
        return self if records == self.records else replace(self, records=records, ids=ids)

    def _noting(self, notes: list[str]) -> Self:
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    def _minding_breaks(self, before: Self) -> Self:
        """This history, unknown through any break in its log. `before` itself if all that is new is such a break."""
        assert self.labelling is not None
        records, notes = without_breaks(self.labelling, self._by_id())
        if not notes:
            return self
        mended = replace(self, records=tuple(records.values()))
        return before if mended.to_json() == before.to_json() else mended._noting(notes)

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

    def _read(self, new: Any, labels: Any, exog: Any, log: logs.Log | None) -> tuple[Rows | None, Rows | None, bool]:
        """New rows, labels that go by their own times, and whether the labels are a log."""
        new, told = frame_columns.as_pandas(new), self.labelling
        if labels is not None and (told is None or told.threshold is not None):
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
        fresh_log = log is not None and log.layout != "steps"
        logged = fresh_log or bool(told and told.logged)
        if told is None or labels is None:
            return rows, None, self._states_only and logged and getattr(rows, "labels", None) is not None
        late = with_inputs(label_rows(labels, self.id_column, self._aside), self.drivers, told.ended)
        if not len(late):
            return rows, None, False
        if rows is None:
            return (late, None, logged) if self._states_only else (None, late, logged)
        if not fresh_log and (in_order := lined_up(rows, late)) is not None:
            return replace(rows, labels=in_order), None, False
        return rows, late, logged

    def _has_rows(self, new: Any, column: str | None) -> bool:
        """Whether new data for a model of states is a frame to be read by its columns' names."""
        if not isinstance(new, pd.DataFrame):
            return isinstance(new, History)
        names = set(map(str, new.columns))
        return column in names or names <= {self.id_column, *self._aside}

    def _rows(self, new: Any, column: str | None, exog: Any) -> Rows | None:
        if isinstance(new, History):
            rows = new._as_rows()
        else:
            rows = rows_of(new, "The new data", column, self.id_column, self.channels, self._aside)
            rows = with_inputs(rows, self.drivers, self.labelling.ended if self.labelling else False)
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
        rows = self.end_to_end()
        labels = None if told is None else told.decode(rows.labels)
        ids = None if self.ids is None else np.repeat(np.array(self.ids, object), list(map(len, records)))
        return Rows(rows.values, self.channels, times, labels, ids, rows.exog, drivers=rows.drivers)


_LISTS = ("channels", "exog_names", "notes", "cautions", "dropped")


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_json(part) for name, part in value.items()}
    return list(map(_as_json, value)) if isinstance(value, tuple) else value


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_tuples(part) for name, part in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def as_history(data: Any, **options: Any) -> History:
    """Check values, labels or both, and put each record on a regular timeline. `options` are `DataOptions`."""
    asked = DataOptions(**options)
    if isinstance(data, History):
        if asked.are_defaults:
            return data
        data, asked = data._as_rows(), replace(asked, id=data.id_column)
    return History(**first_fields(data, asked))
