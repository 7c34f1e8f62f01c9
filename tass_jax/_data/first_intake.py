"""Work out from a first call what its channels, labels, records and step are."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, state_logs, suspicions
from tass_jax._data.idle_channels import useful_channels
from tass_jax._data.intake import Intake, refuse_coarser, shared_step, states_of
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.rows import Rows, lined_up, rows_of
from tass_jax._errors import TassError


def first_fields(
    data: Any, labels: Any, above: Any, shortest_spell: Any, id_column: Any, exog: Any, step: Any, until: Any
) -> dict[str, Any]:
    """The fields of a new History."""
    if labels is not None and above is not None:
        raise TassError("labels and above each say what a regime is. Give one of them.")
    if above is None and shortest_spell != 1:
        raise TassError("shortest_spell applies to a threshold. Give above= too, or leave it out.")
    if id_column is not None and not isinstance(id_column, str | int):
        raise TassError("id must be the name of a column, or of a level of the index.")
    id_column = None if id_column is None else str(id_column)
    rows, apart, column, logged = _take_apart(frame_columns.as_pandas(data), frame_columns.as_pandas(labels), id_column)
    states_only = not rows.channels
    _check_rows(rows, labels is not None, id_column)
    if step is not None and not states_only:
        raise TassError("step= is for a log of states with no values. To change the step of values, resample them.")
    if apart is not None:
        logged = logged or until is not None or state_logs.is_log(apart, irregular_too=False)
    elif states_only:
        logged = logged or step is not None or state_logs.is_log(rows, irregular_too=True)
    elif until is not None:
        raise TassError("until= is for a log of states. Leave it out, or add rows with missing values.")

    labelling = None if above is None else Labelling.of_threshold(above, shortest_spell)
    if (given := (rows if apart is None else apart).labels) is not None:
        labelling = Labelling.of_labels(given, column, logged)
    kept, notes = useful_channels(rows.values, rows.channels, labelling is not None)
    if above is not None and 0 not in kept:
        kept = [0]  # it passes no level, which `check_spells` will say
    dropped = tuple(name for i, name in enumerate(rows.channels) if i not in kept)
    rows = replace(rows, values=rows.values[:, kept], channels=tuple(rows.channels[i] for i in kept))
    exog_names: tuple[str, ...] = ()
    if exog is not None:
        if not kept:
            raise TassError("Covariates shift the level of values, and there are none. Leave exog out.")
        rows, exog_names = rows.with_exog(exog)

    as_log = logged and states_only
    model = state_logs.log_timeline(rows, step) if as_log else shared_step(rows)
    intake = Intake(len(kept), labelling, exog_names, model)
    try:
        positions = intake.add(rows, logged=as_log)[1]
    except TassError:
        if labelling is None and state_logs.is_numeric_log(rows):
            raise TassError(
                "The series has a row only where its value changes, like a log of states. Pass it as labels=."
            ) from None
        raise
    if model is not None and not as_log:
        refuse_coarser(rows, positions, model)
    if apart is not None:
        intake.add_labels(apart, logged=logged, until=until)
    elif until is not None:
        intake.hold(until)

    records = list(intake.records.values())
    cautions = _id_cautions(rows) + _log_cautions(intake)
    for i, name in enumerate(rows.channels):
        cautions += suspicions.value_cautions([record.values[:, i] for record in records], name)
    if rows.times is not None and rows.times.dtype.kind in "if" and suspicions.names_an_age(rows.times.name):
        cautions += [suspicions.age_caution(rows.times.name)] * bool(np.median(rows.times) > 0)
    if hours := records[0].timeline.timetable:
        notes.append(
            f"The rows keep the hours {hours}, so time is taken to pause outside them. To count the closed hours "
            "as missing values, use series.asfreq, or the command's --step."
        )
    if logged:
        notes.insert(0, _log_note(intake, inferred=states_only and step is None, held=until is not None))
    if labelling is not None:
        labelling, recode = labelling.in_cycle_order([np.asarray(record.labels) for record in records])
        records = [replace(record, labels=recode[record.labels]) for record in records]
        codes = [np.asarray(record.labels) for record in records]
        labelling.check_spells(codes)
        cautions += labelling.cautions(codes)
    return {
        "records": tuple(records),
        "ids": None if id_column is None else tuple(intake.records),
        "id_column": id_column,
        "channels": rows.channels,
        "exog_names": exog_names,
        "labelling": labelling,
        "notes": tuple(notes),
        "cautions": tuple(cautions),
        "dropped": dropped,
    }


def _take_apart(data: Any, labels: Any, id_column: str | None) -> tuple[Rows, Rows | None, str | None, bool]:
    """The rows, labels that go by their own times, the labels' column, and whether they were intervals."""
    if labels is None:
        return data if isinstance(data, Rows) else rows_of(data, "The series", None, id_column), None, None, False
    if isinstance(labels, str | int):
        column = str(labels)
        if not isinstance(data, pd.DataFrame) or column not in map(str, data.columns):
            found = f"the columns are {list(data.columns[:12])}" if isinstance(data, pd.DataFrame) else "it is no table"
            raise TassError(f"The data has no column {column!r}: {found}. Name one, or pass the labels themselves.")
        ends = state_logs.interval_columns(data)
        if ends and set(map(str, data.columns)) <= {*ends, column, id_column}:
            return state_logs.interval_rows(data, column, id_column), None, column, True
        return rows_of(data, "The series", column, id_column), None, column, False
    name = str(labels.name) if isinstance(labels, pd.Series) and labels.name is not None else None
    states, intervals = states_of(labels, None, id_column)
    if data is None:
        return states, None, name, intervals
    among = isinstance(data, pd.DataFrame) and name in data.columns and data[name].equals(labels)
    rows = data if isinstance(data, Rows) else rows_of(data, "The series", name if among else None, id_column)
    name = None if name in rows.channels else name
    if not intervals and len(rows) and (in_order := lined_up(rows, states)) is not None:
        return replace(rows, labels=in_order), None, name, False
    return rows, states, name, intervals


def _check_rows(rows: Rows, labelled: bool, id_column: str | None) -> None:
    if not len(rows) or not (rows.channels or labelled):
        raise TassError("The series is empty. Pass one with values in it.")
    if id_column is not None and rows.ids is None:
        raise TassError(f"The data has no column or index level {id_column!r}. Give id= the name of one.")
    if not labelled and np.isnan(rows.values).all():
        raise TassError(f"All {rows.values.size:,} values of the series are missing. Pass one with numbers in it.")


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


def _log_note(intake: Intake, inferred: bool, held: bool) -> str:
    timeline = next(iter(intake.records.values())).timeline
    note = f"Each state of the log holds until the next, read every {timeline.unit}"
    if inferred:
        note += " (inferred; step= sets it)"
    if held or intake.channels:
        return f"{note}."
    return f"{note}; it ends at its last row, unless until= says that it holds to a later time or now."
