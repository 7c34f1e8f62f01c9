"""The reading of a file that has values: its channels, with any labels, covariates and records."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files.axis import Axis, without_padding
from tass_jax._io.files.carried import Carried
from tass_jax._io.files.column_values import ColumnValues, censoring, checked_values
from tass_jax._io.files.description import describe, suggest_resampling
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.long_tables import checked_ids, id_name
from tass_jax._io.files.outcome import FileContents, as_panel, flag_for, settle
from tass_jax._io.files.timed_table import Timed
from tass_jax._time.spacing import coordinates
from tass_jax._time.timeline import Timeline


@dataclass
class _Columns:
    """Columns by name, from which each record's rows are gathered."""

    read: Timed
    channels: dict[str, ColumnValues]
    covariates: dict[str, ColumnValues]
    labels: pd.Series | None
    carried: dict[str, np.ndarray]
    notes: list[str]
    flag: str | None  # the column that says which records ended
    finals: list[Any] = field(default_factory=list)  # the labels in which records seem to end
    totals: dict[str, Any] = field(default_factory=dict)

    def record(self, name: str, rows: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame, Timeline | None]:
        """One record's channels and labels, its covariates, and its timeline."""
        times, options = self.read.times, self.read.options
        axis, parts = Axis(pd.RangeIndex(len(rows)) if isinstance(times, pd.RangeIndex) else times[rows], options), []
        for channel, column in self.channels.items():
            key, values = f"{name}/{channel}", column.values[rows]
            parts += axis.channels(values, channel, options.totals.get(key))
            if options.difference:
                self.totals[key] = axis.last_total(values, options.totals.get(key))
        frame = pd.concat(parts, axis=1)
        timeline = axis.timeline_of(frame.index)
        if self.read.table.padded:
            frame = without_padding(frame)
            timeline = Timeline.infer(frame.index)[0] if timeline and len(frame) > 2 else None
        if self.labels is not None:
            frame[self.labels.name] = axis.labels(self.labels.to_numpy()[rows], frame.index)
        for name, cells in self.carried.items():
            frame[name] = (axis.labels if cells.dtype == object else axis.covariate)(cells[rows], frame.index)
            frame = axis.with_ending(frame, name, cells[rows], None) if name == self.flag else frame
        if self.labels is not None:
            frame = axis.with_ending(frame, str(self.labels.name), self.labels.to_numpy()[rows], self.finals)
        exog = {name: axis.covariate(column.values[rows], frame.index) for name, column in self.covariates.items()}
        self.notes += axis.notes
        return frame, pd.DataFrame(exog, frame.index), timeline

    def panel(self, ids: np.ndarray, id_column: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Every record's channels and labels under one another, and their covariates."""
        frames, exogs = [], []
        if self.labels is not None and self.read.options.resample is not None:
            order = np.argsort(coordinates(self.read.times), kind="stable")
            self.finals = _seldom_left(self.labels.iloc[order].dropna(), pd.Series(ids))
        for name, rows in pd.Series(ids).groupby(ids, sort=False).indices.items():
            try:
                frame, exog, _ = self.record(name, rows)
            except TassError as error:
                raise TassError(f"In the record {name!r}: {error}") from None
            frames.append(frame.assign(**{id_column: name}))
            exogs.append(exog)
        stacked = as_panel(pd.concat(frames), isinstance(self.read.times, pd.RangeIndex))
        return stacked, pd.concat(exogs).set_axis(stacked.index)


def _seldom_left(labels: pd.Series, ids: pd.Series) -> list[Any]:
    """The labels that more records end in than leave. They are in time order, and indexed as the ids are."""
    following = labels.groupby(ids).shift(-1)
    ends, leavings = labels[following.isna()], labels[following.notna() & (following != labels)]
    balance = ends.value_counts().sub(leavings.value_counts(), fill_value=0)
    return balance.index[balance > 0].tolist()


def read_channels(
    read: Timed, columns: list[int], covariates: list[int], label: int | None, ids: list[int], carried: Carried
) -> FileContents:
    """The values in these columns."""
    table, options = read.table, read.options
    values = {c: checked_values(table, c, options) for c in (*columns, *covariates)}
    names = [table.name(c) for c in columns]
    channels = {
        name if names.count(name) == 1 else f"column {c + 1}": values[c] for name, c in zip(names, columns, strict=True)
    }
    labels = None if label is None else pd.Series(read_labels(table, label, options), None, object, table.name(label))
    notes = [*table.notes, *read.notes, *(note for column in values.values() for note in column.notes)]
    gathered = _Columns(
        read,
        channels,
        {table.name(c): values[c] for c in covariates},
        labels,
        carried.cells(table, options),
        notes,
        next(map(table.name, carried.ended), None),
    )
    roles = {} if label is None else {"labels": table.name(label)}
    if (every_id := checked_ids(table, ids)) is None:
        frame, exog, timeline = gathered.record("", np.arange(len(table.lines)))
    else:
        roles["id"], timeline = id_name(table, ids), None
        frame, exog = gathered.panel(every_id, roles["id"])
    arguments = {"series": frame if frame.shape[1] > 1 else frame.iloc[:, 0], **roles} | carried.arguments(
        table, options
    )
    arguments |= censoring(channels, options, notes)
    if covariates:
        arguments["exog"] = exog
    if isinstance(read.times, pd.RangeIndex) and table.lines[-1] - table.lines[0] >= len(table.lines):
        notes.append("Blank lines between the rows are skipped. Write NA where a value is missing.")
    records = frame[roles["id"]].nunique() if ids else 0
    shown = frame.drop(columns=[*roles.values(), *gathered.carried])
    if carried.drivers and timeline:  # the last rows, which hold only drivers, are a plan and no gap
        filled = np.flatnonzero(frame.drop(columns=list(gathered.carried)).notna().any(axis=1))
        timeline = timeline.head(int(timeline.place(frame.index[filled[-1:]])[0]) + 1) if filled.size else timeline
    description = describe(shown, timeline, options, records)
    settled = replace(
        settle(options, table, label),
        column=tuple(flag_for(table, c) for c in columns),
        decimal=next((column.decimal for column in values.values() if column.decimal), options.decimal),
        units=options.units | {table.name(c): column.unit for c, column in values.items() if column.unit is not None},
        limits=options.limits | {table.name(c): values[c].limits for c in columns if values[c].limits},
        totals=options.totals | gathered.totals,
    )
    return FileContents(arguments, description, (*dict.fromkeys(notes), *suggest_resampling(timeline)), settled)
