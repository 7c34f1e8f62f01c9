"""Work out from a first call what its channels, labels and step are, and take its rows in."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data import reading, time_axis
from tass_jax._data.categories import Category
from tass_jax._data.data_options import DataOptions
from tass_jax._data.drivers import found_drivers, names_of
from tass_jax._data.future_columns import future_columns
from tass_jax._data.idle_channels import useful_channels
from tass_jax._data.intake import taken_in, usual_entry
from tass_jax._data.labels_apart import with_labels_apart
from tass_jax._data.record import UNKNOWN, EndToEnd
from tass_jax._data.records import Held, Records
from tass_jax._data.regime_definition import Labelling, keep_advice
from tass_jax._data.regime_order import arranged, known_spells, order_cautions
from tass_jax._data.renewals import EARLIER_LIVES
from tass_jax._data.status import settled
from tass_jax._data.stray_labels import without_breaks, without_strays
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._tables import frame_columns, suspicions
from tass_jax._tables.ids import numbered
from tass_jax._tables.roles.refusals import in_words
from tass_jax._tables.roles.vocabulary import column_with
from tass_jax._tables.rows import ENDED, OFF, Rows, Timing
from tass_jax._tables.spelling import distinct_labels, sorted_labels, spelling_key, spellings
from tass_jax._time.spacing import Uneven

_ALL_ONE_STEP = 0.8  # a share of the lives that no fleet with a row for each step comes near


def first_records(kind: type[Held], data: Any, asked: DataOptions) -> Held:
    """The records of a call to `fit`."""
    rows, apart = reading.first_rows(data, asked)
    _check_rows(rows, apart, asked)
    history, rows = _without_rows(kind, rows, apart, asked)
    history = _with_rows(history, rows, apart, asked)
    if history.labelling is not None and history.labelling.is_given:
        history = _with_regimes(history, asked, _outcomes(rows))
    told, form = history.labelling, (apart or rows).form
    history = replace(
        history, from_start=bool(told and told.final) if asked.from_start is None else bool(asked.from_start)
    )
    history = time_axis.with_nature(history, form, rows.times is not None, asked.until, asked.from_start)
    if rows.ages is None:
        history = history.changing(entry=usual_entry(history))
    history = settled(history, None if apart is not None and apart.form.logged else asked.until)
    cautions = _id_cautions(rows)
    if told is not None:
        _check_lives(history)
        history = without_breaks(history)
        told.check_spells(history.rows, history.from_start)
        history = _without_future(history, asked.keep)
        cautions += _label_cautions(history)
    notes = (*_how_it_was_read(history, apart or rows, asked), *history.notes, *_status_notes(history))
    return replace(history, notes=notes).noting([], cautions + _value_cautions(history, rows.times))


def understood_from(history: Held, past: Records) -> Held:
    """The history with the channels, the labels and their order that a part of it alone would give."""
    told, rows = history.labelling, past.rows
    if told is not None and told.is_given:
        outcomes = [told.names[j] for j in told.final if told.ended]
        kept = tuple(map(str, told.names))
        seen = Labelling.of_labels(told.decode(rows.labels), told.column, told.logged, kept, outcomes)
        then = past.relabelled(replace(told, names=seen.names, final=(), routes=None))
        final = None if told.inferred else [told.names[j] for j in told.final if told.names[j] in seen.names]
        order = "auto" if told.inferred else told.order
        understood = replace(arranged(then, order, final)[0], exact_endings=told.exact_endings)
        history = history.relabelled(replace(understood, routes=_routes_among(told, understood)))
    if told is not None:
        told.check_spells(rows, history.from_start)
    categories = history.rows.categories.copy()
    for c in range(categories.shape[1]):
        categories[~np.isin(categories[:, c], rows.categories[:, c]), c] = UNKNOWN
    history = _with_channels(
        history.changing(categories=categories), useful_channels(rows.values, history.channels, told is not None)[0]
    )
    return replace(history, dropped=past.dropped, notes=(), cautions=())


def _routes_among(told: Labelling, fewer: Labelling) -> tuple[tuple[int, int], ...] | None:
    if told.routes is None:
        return None
    code = fewer.recoding(told).tolist()
    return tuple(sorted((code[i], code[j]) for i, j in told.routes if UNKNOWN not in (code[i], code[j])))


def _check_rows(rows: Rows, apart: Rows | None, asked: DataOptions) -> None:
    check_limit("channels", len(rows.channels))
    labelled = (apart or rows).labels is not None or rows.endings is not None
    if not len(rows) or not (rows.channels or labelled):
        raise TassError("The series is empty. Pass one with values in it.")
    if not labelled and np.isnan(rows.values).all():
        raise TassError(f"All {rows.values.size:,} values of the series are missing. Pass one with numbers in it.")
    found = [] if (apart or rows).labels is None or not asked.keep else distinct_labels((apart or rows).labels)[1]
    known = {
        spelling_key(name) for name in (*found, *rows.channels, *rows.attributes, *rows.categories) if name is not None
    }
    if absent := [name for name in asked.keep if spelling_key(name) not in known]:
        raise TassError(f"keep names {absent[0]!r}, which is neither a label nor a channel. Check its spelling.")


def _check_lives(history: Records) -> None:
    """Lives of one step each mean that the rows are no steps."""
    lives = history.labelling is not None and history.labelling.lives
    lengths = history.rows.lengths[history.has_ended] - 1  # less the step that marks the ending
    if lives and history.timing == "steps" and len(lengths) > 2 and np.mean(lengths == 1) > _ALL_ONE_STEP:
        raise TassError(
            "Nearly every record would end after one step, so the table seems to be misread. Read so far: "
            f"{in_words(history.shown_roles)}. If a column says how long each record lasted, give it the role "
            "duration, and if another tells the records apart, give it the role id."
        )


def _without_rows(kind: type[Held], rows: Rows, apart: Rows | None, asked: DataOptions) -> tuple[Held, Rows]:
    """A history that has the columns and the labelling of these rows, and the rows without their idle channels."""
    drivers, notes = found_drivers(rows.drivers)
    told = _labelling(apart or rows, _outcomes(rows), asked)
    if told is not None and told.is_given:
        notes += told.spelling_notes(np.asarray((apart or rows).labels))
    kept, left_out = useful_channels(rows.values, rows.channels, told is not None)
    if told is not None and told.threshold is not None and 0 not in kept:
        kept = [0]  # it passes no level, which `check_spells` will say
    if rows.exog is not None and not kept:
        raise TassError("Covariates shift the level of values, and there are none. Leave exog out.")
    channels = tuple(rows.channels[c] for c in kept)
    categories = tuple(Category.of(name, cells) for name, cells in rows.categories.items())
    attributes = (*rows.attributes, *([EARLIER_LIVES] if rows.form.renewed else []))
    widths = len(rows.exog_names), len(names_of(drivers)), len(categories), len(attributes)
    history = kind(
        EndToEnd.empty(len(kept), told is not None, *widths),
        id_column=None if rows.ids is None else column_with(rows.form.roles, "id"),
        roles=rows.form.roles,
        where=rows.form.where,
        channels=channels,
        exog_names=rows.exog_names,
        drivers=drivers,
        categories=categories,
        attribute_names=attributes,
        labelling=told,
        dropped=tuple(name for name in rows.channels if name not in channels),
        notes=(*notes, *left_out),
    )
    return history, replace(rows, values=rows.values[:, kept], channels=channels)


def _outcomes(rows: Rows) -> list[Any]:
    """The regimes in which the table says that records end."""
    if rows.endings is None:
        return []
    return list(sorted_labels(group[0] for group in spellings(rows.endings))) or [ENDED]


def _labelling(rows: Rows, outcomes: list[Any], asked: DataOptions) -> Labelling | None:
    form, by_level = rows.form, asked.by_level
    if rows.labels is not None and not by_level:
        labels = np.append(rows.labels, np.array([OFF] if form.layout == "events" else [], object))
        told = Labelling.of_labels(labels, form.column, form.logged, asked.keep, outcomes)
        final = tuple(told.code_of(name) or 0 for name in outcomes)
        return replace(told, layout=form.layout, ended=form.ended, final=final)
    if outcomes and (asked.final is not None or not isinstance(asked.order, str)):
        raise TassError("With ended and no labels, a record runs and then ends for good. Leave out order and final.")
    if outcomes:
        return replace(
            Labelling.of_lives(form.ended, outcomes), logged=form.logged, layout=form.layout, renewed=form.renewed
        )
    if asked.final is not None or not isinstance(asked.order, str):
        named = "order" if asked.final is None else "final"
        raise TassError(
            f"{named} names labels, and there are none. Give labels= too, or say that records end by ended=."
        )
    if not by_level:
        return None
    side, level = ("above", asked.above) if asked.below is None else ("below", asked.below)
    told = Labelling.of_threshold(side, level, asked.shortest_spell)
    return replace(told, order="free") if asked.order == "free" else told


def _with_rows(history: Held, rows: Rows, apart: Rows | None, asked: DataOptions) -> Held:
    """Rows that keep to a grid are steps. Those of a log, and labelled ones that keep to none, lie at real times."""
    record, ids = (np.zeros(len(rows), np.int64), None) if rows.ids is None else numbered(rows.ids)[:2]
    told, timing = history.labelling, rows.form.timing
    if timing in (None, "steps"):
        try:
            stepped = taken_in(replace(history, grid=time_axis.regular_grid(rows.times, record, ids)), rows).history
        except Uneven:
            if told is None and reading.is_numeric_log(rows):
                raise TassError(
                    "The series has a row only where its value changes, like a log of states. Pass it as labels=."
                ) from None
            if told is None or told.threshold is not None or apart is not None or timing == "steps":
                raise
        else:
            if asked.step is not None:
                raise TassError(
                    "step= is for a log, whose rows come at any times. To change the step of these rows, resample them."
                    if rows.times is not None
                    else "step= describes a log, whose states need times. Pass a Series indexed by them."
                )
            return stepped if apart is None else with_labels_apart(stepped, apart, asked.until)
    assert told is not None
    exact: Timing = "visits" if timing == "visits" else "exact"
    logged = told.logged or (timing is None and not told.lives)
    grid = time_axis.log_grid(rows, record, asked.step)
    return taken_in(replace(history, grid=grid, timing=exact, labelling=replace(told, logged=logged)), rows).history


def _with_regimes(history: Held, asked: DataOptions, outcomes: list[Any]) -> Held:
    """The history, once it is settled which of its labels are regimes, in what order, and which of them are final."""
    final = asked.final
    if outcomes:
        final = [*outcomes, *([] if final is None else np.atleast_1d(np.asarray(final, object)))]
    told, strays = without_strays(history, final, asked.order)
    history = history.relabelled(replace(told, final=()))
    told, notes = arranged(history, asked.order, final, asked.until)
    return history.relabelled(told).noting(strays + notes)


def _with_channels(history: Held, kept: list[int]) -> Held:
    channels = tuple(history.channels[c] for c in kept)
    dropped = (*history.dropped, *(name for name in history.channels if name not in channels))
    return replace(history.changing(values=history.rows.values[:, kept]), channels=channels, dropped=dropped)


def _without_future(history: Held, keep: tuple[str, ...]) -> Held:
    """The history without the channels that were worked out from the future, and with a warning on each."""
    told, channels = history.labelling, history.channels
    assert told is not None
    found = future_columns(history.rows, channels, told.final) if channels and history.timing == "steps" else []
    found = [c for c in found if channels[c] not in (*keep, None) and (c or told.threshold is None)]
    cautions = [
        f"The column {channels[c]!r} tells exactly when a change comes, as remaining life does, so it was worked out "
        f"from the future, and is left out. If it is truly known at each row, {keep_advice(channels[c])}"
        for c in found
    ]
    return _with_channels(history, [c for c in range(len(channels)) if c not in found]).noting([], cautions)


def _how_it_was_read(history: Records, rows: Rows, asked: DataOptions) -> list[str]:
    form, timeline, notes = rows.form, history.timeline, list(rows.form.notes)
    if history.timing == "steps":
        if hours := timeline.timetable:
            notes.append(
                f"The rows keep the hours {hours}, so time is taken to pause outside them. To count the closed hours "
                "as missing values, use series.asfreq, or the command's --step."
            )
        return [f"Read as {form.meaning}. {form.otherwise}".strip(), *notes] if form.meaning else notes
    size = f"{timeline.grid.step:g}" if timeline.unit == "step" else timeline.span(1).removeprefix("1 step of ")
    size += " (step= sets it)" if asked.step is None else ""
    if (
        asked.until is None
        and history.labelling is not None
        and history.labelling.logged
        and not history.has_ended.all()
    ):
        notes.append("The log ends with its last row. If it holds to a later time, or to now, give until= (--until).")
    return [
        f"Read as {form.meaning or 'rows at their own times'}, in steps of {size}. {form.otherwise}".strip(),
        *notes,
    ]


def _status_notes(history: Records) -> list[str]:
    withdrawn = np.flatnonzero(history.rows.withdrawn)
    if not withdrawn.size:
        return []
    why = "The table says so" if history.rows.retired[withdrawn].all() else "Their rows stop long before the newest"
    return [
        f"Taken as withdrawn, so that they inform the fit and get no prediction: {len(withdrawn):,} of the records, "
        f"such as {history.name_of(withdrawn[0])!r}. {why}."
    ]


def _label_cautions(history: Records) -> list[str]:
    told = history.labelling
    assert told is not None
    if told.threshold is None:
        return order_cautions(history)
    spells = known_spells(history)
    return told.flicker(spells.length[spells.whole])


def _value_cautions(history: Records, times: pd.Index | None) -> list[str]:
    rows, cautions = history.rows, []
    longest = slice(*rows.starts[int(rows.lengths.argmax()) :][:2])
    for name, values in zip(history.channels, rows.values.T, strict=True):
        cautions += suspicions.value_cautions(values, values[longest], name)
    ends = history.labelling is not None and history.labelling.final and len(history) > 1  # lives age forwards
    if times is not None and times.dtype.kind in "if" and suspicions.names_an_age(times.name) and not ends:
        cautions += [suspicions.age_caution(times.name)] if np.median(times) > 0 else []
    return cautions


def _id_cautions(rows: Rows) -> list[str]:
    return [
        f"The column {name!r} is read as a channel, but looks like an id. If it tells records apart, give id={name!r}."
        for name, column in zip(rows.channels, rows.values.T, strict=True)
        if len(rows.channels) > 1 and frame_columns.named_like_id(name) and rows.ids is None
        if np.count_nonzero(np.diff(column)) + 1 == len(np.unique(column)) <= len(column) / 3
    ]
