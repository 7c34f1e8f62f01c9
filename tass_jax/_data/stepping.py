"""Records at real times as records with a row for each step, and the reverse."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tass_jax._data.placed import ADDED, Placed, blank, holding
from tass_jax._data.record import UNKNOWN, counting
from tass_jax._data.records import Held, Records
from tass_jax._limits import check_limit
from tass_jax._tables.ids import is_last
from tass_jax._time.moments import snapped

_TOO_MANY = "This needs a row for each step. Check the first and last times, or give a longer step= (--step)."
_SHORT_LOG, _FEW_RECORDS = 50_000, 100  # steps in all, and records, through which the filter runs in about a second


def is_short_log(history: Records) -> bool:
    """Whether these are logs of exact times that are quick to expand to a row for each step."""
    return history.timing == "exact" and len(history) <= _FEW_RECORDS and history.rows.watched.sum() <= _SHORT_LOG


def steps_of_rows(history: Records) -> np.ndarray:
    """For each row, the step of its record at which it shows."""
    shown, rows = _shown_at(history), history.rows
    return shown - shown[rows.starts[:-1]][rows.record]


def on_steps(history: Held) -> Held:
    """A row for each step, with the state that held then. Between visits that is unknown.

    A step has the last values and categories since the step before, and the drivers that held just before it.
    """
    rows, told = history.rows, history.labelling
    shown, record = _shown_at(history), rows.record
    begin, last_shown = shown[rows.starts[:-1]], shown[rows.starts[1:] - 1]
    lengths = np.maximum(last_shown, np.floor(snapped(rows.origin + rows.watched))).astype(np.int64) - begin + 1
    check_limit("steps", int(lengths.max()), _TOO_MANY)
    check_limit("rows", int(lengths.sum()), _TOO_MANY)
    at, time = (np.cumsum(lengths) - lengths)[record] + shown - begin[record], counting(lengths)
    steps = np.arange(len(time))
    latest = np.searchsorted(at, steps, side="right") - 1  # the last row that has shown by each step
    labels = rows.labels[latest]
    if history.timing == "visits" and told is not None and not told.lives:
        labels = np.where((at[latest] == steps) | told.is_final[labels], labels, UNKNOWN)

    def observed(column: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        table, (row, c) = blank(column, len(steps)), np.nonzero(is_known)
        last = ~pd.Index(at[row] * column.shape[1] + c).duplicated(keep="last")
        table[at[row[last]], c[last]] = column[row[last], c[last]]
        return table

    stepped = Placed(
        np.repeat(np.arange(len(history)), lengths),
        time,
        np.full(len(time), ADDED),
        observed(rows.values, ~np.isnan(rows.values)),
        labels,
        None
        if rows.exog is None
        else observed(rows.exog, np.isfinite(rows.exog) & Placed.of(rows).has_values[:, None]),
        None
        if rows.drivers is None
        else rows.drivers[np.where(time > 0, np.roll(latest, 1), rows.starts[record[latest]])],
        observed(rows.categories, rows.categories != UNKNOWN),
    )
    shift, plans = begin - rows.origin, dict(history.plans)
    if rows.drivers is not None:  # those of a row at the last step hold only in the next one
        for k in np.flatnonzero(last_shown == begin + lengths - 1).tolist():
            plans.setdefault(k, rows.drivers[[rows.starts[k + 1] - 1]])
    history = history.changing(
        origin=begin.astype(float),
        watched=lengths - 1.0,
        now=np.maximum(snapped(rows.now - shift), lengths - 1.0),
        entry=np.where(rows.entry > 0, rows.entry + shift, rows.entry),
        deadline=rows.deadline - shift,
    )
    return holding(replace(history, timing="steps", plans=plans), stepped)


def as_log(history: Held) -> Held:
    """States with a row at each step, as a log that has a row only where the state or the drivers change."""
    rows = Placed.of(history.rows)
    changes = history.rows.first | (rows.labels != np.roll(rows.labels, 1))
    if rows.drivers is not None:  # a log's drivers hold from the step after their row
        following = np.where(is_last(rows.record)[:, None], rows.drivers, np.roll(rows.drivers, -1, axis=0))
        for k, plan in history.plans.items():
            following[history.rows.starts[k + 1] - 1] = plan[0]
        changes |= (following != np.roll(following, 1, axis=0)).any(axis=1)
        rows = rows._replace(drivers=following)
    assert history.labelling is not None
    history = replace(history, timing="exact", labelling=replace(history.labelling, logged=True))
    return holding(history, rows._replace(time=rows.time.astype(float)).take(changes))


def beginning(history: Held, lengths: np.ndarray) -> Held:
    """The first records, each with so many of its first steps. The drivers of the others become its plan."""
    rows, count = history.rows, len(lengths)
    cut = lengths < rows.lengths[:count]
    if count == len(history) and not cut.any():
        return history
    part = history.with_heads(np.arange(count), lengths)
    plans = dict(part.plans)
    for k in np.flatnonzero(cut).tolist() if rows.drivers is not None else ():
        plans[k] = np.vstack(
            [rows.drivers[rows.starts[k] + lengths[k] : rows.starts[k + 1]], *([plans[k]] if k in plans else [])]
        )
    last, kept = lengths - 1.0, part.rows
    status = {name: np.where(cut, last, getattr(kept, name)) for name in ("watched", "now")}
    part = part.changing(**status, withdrawn=kept.withdrawn & ~cut, retired=kept.retired & ~cut)
    grid = history.grid.before(int(kept.origin[0] + lengths[0])) if len(history) == 1 else history.grid
    today = None if history.today is None else float((kept.origin + part.rows.now).max())
    return replace(part, plans=plans, grid=grid, today=today)


def _shown_at(history: Records) -> np.ndarray:
    """The whole position at which each row shows: the next one, but an event marks the step that it is in."""
    rows, told = history.rows, history.labelling
    position = snapped(rows.origin[rows.record] + rows.time)
    return (np.floor if told is not None and told.layout == "events" else np.ceil)(position).astype(np.int64)
