"""Work out from a first call what its channels, labels, records and step are."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, logs
from tass_jax._data.data_options import DataOptions
from tass_jax._data.drivers import found_drivers
from tass_jax._data.future_columns import future_columns
from tass_jax._data.idle_channels import useful_channels
from tass_jax._data.intake import Intake, refuse_coarser, shared_step, with_inputs
from tass_jax._data.record import Record, end_to_end
from tass_jax._data.regime_definition import Labelling, keep_advice
from tass_jax._data.regime_order import arranged, known_spells, order_cautions
from tass_jax._data.rows import Rows, label_rows, lined_up, rows_of
from tass_jax._data.stray_labels import without_breaks, without_strays
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables import suspicions
from tass_jax._tables.spelling import distinct_labels, spelling_key


def first_fields(data: Any, asked: DataOptions) -> dict[str, Any]:
    """The fields of a new History."""
    guess = asked.above is None and asked.below is None and not asked.ended
    how = {"layout": asked.log, "step": asked.step, "until": asked.until}
    data, labels, log = logs.take(data, asked.labels, asked.id, keep=asked.aside, guess=guess, **how)
    layout = None if log is None or log.layout == "steps" else log.layout
    rows, apart, column = _take_apart(data, labels, asked.id, asked.aside, layout is not None)
    _check_rows(rows, asked, data, column, has_labels=labels is not None or rows.labels is not None)
    _check_log_options(asked, bool(rows.channels), log is not None, apart is not None)
    drivers, notes = found_drivers({name: rows.aside[name] for name in asked.drivers})
    rows = with_inputs(rows, drivers, asked.ended)
    rows = replace(rows, ended=np.ones(len(rows))) if asked.ended is True else rows

    given, logged = (
        (rows if apart is None else apart).labels,
        layout is not None or (apart is not None and asked.until is not None),
    )
    if log is not None:
        given, column, notes = np.append(np.asarray(given), np.asarray(log.implied)), log.column, [*log.notes, *notes]
    _check_kept(asked.keep, given, rows.channels)
    if (told := _labelling(asked, given, column, logged)) is not None:
        told = replace(told, layout=layout)
        notes += told.spelling_notes(given) if told.is_given and given is not None else []

    every, as_log = rows.channels, logged and not rows.channels and apart is None
    kept, left_out = useful_channels(rows.values, every, told is not None)
    if told is not None and told.threshold is not None and 0 not in kept:
        kept = [0]  # it passes no level, which `check_spells` will say
    rows = replace(rows, values=rows.values[:, kept], channels=tuple(every[i] for i in kept))
    if asked.exog is not None and not kept:
        raise TassError("Covariates shift the level of values, and there are none. Leave exog out.")
    rows, exog_names = (rows, ()) if asked.exog is None else rows.with_exog(asked.exog)

    model = log.timeline if log and as_log else shared_step(rows)
    intake = Intake(len(kept), told, exog_names, model, drivers=drivers, layout=layout)
    notes += left_out + _fill(intake, rows, apart, asked, as_log)
    records, told, channels = intake.finished(), intake.labelling, rows.channels
    from_start = bool(told and told.final) if asked.from_start is None else bool(asked.from_start)
    cautions = _id_cautions(rows) + _log_cautions(intake)
    if told is not None:
        records, breaks = without_breaks(told, records)
        told.check_spells([np.asarray(record.labels) for record in records.values()], from_start)
        records, channels, leaks = _without_future(records, channels, told, asked.keep)
        notes, cautions = notes + breaks, cautions + leaks + _label_cautions(told, records)
    if hours := next(iter(records.values())).timeline.timetable:
        notes.append(
            f"The rows keep the hours {hours}, so time is taken to pause outside them. To count the closed hours "
            "as missing values, use series.asfreq, or the command's --step."
        )
    return {
        "records": tuple(records.values()),
        "ids": None if asked.id is None else tuple(records),
        "id_column": asked.id,
        "channels": channels,
        "exog_names": exog_names,
        "labelling": told,
        "notes": tuple(notes),
        "cautions": tuple(cautions + _value_cautions(list(records.values()), channels, rows.times)),
        "dropped": tuple(name for name in every if name not in channels),
        "drivers": drivers,
        "from_start": from_start,
    }


def _fill(intake: Intake, rows: Rows, apart: Rows | None, asked: DataOptions, as_log: bool) -> list[str]:
    """Write the rows and labels to their records, and settle which labels are regimes, and in what order."""
    try:
        positions = intake.add(rows, logged=as_log)[1]
    except TassError:
        if intake.labelling is None and logs.is_numeric_log(rows):
            raise TassError(
                "The series has a row only where its value changes, like a log of states. Pass it as labels=."
            ) from None
        raise
    if intake.model is not None and not as_log:
        refuse_coarser(rows, positions, intake.model)
    told, until, notes = intake.labelling, asked.until, list[str]()
    if told is None or not told.is_given:
        return []
    if apart is not None:
        intake.add_labels(apart, logged=told.logged, until=until)
    told, notes = without_strays(told, intake.records, asked.final)
    intake.relabel(told)
    told, found = arranged(told, intake.records, asked.order, asked.final)
    intake.relabel(told)
    if until is None and as_log and told.final and intake.model is not None and intake.model.dated:
        until = pd.Index(rows.times).max()  # a case that is still open has lasted at least until the last entry
    if apart is None and until is not None:
        intake.hold(until)
    return notes + found


def _without_future(
    records: dict[Any, Record], channels: tuple[str | None, ...], told: Labelling, keep: tuple[str, ...]
) -> tuple[dict[Any, Record], tuple[str | None, ...], list[str]]:
    """The records and channels without those that were worked out from the future, and a warning on each."""
    found = future_columns(end_to_end(records.values()), channels, told.final) if channels else []
    found = [c for c in found if channels[c] not in (*keep, None) and (c or told.threshold is None)]
    if not found:
        return records, channels, []
    kept = [c for c in range(len(channels)) if c not in found]
    cautions = [
        f"The column {channels[c]!r} tells exactly when a change comes, as remaining life does, so it was worked out "
        f"from the future, and is left out. If it is truly known at each row, {keep_advice(channels[c])}"
        for c in found
    ]
    records = {name: replace(record, values=record.values[:, kept]) for name, record in records.items()}
    return records, tuple(channels[c] for c in kept), cautions


def _labelling(asked: DataOptions, labels: np.ndarray | None, column: str | None, logged: bool) -> Labelling | None:
    if asked.ended:
        return Labelling.of_endings(asked.ended)
    if labels is not None and asked.above is None and asked.below is None:
        return Labelling.of_labels(labels, column, logged, asked.keep)
    if asked.final is not None:
        raise TassError("final names labels, and there are none. Give labels= too, or say that records end by ended=.")
    side, level = ("above", asked.above) if asked.below is None else ("below", asked.below)
    told = None if level is None else Labelling.of_threshold(side, level, asked.shortest_spell)
    return replace(told, order="free") if told and asked.order == "free" else told


def _take_apart(
    data: Any, labels: Any, id_column: str | None, aside: tuple[str, ...], logged: bool
) -> tuple[Rows, Rows | None, str | None]:
    """The rows, labels that go by their own times, and the labels' column."""
    if labels is None:
        rows = data if isinstance(data, Rows) else rows_of(data, "The series", None, id_column, aside=aside)
        return rows, None, None
    if isinstance(labels, str | int):
        column = str(labels)
        if not isinstance(data, pd.DataFrame) or column not in map(str, data.columns):
            found = f"the columns are {list(data.columns[:12])}" if isinstance(data, pd.DataFrame) else "it is no table"
            raise TassError(f"The data has no column {column!r}: {found}. Name one, or pass the labels themselves.")
        return rows_of(data, "The series", column, id_column, aside=aside), None, column
    name = str(labels.name) if isinstance(labels, pd.Series) and labels.name is not None else None
    states = label_rows(labels, id_column, aside)
    if data is None:
        return states, None, name
    among = isinstance(data, pd.DataFrame) and name in data.columns and data[name].equals(labels)
    rows = (
        data if isinstance(data, Rows) else rows_of(data, "The series", name if among else None, id_column, aside=aside)
    )
    name = None if name in rows.channels else name
    if not logged and len(rows) and (in_order := lined_up(rows, states)) is not None:
        return replace(rows, labels=in_order), None, name
    return rows, states, name


