"""Take in rows and labels, for the first records of a history and for all that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import logs, placing, plans
from tass_jax._data.drivers import Driver, carried_on, columns_of, driver_numbers, hole_error, names_of, refuse_holes
from tass_jax._data.record import UNKNOWN, Record, where
from tass_jax._data.regime_definition import ENDED, RUNNING, Labelling
from tass_jax._data.regime_order import refuse_after_final
from tass_jax._data.rows import Rows, known_as
from tass_jax._errors import TassError
from tass_jax._limits import LIMITS, check_limit
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.spelling import as_truth
from tass_jax._time.calendars import show_time
from tass_jax._time.event_steps import step_at_or_after
from tass_jax._time.spacing import coordinates
from tass_jax._time.timeline import POSITIONS, Timeline


def with_inputs(rows: Rows, drivers: Sequence[Driver], ended: bool | str) -> Rows:
    """The rows, with the columns that were set aside read as drivers and as endings."""
    flags = None
    if isinstance(ended, str) and ended in rows.aside and (flags := as_truth(rows.aside[ended])) is None:
        raise TassError(
            f"The column {ended!r} must say whether a record ended, as true or false, 1 or 0, or yes or no, but it "
            f"holds {rows.aside[ended].dropna().unique()[:4].tolist()}. If these are states, pass it as labels=."
        )
    return replace(rows, drivers=driver_numbers(drivers, rows.aside), ended=flags) if rows.aside else rows


@dataclass
class Intake:
    """Records by their ids while they are being filled. The id of a lone record is None."""

    channels: int
    labelling: Labelling | None
    exog_names: tuple[str, ...]
    model: Timeline | None = None  # new records take its step
    records: dict[Any, Record] = field(default_factory=dict)
    drivers: tuple[Driver, ...] = ()
    revise: bool = False
    planning: bool = True  # whether last rows that hold only drivers are the plan
    layout: str | None = None  # of the log that is being added
    lost_spells: int = 0

    def __post_init__(self) -> None:
        self._before, self._driven = dict(self.records), set[Any]()

    def add(self, rows: Rows, *, logged: bool = False, until: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Write rows to their records. Returns the record's number and the position of each row."""
        numbers = {name: number for number, name in enumerate(self.records)}
        places, steps = np.empty((2, len(rows)), np.int64), 0
        if rows.ids is not None and len(rows) > LIMITS["records"].most:
            check_limit("records", len(pd.unique(rows.ids)))
        if rows.labels is not None and self.labelling is not None and self.labelling.is_given and not logged:
            rows = replace(rows, codes=self.labelling.encode(rows.labels))
        for name, source, part in rows.by_id():
            name = known_as(name, self.records)
            try:
                places[1, source] = self._add_log(name, part, until) if logged else self._add_rows(name, part)
            except TassError as error:
                raise (error if name is None else TassError(f"In the record {name!r}: {error}")) from None
            places[0, source] = numbers.setdefault(name, len(numbers))
            check_limit("rows", steps := steps + len(self.records[name]))
        return places[0], places[1]

    def add_labels(self, labels: Rows, *, logged: bool, until: Any = None, grow: bool = False) -> None:
        """Write labels by their own times. Unless `grow`, those outside the records are ignored."""
        for name, _, part in labels.by_id():
            record = self.records.get(name := known_as(name, self.records))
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
                part = logs.on_steps(part, timeline, self._until(record, part, until), layout=self.layout)[0]
            assert part.times is not None
            nearest = timeline.grid.nearest(timeline.comparable(part.times)) if len(part) else np.empty(0)
            inside = np.flatnonzero((nearest >= 0) & ((nearest < len(record)) | grow))
            if not inside.size:
                raise _misaligned(f"none of them lies within {timeline.extent}")
            part = part.take(inside)
            try:
                positions = (
                    placing.next_positions(record, part, None, self.revise)[1] if grow else timeline.place(part.times)
                )
                positions = timeline.place(part.times) if is_unlabelled(part.times) else positions
            except TassError as error:
                raise TassError(f"The labels do not line up with the values. {error}") from None
            if len(np.unique(positions)) < len(positions):
                raise _misaligned("some of their times are doubled")
            self.records[name] = self._written(record, part, timeline, positions)

    def hold(self, until: Any) -> None:
        """Let each record's last state hold until then, unless the record has ended."""
        assert self.labelling is not None
        steps = 0
        for name, record in self.records.items():
            if not self.labelling.has_ended(record):
                last = Rows(np.empty((1, 0)), (), record.timeline.times(len(record) - 1), self._last_state(record))
                self._add_log(name, last, until)
            check_limit("rows", steps := steps + len(self.records[name]))

    def relabel(self, labelling: Labelling) -> None:
        """Go over to the codes of another labelling."""
        assert self.labelling is not None
        table, self.labelling = labelling.recoding(self.labelling), labelling
        if table[:-1].tolist() != list(range(len(table) - 1)):
            self.records = {name: replace(one, labels=table[one.labels]) for name, one in self.records.items()}

    def finished(self) -> dict[Any, Record]:
        """The records, with their plans split off and drivers at every step."""
        told = self.labelling
        by_ending = told is not None and told.ended
        for name, record in self.records.items():
            if record is (before := self._before.get(name)):
                continue
            if name in self._driven and self.planning and (self.channels or not by_ending):
                record = plans.split_off(
                    record, len(before or ()), name, self.drivers, RUNNING if by_ending else UNKNOWN
                )
            self.records[name] = record = carried_on(record, name, self.drivers) if self.drivers else record
            if told is not None:
                refuse_after_final(told, name, record)
        return self.records

    def _written(self, record: Record, rows: Rows, timeline: Timeline, positions: np.ndarray) -> Record:
        return placing.written(record, rows, timeline, positions, self.labelling, self.exog_names, self.revise)

    def _add_rows(self, name: Any, rows: Rows) -> np.ndarray:
        if (record := self.records.get(name)) is not None:
            timeline, positions = placing.next_positions(record, rows, self.labelling, self.revise)
        else:
            timeline, positions = self._start(rows)
            record = self._empty(timeline)
        record = self._written(record, rows, timeline, positions)
        if self.drivers:
            refuse_holes(record, rows, positions, self.drivers)
            self._driven |= set() if rows.drivers is None else {name}
        if rows.ended is not None and (flags := rows.ended[np.argsort(positions)] == 1).any():
            record = self._ended(record, flags, np.sort(positions))
        self.records[name] = record
        return positions

    def _ended(self, record: Record, flags: np.ndarray, positions: np.ndarray) -> Record:
        """The record with one more step, in which it has ended."""
        assert self.labelling is not None
        if not flags.all() and flags[:-1].any():
            raise TassError(
                f"{self.labelling.ended!r} says that it ended {where(record, positions[flags.argmax()])}, but it has "
                "later rows. Remove those, or mark only its last row, or all its rows."
            )
        last = Rows(np.empty((1, 0)), labels=self.labelling.decode(np.array([ENDED])))
        return self._written(record, last, record.timeline, positions[-1:] + 1)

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
        model = self.model if record is None else record.timeline
        assert model is not None
        if rows.times is None or model.comparable(rows.times) is None:
            raise TassError(f"The states need times like the model's, such as {show_time(model.times(0)[0])}.")
        if record is None:
            record = self._empty(logs.first_timeline(model, rows, self.layout))
        before, planned = self._last_state(record)[0] if len(record) else None, rows
        if rows.drivers is not None and self.planning and pd.notna(rows.labels).any():
            moments = coordinates(rows.times)
            rows = rows.take(np.flatnonzero(moments <= moments[pd.notna(rows.labels)].max()))
        steps, placed = logs.on_steps(rows, record.timeline, self._until(record, rows, until), before, self.layout)
        self.lost_spells += logs.lost_spells(rows, placed)
        positions = record.timeline.grid.nearest(steps.times)
        grown = self._written(record, replace(steps, drivers=None), record.timeline, positions)
        if planned.drivers is not None:
            placed = step_at_or_after(record.timeline.grid, record.timeline.comparable(planned.times))
            grown = self._with_logged_drivers(grown, planned.drivers, placed, 0 if self.revise else len(record))
        self.records[name] = grown
        return placed

    def _with_logged_drivers(self, record: Record, given: np.ndarray, placed: np.ndarray, known: int) -> Record:
        """An entry's drivers hold from the step after it, so that they cannot give its own change away."""
        if np.isnan(given).any():
            row, column = np.argwhere(np.isnan(given))[0]
            raise hole_error(columns_of(self.drivers)[column], where(record, placed[row]))
        order, begin = np.argsort(placed, kind="stable"), max(known, placed.min() + (placed.min() > 0 or known > 0))
        check_limit("log", int(placed.max()))
        steps = np.arange(begin, max(len(record), placed.max() + 2))
        held = given[order][np.maximum(np.searchsorted(placed[order], steps) - 1, 0)]
        drivers = np.vstack([np.asarray(record.drivers)[:begin], held])
        return replace(
            record,
            drivers=drivers[: len(record)],
            plan=drivers[len(record) :] if len(drivers) > len(record) else record.plan,
        )

    def _until(self, record: Record, log: Rows, until: Any) -> Any:
        """Up to when a log's last state holds: no further if it is final, and in a revision to the record's end."""
        assert self.labelling is not None
        assert log.labels is not None
        latest = np.argsort(coordinates(log.times), kind="stable")[-1:]
        if self.revise and len(record) and until is None:
            position = step_at_or_after(record.timeline.grid, record.timeline.comparable(log.times)).max()
            return record.timeline.times(len(record) - 1)[0] if position < len(record) - 1 else None
        return None if until is None or self.labelling.encode(log.labels[latest])[0] in self.labelling.final else until

    def _last_state(self, record: Record) -> np.ndarray:
        assert self.labelling is not None
        assert record.labels is not None
        return self.labelling.decode(record.labels[-1:])

    def _empty(self, timeline: Timeline) -> Record:
        return placing.empty_record(
            timeline, self.channels, self.labelling is not None, len(self.exog_names), len(names_of(self.drivers))
        )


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
    for name, source, _ in replace(rows, times=None).by_id():
        gaps = np.diff(np.sort(positions[source]))
        if len(gaps) >= 4 and gaps.min() > 1:
            which = "the new record" if name is None else f"the record {name!r}"
            raise TassError(
                f"All records need the same step, one {model.unit}, but {which} has a row every "
                f"{model.span(gaps.min())}. Resample each record to one step."
            )


def _misaligned(reason: str) -> TassError:
    return TassError(f"The labels do not line up with the values: {reason}. Give them the index that the values have.")
