"""Write new rows to records that have a row at each step."""

from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data import plans
from tass_jax._data.placed import (
    ADDED,
    Placed,
    blank,
    greatest,
    holding,
    refuse_holes,
    refuse_other_labels,
    refuse_other_values,
)
from tass_jax._data.record import UNKNOWN, counting
from tass_jax._data.records import Held, Records
from tass_jax._data.regime_definition import RUNNING
from tass_jax._errors import TassError
from tass_jax._limits import check_limit


def written(history: Held, new: Placed, revise: bool = False) -> Held:
    """The history with these rows at their steps. Only labels fill in steps that it holds, unless the rows `revise`.

    A step that has no row gets missing values and an unknown label, and the drivers of the plan or of the step before.
    """
    held, told = history.rows, history.labelling
    known = held.lengths
    lengths = greatest(new.record, new.time + 1, known)
    check_limit("steps", int(lengths.max(initial=0)))
    check_limit("rows", int(lengths.sum()))
    starts = np.cumsum(lengths) - lengths
    held_at, new_at = starts[held.record] + held.time, starts[new.record] + new.time
    fresh = (new.time >= known[new.record]) | revise
    refuse_other_values(history, new.take(~fresh), (held.starts[new.record] + new.time)[~fresh])
    if held.exog is not None and new.exog is None and (new.has_values & (new.time >= known[new.record])).any():
        raise TassError(
            f"The model has the covariates {list(history.exog_names)}. "
            "Give their values for the new data too, with exog= or --exog."
        )

    def grown(name: str, taken: np.ndarray) -> Any:
        if (column := getattr(held, name)) is None:
            return None
        longer = blank(column, lengths.sum())
        longer[held_at] = column
        if (given := getattr(new, name)) is not None:
            longer[new_at[taken]] = given[taken]
        return longer

    columns = {name: grown(name, fresh) for name in ("values", "exog", "categories")}
    columns |= {name: grown(name, np.zeros(len(fresh), bool)) for name in ("labels", "drivers")}
    rows = Placed(
        np.repeat(np.arange(len(history)), lengths), counting(lengths), np.full(lengths.sum(), ADDED), **columns
    )
    if told is not None and told.threshold is not None:
        _label_by_threshold(history, rows, starts, -greatest(new.record[fresh], -new.time[fresh], -known))
    elif told is not None:
        _write_labels(history, rows, new, new_at, revise)
    if rows.drivers is not None:
        _write_drivers(history, rows, starts, new.take(fresh), new_at[fresh])
        history = replace(history, plans=plans.used_up(history.plans, lengths - known))
    return holding(history, rows)


def _label_by_threshold(history: Records, rows: Placed, starts: np.ndarray, first_changed: np.ndarray) -> None:
    assert history.labelling is not None
    ends = np.append(starts[1:], len(rows.time))
    for k in np.flatnonzero(starts + first_changed < ends):
        own, begin = slice(starts[k], ends[k]), starts[k] + first_changed[k]
        rows.labels[begin : ends[k]] = history.labelling.sides(rows.values[own, 0], rows.labels[starts[k] : begin])


def _write_labels(history: Records, rows: Placed, new: Placed, new_at: np.ndarray, revise: bool) -> None:
    told = history.labelling
    assert told is not None
    if new.labels is not None and revise:
        rows.labels[new_at] = new.labels
    elif new.labels is not None:
        held = rows.labels[new_at]
        if told.ended and not told.lives:  # a case that is reopened at once takes the step of its ending
            held[told.is_final[held] & (new.time == history.rows.last_time[new.record])] = UNKNOWN
        refuse_other_labels(history, new, held)
        rows.labels[new_at[new.has_label]] = new.labels[new.has_label]
    if told.lives:
        rows.labels[rows.labels == UNKNOWN] = RUNNING


def _write_drivers(history: Records, rows: Placed, starts: np.ndarray, new: Placed, new_at: np.ndarray) -> None:
    known, ends = history.rows.lengths, np.append(starts[1:], len(rows.time))
    for k, plan in history.plans.items():
        begin = starts[k] + known[k]
        rows.drivers[begin : min(begin + len(plan), ends[k])] = plan[: ends[k] - begin]
    if new.drivers is not None:
        rows.drivers[new_at] = np.where(np.isnan(new.drivers), rows.drivers[new_at], new.drivers)
    # A row that holds nothing at all counts as no row, and so does one that was added to mark an ending.
    says_something = new.has_values | new.has_drivers | (new.has_label & (new.source != ADDED))
    refuse_holes(history, new._replace(drivers=rows.drivers[new_at]), says_something)
