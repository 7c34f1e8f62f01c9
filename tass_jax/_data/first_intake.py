"""Work out from a first call what its channels, labels, records and step are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import frame_columns, logs, suspicions
from tass_jax._data.drivers import driver_columns, found_drivers
from tass_jax._data.idle_channels import useful_channels
from tass_jax._data.intake import Intake, refuse_coarser, shared_step, with_inputs
from tass_jax._data.record import end_to_end
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.regime_order import ORDERS, arranged, known_spells, order_cautions
from tass_jax._data.rows import Rows, label_rows, lined_up, rows_of
from tass_jax._errors import TassError
from tass_jax._limits import check_limit


@dataclass(frozen=True, eq=False)
class DataOptions:
    """The arguments of `fit` that say what the data is."""

    labels: Any = None
    above: float | None = None
    below: float | None = None
    shortest_spell: int = 1
    id: Any = None
    step: Any = None
    until: Any = None
    log: str | None = None
    exog: Any = None
    order: str = "auto"
    final: Any = None
    ended: Any = None
    from_start: bool | None = None
    drivers: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.ended, bool | np.bool_):
            object.__setattr__(self, "ended", bool(self.ended) or None)
        elif isinstance(self.ended, str | int):
            object.__setattr__(self, "ended", str(self.ended))
        elif self.ended is not None:
            raise TassError("ended must be True, or the name of the column that says which records ended.")
        ways = [name for name in ("labels", "above", "below", "ended") if getattr(self, name) is not None]
        if len(ways) > 1:
            raise TassError(f"{ways[0]} and {ways[1]} each say what a regime is. Give one of them.")
        if self.above is None and self.below is None and self.shortest_spell != 1:
            raise TassError("shortest_spell applies to a threshold. Give above= too, or leave it out.")
        if self.id is not None and not isinstance(self.id, str | int):
            raise TassError("id must be the name of a column, or of a level of the index.")
        if not isinstance(self.order, str) or self.order not in ORDERS:
            raise TassError(f"order must be 'auto', 'cycle' or 'free', not {self.order!r}.")
        if self.from_start is not None and not isinstance(self.from_start, bool | np.bool_):
            raise TassError(f"from_start must be True or False, not {self.from_start!r}.")
        if self.ended and (self.order == "cycle" or self.final is not None):
            raise TassError("With ended, a record runs and then ends for good. Leave out order and final.")


def first_fields(data: Any, asked: DataOptions) -> dict[str, Any]:
    """The fields of a new History."""
    labels, step, until = asked.labels, asked.step, asked.until
    id_column, columns = None if asked.id is None else str(asked.id), driver_columns(asked.drivers)
    aside = columns + (asked.ended,) * isinstance(asked.ended, str)
    data, labels, log = logs.take(data, labels, id_column, keep=aside, layout=asked.log, step=step, until=until)
    layout = None if log is None or log.layout == "steps" else log.layout
    rows, apart, column = _take_apart(data, labels, id_column, aside, layout is not None)
    if absent := [name for name in aside if name not in rows.aside or name == column]:
        found = f"the columns are {list(data.columns[:12])}" if isinstance(data, pd.DataFrame) else "it is no table"
        raise TassError(
            f"{'drivers' if absent[0] in columns else 'ended'} names {absent[0]!r}, which must be a column of the "
            f"data, other than its labels, ids and times: {found}."
        )
    drivers, notes = found_drivers({name: rows.aside[name] for name in columns})
    rows = with_inputs(rows, drivers, asked.ended)
    rows = replace(rows, ended=np.ones(len(rows))) if asked.ended is True else rows
    check_limit("channels", len(rows.channels))
    states_only = not rows.channels
    _check_rows(rows, labels is not None or rows.labels is not None or bool(asked.ended), id_column)
    if step is not None and (not states_only or asked.ended):
        raise TassError("step= is for a log of states with no values. To change the step of values, resample them.")
    if step is not None and log is None:
        raise TassError("step= describes a log, whose states need times. Pass a Series indexed by them.")
    logged = layout is not None or (apart is not None and until is not None)
    if until is not None and apart is None and (not states_only or asked.ended):
        raise TassError("until= is for a log of states. Leave it out, or add rows with missing values.")

    given = (rows if apart is None else apart).labels
    if log is not None:
        given, column = np.append(given, log.implied), log.column
        notes = [*log.notes, *notes]
    labelling = _labelling(asked, given, column, logged)
    labelling = labelling and replace(labelling, layout=layout)
    kept, left_out = useful_channels(rows.values, rows.channels, labelling is not None)
    if labelling is not None and labelling.threshold is not None and 0 not in kept:
        kept = [0]  # it passes no level, which `check_spells` will say
    notes, dropped = left_out + notes, tuple(name for i, name in enumerate(rows.channels) if i not in kept)
    rows = replace(rows, values=rows.values[:, kept], channels=tuple(rows.channels[i] for i in kept))
    exog_names: tuple[str, ...] = ()
    if asked.exog is not None:
        if not kept:
            raise TassError("Covariates shift the level of values, and there are none. Leave exog out.")
        rows, exog_names = rows.with_exog(asked.exog)

    as_log = logged and states_only and apart is None
    model = log.timeline if log and as_log else shared_step(rows)
    intake = Intake(len(kept), labelling, exog_names, model, drivers=drivers, layout=layout)
    try:
        positions = intake.add(rows, logged=as_log)[1]
    except TassError:
        if labelling is None and logs.is_numeric_log(rows):
            raise TassError(
                "The series has a row only where its value changes, like a log of states. Pass it as labels=."
            ) from None
        raise
    if model is not None and not as_log:
        refuse_coarser(rows, positions, model)
    if apart is not None:
        intake.add_labels(apart, logged=logged, until=until)
    if labelling is not None and labelling.threshold is None and not labelling.ended:
        labelling, found = arranged(labelling, intake.records, asked.order, asked.final)
        intake.relabel(labelling)
        notes += found
    if as_log and until is None and labelling is not None and labelling.final and model is not None and model.dated:
        until = rows.times.max()  # a case that is still open has lasted at least until the log's last entry
    if apart is None and until is not None:
        intake.hold(until)

    records = list(intake.finished().values())
    from_start = bool(labelling and labelling.final) if asked.from_start is None else bool(asked.from_start)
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
    if labelling is not None:
        labelling.check_spells([np.asarray(record.labels) for record in records], from_start)
        if labelling.threshold is None:
            cautions += order_cautions(labelling, intake.records)
        else:
            whole = end_to_end(records)
            spells = known_spells(whole.labels, whole.first)
            cautions += labelling.flicker(spells.length[spells.whole])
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
        "drivers": drivers,
        "from_start": from_start,
    }


def _labelling(asked: DataOptions, labels: np.ndarray | None, column: str | None, logged: bool) -> Labelling | None:
    if asked.ended:
        return Labelling.of_endings(asked.ended)
    if labels is not None and asked.above is None and asked.below is None:
        return Labelling.of_labels(labels, column, logged)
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
