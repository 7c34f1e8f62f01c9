"""Take in rows and labels, for the first records of a history and for all that follow."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, placing, state_logs
from tass_jax._data.covariates import is_unlabelled
from tass_jax._data.record import Record
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.rows import Rows, label_rows
from tass_jax._data.time.calendars import show_time
from tass_jax._data.time.event_steps import step_at_or_after
from tass_jax._data.time.timeline import POSITIONS, Timeline
from tass_jax._errors import TassError


def states_of(labels: Any, column: str | None, id_column: str | None, names: tuple[Any, ...] = ()) -> tuple[Rows, bool]:
    """Labels that came apart from any values, and whether they were a table of intervals."""
    labels = frame_columns.as_pandas(labels)
    if state_logs.interval_columns(labels) and len(labels):
        return state_logs.interval_rows(labels, column, id_column, names), True
    return label_rows(labels, id_column), False


@dataclass
class Intake:
    """Records by their ids while they are being filled. The id of a lone record is None."""

    channels: int
    labelling: Labelling | None
    exog_names: tuple[str, ...]
    model: Timeline | None = None  # new records take its step
    records: dict[Any, Record] = field(default_factory=dict)
    lost_spells: int = 0

    def add(self, rows: Rows, *, logged: bool = False, until: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Write rows to their records. Returns the record's number and the position of each row."""
        numbers = {name: number for number, name in enumerate(self.records)}
        where = np.empty((2, len(rows)), np.int64)
        for name, source, part in rows.by_id():
            name = self._known_as(name)
            try:
                where[1, source] = self._add_log(name, part, until) if logged else self._add_rows(name, part)
            except TassError as error:
                raise (error if name is None else TassError(f"In the record {name!r}: {error}")) from None
            where[0, source] = numbers.setdefault(name, len(numbers))
        return where[0], where[1]

    def add_labels(self, labels: Rows, *, logged: bool, until: Any = None, grow: bool = False) -> None:
        """Write labels by their own times. Unless `grow`, those outside the records are ignored."""
        for name, _, part in labels.by_id():
            record = self.records.get(name := self._known_as(name))
            if record is None:
                raise TassError(f"The labels do not line up with the values: no record has the id {name!r}.")
            timeline, times = record.timeline, part.times
            if times is None or (is_unlabelled(times) and timeline.comparable(times) is None):
                if len(part) != len(record):
                    raise _misaligned(f"there are {len(part):,} labels with no times for {len(record):,} steps")
                part = replace(part, times=timeline.index)
            elif timeline.comparable(times) is None:
                raise _misaligned(f"they start at {show_time(times[0])}, and the values run from {timeline.extent}")
            if logged:
                part = state_logs.on_steps(part, timeline, until)[0]
            assert part.times is not None
            nearest = timeline.grid.nearest(timeline.comparable(part.times)) if len(part) else np.empty(0)
            inside = np.flatnonzero((nearest >= 0) & ((nearest < len(record)) | grow))
            if not inside.size:
                raise _misaligned(f"none of them lies within {timeline.extent}")
            part = part.take(inside)
            try:
                positions = placing.next_positions(record, part, None)[1] if grow else timeline.place(part.times)
                positions = timeline.place(part.times) if is_unlabelled(part.times) else positions
            except TassError as error:
                raise TassError(f"The labels do not line up with the values. {error}") from None
            if len(np.unique(positions)) < len(positions):
                raise _misaligned("some of their times are doubled")
            self.records[name] = placing.written(record, part, timeline, positions, self.labelling, self.exog_names)

    def hold(self, until: Any) -> None:
        """Let each record's last state hold until then."""
        for name, record in self.records.items():
            last = Rows(np.empty((1, 0)), (), record.timeline.times(len(record) - 1), self._last_state(record))
            self._add_log(name, last, until)

    def _known_as(self, name: Any) -> Any:
        """The id under which a record is held: a file may give as text what was a number, or the reverse."""
        if name in self.records or name is None:
            return name
        number = int(name) if isinstance(name, str) and name.isdecimal() and str(int(name)) == name else None
        return next((twin for twin in (str(name), number) if twin is not None and twin in self.records), name)

    def _add_rows(self, name: Any, rows: Rows) -> np.ndarray:
        if (record := self.records.get(name)) is not None:
            timeline, positions = placing.next_positions(record, rows, self.labelling)
        else:
            timeline, positions = self._start(rows)
            record = self._empty(timeline)
        self.records[name] = placing.written(record, rows, timeline, positions, self.labelling, self.exog_names)
        return positions

    def _start(self, rows: Rows) -> tuple[Timeline, np.ndarray]:
        if self.model is None or (rows.times is None and not self.model.dated):
            return placing.first_positions(rows.times, len(rows))
        if rows.times is None:
            raise TassError("It has no dates, and the other records have. Index it by its dates.")
        if self.model.grid == POSITIONS and self.model.comparable(rows.times) is None:
            return placing.first_positions(None, len(rows))
        try:
            return placing.positions_like(self.model, rows.times)
        except TassError as error:
            placing.first_positions(rows.times, len(rows))  # a fault of its own comes first
            raise TassError(f"All records need the same step, one {self.model.unit}. {error}") from None

    def _add_log(self, name: Any, rows: Rows, until: Any) -> np.ndarray:
        record = self.records.get(name)
        if record is not None and (rows.times is None or is_unlabelled(rows.times)):
            return self._add_rows(name, replace(rows, times=None))
        assert self.model is not None
        if rows.times is None or self.model.comparable(rows.times) is None:
            raise TassError(f"The states need times like the model's, such as {show_time(self.model.times(0)[0])}.")
        if record is None:
            first = step_at_or_after(self.model.grid, self.model.comparable(rows.times)).min()
            record = self._empty(self.model.restarted(self.model.times(first)))
        before = self._last_state(record)[0] if len(record) else None
        steps, placed = state_logs.on_steps(rows, record.timeline, until, before)
        self.lost_spells += state_logs.lost_spells(rows, placed)
        positions = record.timeline.grid.nearest(steps.times)
        self.records[name] = placing.written(record, steps, record.timeline, positions, self.labelling, self.exog_names)
        return placed

    def _last_state(self, record: Record) -> np.ndarray:
        assert self.labelling is not None
        assert record.labels is not None
        return self.labelling.decode(record.labels[-1:])

    def _empty(self, timeline: Timeline) -> Record:
        return placing.empty_record(timeline, self.channels, self.labelling is not None, len(self.exog_names))


def shared_step(rows: Rows) -> Timeline | None:
    """The timeline whose step the records of a panel share: the finest of its longest few."""
    if rows.ids is None or rows.times is None:
        return None
    found = []
    for name, _, part in sorted(rows.by_id(), key=lambda group: -len(group[1]))[:5]:
        try:
            found.append(placing.first_positions(part.times, len(part))[0])
            placing.positions_like(found[0], pd.Index(part.times))
        except TassError as error:
            if not found:
                raise TassError(f"In the record {name!r}: {error}") from None
            found.reverse()
    return found[0]


def refuse_coarser(rows: Rows, positions: np.ndarray, model: Timeline) -> None:
    """Refuse a new record that has a row only every few steps."""
    for name, source, _ in rows.by_id():
        gaps = np.diff(np.sort(positions[source]))
        if len(gaps) >= 4 and gaps.min() > 1:
            which = "the new record" if name is None else f"the record {name!r}"
            raise TassError(
                f"All records need the same step, one {model.unit}, but {which} has a row every "
                f"{model.span(gaps.min())}. Resample each record to one step."
            )


def _misaligned(reason: str) -> TassError:
    return TassError(f"The labels do not line up with the values: {reason}. Give them the index that the values have.")