def _check_rows(rows: Rows, asked: DataOptions, data: Any, column: str | None, has_labels: bool) -> None:
    if absent := [name for name in asked.aside if name not in rows.aside or name == column]:
        found = f"the columns are {list(data.columns[:12])}" if isinstance(data, pd.DataFrame) else "it is no table"
        raise TassError(
            f"{'drivers' if absent[0] in asked.drivers else 'ended'} names {absent[0]!r}, which must be a column of "
            f"the data, other than its labels, ids and times: {found}."
        )
    check_limit("channels", len(rows.channels))
    labelled = has_labels or asked.ended
    if not len(rows) or not (rows.channels or labelled):
        raise TassError("The series is empty. Pass one with values in it.")
    if asked.id is not None and rows.ids is None:
        raise TassError(f"The data has no column or index level {asked.id!r}. Give id= the name of one.")
    if not labelled and np.isnan(rows.values).all():
        raise TassError(f"All {rows.values.size:,} values of the series are missing. Pass one with numbers in it.")


def _check_log_options(asked: DataOptions, has_values: bool, is_log: bool, labels_apart: bool) -> None:
    if asked.step is not None and (has_values or asked.ended):
        raise TassError("step= is for a log of states with no values. To change the step of values, resample them.")
    if asked.step is not None and not is_log:
        raise TassError("step= describes a log, whose states need times. Pass a Series indexed by them.")
    if asked.until is not None and not labels_apart and (has_values or asked.ended):
        raise TassError("until= is for a log of states. Leave it out, or add rows with missing values.")


