"""Find the step of each new row, in records that have a row at each step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tass_jax._data.placed import Placed, agrees, before_the_start, greatest
from tass_jax._data.record import UNKNOWN
from tass_jax._data.records import Held, Records
from tass_jax._errors import TassError
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.ids import is_first, is_last, rank_within
from tass_jax._time import calendars, moments, spacing
from tass_jax._time.spacing import Uneven

_LEAST_RESENT = 10  # so many rows must agree with those held to show that a series is being sent again


def placed_on_steps(history: Held, new: Placed, times: pd.Index | None, revise: bool) -> tuple[Held, Placed]:
    """The history with the origins of its new records, and the rows with their steps.

    Rows go where their times say, and otherwise after the end of their record.
    """
    timeline, known, record = history.timeline, history.rows.lengths, new.record
    only_row_numbers = times is not None and history.ids is None and is_unlabelled(times)
    if revise and (times is None or (only_row_numbers and not timeline.numbers_rows)):
        raise TassError("Rows can revise others only by their times, and these have none. Index them as the series is.")
    if times is None or not (revise or _are_placed_by(history, new, times)):
        if timeline.dated and not known[record].all():
            name = history.name_of(record[known[record].argmin()])
            raise TassError(f"The record {name!r} has no dates, and the other records have. Index it by its dates.")
        origin = np.nan_to_num(history.rows.origin, nan=history.birth or 0.0)
        return history.changing(origin=origin), new._replace(time=known[record] + rank_within(record))
    history, steps = _by_times(history, record, times)
    order = np.lexsort((steps, record))
    if (doubled := (np.diff(steps[order]) == 0) & (np.diff(record[order]) == 0)).any():
        number = record[order][doubled.argmax()]
        raise _naming(history, number, spacing.doubled_error(times[record == number].sort_values()))
    if steps.min() < 0:
        raise before_the_start(history, record[steps.argmin()], steps.min())
    if history.ids is not None or known.any():  # a first lone series was checked when its step was found
        _refuse_gaps(history, record[order], steps[order])
    return history, new._replace(time=steps)


def refuse_coarser(history: Records, new: Placed) -> None:
    """Refuse a record that has a row only every few steps."""
    order = np.lexsort((new.time, new.record))
    inside = ~is_last(new.record[order])[:-1]
    record, gaps, none = new.record[order][:-1][inside], np.diff(new.time[order])[inside], np.full(len(history), np.nan)
    least, most = -greatest(record, -gaps, none), greatest(record, gaps, none)
    if (coarse := (least > 1) & (np.bincount(record, minlength=len(history)) >= 4)).any():
        number, timeline = int(coarse.argmax()), history.timeline
        which = "the new record" if history.ids is None else f"the record {history.ids[number]!r}"
        raise (TassError if least[number] == most[number] else Uneven)(
            f"All records need the same step, one {timeline.unit}, but {which} has a row every "
            f"{timeline.span(least[number])}. Resample each record to one step."
        )


def _by_times(history: Held, record: np.ndarray, times: pd.Index) -> tuple[Held, np.ndarray]:
    """A new record begins at its first row, which may be out of phase with the other records."""
    grid, comparable = history.grid, history.timeline.comparable(times)
    if comparable is None:
        raise history.timeline.mismatch(times)
    nearest = grid.nearest(comparable)
    on_grid = grid.holds(comparable, nearest)
    position = (
        nearest.astype(float) if on_grid.all() else np.where(on_grid, nearest, moments.position(grid, comparable))
    )
    earliest = -greatest(record, -position, np.full(len(history), np.nan))
    origin = np.where(np.isnan(history.rows.origin), earliest, history.rows.origin)
    history = replace(history.changing(origin=origin), grid=grid.including(comparable[on_grid], nearest[on_grid]))
    steps = np.rint(position - origin[record]).astype(np.int64)
    slack = calendars.ROUNDING if isinstance(grid.step, float) else moments.ROUNDING
    off = np.where(origin[record] % 1 == 0, ~on_grid, np.abs(history.positions(record, steps) - position) > slack)
    if off.any():
        row = int(off.argmax())
        problem = history.timeline_of(record[row]).off_step(times[[row]])
        if not history.rows.lengths[record[row]]:
            problem = f"All records need the same step, one {history.timeline.unit}. {problem}"
        raise _naming(history, record[row], Uneven(problem))
    return history, steps


def _naming(history: Records, record: int, error: TassError) -> TassError:
    return error if history.ids is None else type(error)(f"In the record {history.ids[record]!r}: {error}")


def _are_placed_by(history: Records, new: Placed, times: pd.Index) -> bool:
    """Whether the index of new rows says where they go, and is not just row numbers."""
    timeline, held = history.timeline, history.rows
    if timeline.comparable(times) is None:
        return times.dtype.kind != "i" and not (timeline.numbers_rows and not held.lengths[new.record].any())
    if history.ids is not None or not len(held.time) or not is_unlabelled(times):
        return True
    # Row numbers from 0 are positions only when the series is evidently being sent again.
    shared = min(len(times), len(held.time))
    if not timeline.numbers_rows or held.origin[0] or shared < _LEAST_RESENT:
        return False
    if new.values is None or not new.values.size:
        if new.labels is None or shared < len(held.time):
            return False
        return bool((new.labels[:shared] == held.labels)[held.labels != UNKNOWN].all())
    values = new.values[:shared]
    agree = agrees(held.values, values, np.arange(shared))[~np.isnan(values)]
    telling = shared == len(held.time) or np.unique(values).size > 2
    return bool(telling and agree.size >= _LEAST_RESENT and agree.mean() >= 0.9)


def _refuse_gaps(history: Records, record: np.ndarray, steps: np.ndarray) -> None:
    """Refuse rows, which are in order, if a record's last few lie far from the rest, or leave it nearly empty."""
    known = history.rows.lengths
    record, steps = record[steps >= known[record]], steps[steps >= known[record]]
    before = np.where(is_first(record), known[record] - 1, np.roll(steps, 1))
    count = np.bincount(record, minlength=len(history))
    widest = steps - before == greatest(record, steps - before, np.zeros(len(history), np.int64))[record]
    among_last = count[record] - rank_within(record) <= spacing.STRAY_ROWS
    stray = widest & among_last & spacing.is_stray_gap(steps - before, before)
    sparse = greatest(record, steps, known) > spacing.MAX_STEPS_PER_ROW * (known + count) + spacing.STRAY_STEPS
    if (wrong := stray | (widest & sparse[record])).any():
        row = int(wrong.argmax())
        error = spacing.stray_error(*history.times(record[row], [steps[row], before[row]]))
        raise _naming(history, record[row], error if stray[row] else Uneven(str(error)))