def _check_kept(keep: tuple[str, ...], labels: np.ndarray | None, channels: tuple[str | None, ...]) -> None:
    found = [] if labels is None or not keep else distinct_labels(labels)[1]
    known = {spelling_key(name) for name in (*found, *channels) if name is not None}
    if absent := [name for name in keep if spelling_key(name) not in known]:
        raise TassError(f"keep names {absent[0]!r}, which is neither a label nor a channel. Check its spelling.")


def _label_cautions(told: Labelling, records: dict[Any, Record]) -> list[str]:
    if told.threshold is None:
        return order_cautions(told, records)
    whole = end_to_end(records.values())
    spells = known_spells(whole.labels, whole.first)
    return told.flicker(spells.length[spells.whole])


def _value_cautions(records: list[Record], channels: tuple[str | None, ...], times: pd.Index | None) -> list[str]:
    cautions = []
    for i, name in enumerate(channels):
        cautions += suspicions.value_cautions([record.values[:, i] for record in records], name)
    if times is not None and times.dtype.kind in "if" and suspicions.names_an_age(times.name):
        cautions += [suspicions.age_caution(times.name)] * bool(np.median(times) > 0)
    return cautions


def _id_cautions(rows: Rows) -> list[str]:
    return [
        f"The column {name!r} is read as a channel, but looks like an id. If it tells records apart, give id={name!r}."
        for name, column in zip(rows.channels, rows.values.T, strict=True)
        if len(rows.channels) > 1 and frame_columns.named_like_id(name) and rows.ids is None
        if np.count_nonzero(np.diff(column)) + 1 == len(np.unique(column)) <= len(column) / 3
    ]


def _log_cautions(intake: Intake) -> list[str]:
    if not intake.lost_spells:
        return []
    return [
        f"{intake.lost_spells:,} of the log's spells are shorter than a step, and are not seen. "
        "If they matter, give a shorter step with step= (--step)."
    ]
