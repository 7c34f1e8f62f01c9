"""Times between the steps of a grid, as positions with a fraction.

Each grid has a clock that runs evenly: numbers, elapsed ticks, or ticks since 1970. Within a step, the position is
linear in that clock. Nights and weekends that a grid skips take no time, so a time in one lies at the next opening.
"""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time import calendars
from tass_jax._time.calendars import DAY, YEAR, TimeGrid
from tass_jax._time.units import UNITS, months_and_ticks
from tass_jax._time.working_hours import HoursGrid

ROUNDING = 1e-6  # of a step: a position this near a whole one is that one, since floats cannot hold 0.1 exactly
_FURTHEST = 50_000 * YEAR  # from position 0. Ticks overflow at about 290,000 years.
_SKIPPING = (calendars.WeekdayGrid, HoursGrid)
_UNEVEN = (*_SKIPPING, calendars.MonthGrid, calendars.PeriodGrid)


def snapped(positions: np.ndarray) -> np.ndarray:
    """The positions, with those that only rounding keeps from being whole made whole."""
    whole = np.rint(positions)
    with np.errstate(invalid="ignore"):  # infinity stays as it is
        return np.where(np.abs(positions - whole) < ROUNDING, whole, positions)


def position(grid: TimeGrid, times: pd.Index) -> np.ndarray:
    """Where times of the grid's own kind lie, in steps from its position 0."""
    return _position_of(grid, _clock_of(grid, times))


def times_at(grid: TimeGrid, positions: np.ndarray) -> pd.Index:
    """The time at each position. It is missing where the position is, or lies beyond all calendars."""
    whole = bool((positions == np.rint(positions)).all())
    if isinstance(grid, calendars.NumberGrid):
        if whole and np.abs(positions).max(initial=0) < 2**53:
            return grid.labels(positions.astype(np.int64))
        return pd.Index(grid.start + grid.step * positions)
    known = np.abs(positions) < _FURTHEST / mean_step(grid)
    if not known.all():
        return times_at(grid, np.where(known, positions, 0)).where(known)
    if whole or isinstance(grid, calendars.PeriodGrid):  # a period has no parts
        return grid.labels(np.floor(positions).astype(np.int64))
    return _times_of(grid, _clock_at(grid, positions))


def wall_at(grid: TimeGrid, positions: np.ndarray) -> np.ndarray:
    """The ticks that the clock on the wall shows at each position of a dated grid."""
    clock = _clock_at(grid, positions)
    return calendars.wall_ticks(_times_of(grid, clock)) if isinstance(grid, calendars.InstantGrid) else clock


def in_phase(grid: TimeGrid, origin: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The position of the row so many steps after a first row at `origin`, in a record with a row at each step.

    It is their sum, but for monthly rows on another day than the grid's own, which keep to their day of the month.
    """
    positions, apart = origin + steps, origin != np.rint(origin)
    if not isinstance(grid, calendars.MonthGrid) or not (apart := apart & np.isfinite(steps)).any():
        return positions
    first, whole = _clock_at(grid, origin[apart]), np.floor(steps[apart]).astype(np.int64)
    months = calendars.months_of(first)
    day = (first - calendars.day_in_month(months, 1)) // DAY + 1
    before, after = (calendars.day_in_month(months + grid.step * (whole + more), day) + first % DAY for more in (0, 1))
    positions[apart] = _position_of(grid, before + np.rint((steps[apart] - whole) * (after - before)).astype(np.int64))
    return positions


def steps_after(grid: TimeGrid, positions: np.ndarray, duration: Any) -> np.ndarray:
    """How many steps a duration spans from each position. On an axis of numbers it may be a number."""
    if isinstance(grid, calendars.NumberGrid):
        return np.full(positions.shape, _in_own_numbers(grid, duration) / grid.step)
    months, ticks = months_and_ticks(duration, "The duration", least=0)
    if isinstance(grid, calendars.ElapsedGrid) or not (months or isinstance(grid, _UNEVEN)):
        return np.full(positions.shape, (months * YEAR / 12 + ticks) / grid.step)
    clock = _clock_at(grid, positions.reshape(-1))
    if months:
        clock = calendars.ticks_of(calendars.from_ticks(clock) + pd.DateOffset(months=months))
    return snapped(_position_of(grid, clock + ticks).reshape(positions.shape) - positions)


def mean_step(grid: TimeGrid) -> float:
    """The mean length of a step on the grid's clock, with any closed hours that it skips."""
    if not isinstance(grid, _UNEVEN):
        return float(grid.step)
    many = 1680  # whole weeks of 5, 6 or 7 days, and whole years of months
    return float(np.diff(_clock_at(grid, np.array([0, many])))[0]) / many


def started_at(grid: TimeGrid, origin: float) -> TimeGrid:
    """The same rule, counted from another position."""
    if origin == 0:
        return grid
    whole = origin == int(origin)
    if isinstance(grid, calendars.PeriodGrid):
        return replace(grid, start=grid.start + grid.step * int(origin))
    if whole and isinstance(grid, calendars.MonthGrid):
        moved = tuple((at - int(origin), by) for at, by in grid.moved)
        return replace(grid, start=grid.start + grid.step * int(origin), moved=moved)
    clock = _clock_at(grid, np.array([int(origin) if whole else origin]))
    if isinstance(grid, calendars.MonthGrid):
        month = calendars.months_of(clock)
        day, time_of_day = divmod(int((clock - calendars.day_in_month(month, 1))[0]), DAY)
        return replace(grid, start=int(month[0]), day=day + 1, time_of_day=time_of_day, moved=())
    start = clock[0].item()
    if isinstance(start, float):  # 0.1 + 0.2 is to be 0.3, and whole numbers stay whole
        start = (
            round(start)
            if isinstance(grid.step, int) and abs(start - round(start)) < ROUNDING
            else float(f"{start:.15g}")
        )
    return replace(grid, start=start)


def _in_own_numbers(grid: calendars.NumberGrid, duration: Any) -> float:
    if isinstance(duration, str) and duration.replace(".", "", 1).isdecimal():
        duration = float(duration)
    if isinstance(duration, numbers.Real) and not isinstance(duration, bool | np.timedelta64):
        if not 0 <= float(duration) < np.inf:
            raise TassError(f"A duration must be a finite number from 0, not {duration!r}.")
        return float(duration)
    if grid.measure is None:
        raise TassError(f"The times are plain numbers, so give the duration as a number too, not as {duration!r}.")
    months, ticks = months_and_ticks(duration, "The duration", least=0)
    return (months * YEAR / 12 + ticks) / UNITS[f"{grid.measure}s"][0]


def _clock_of(grid: TimeGrid, times: Any) -> np.ndarray:
    if isinstance(grid, calendars.PeriodGrid):
        if grid.frequency.lstrip("0123456789")[0] in "YQM":  # which may lie outside the range of pandas' dates
            return calendars.day_in_month(times.asfreq("M", "start").asi8, 1)
        return times.asfreq("us", "start").asi8
    if isinstance(grid, calendars.InstantGrid):
        return grid.instants(times)
    if isinstance(grid, calendars.DateGrid):
        return calendars.wall_ticks(times, grid.zone)
    return calendars.ticks_of(times) if isinstance(grid, calendars.ElapsedGrid) else times.to_numpy()


def _times_of(grid: TimeGrid, clock: np.ndarray) -> pd.Index:
    if isinstance(grid, calendars.InstantGrid):
        return calendars.from_ticks(clock).tz_localize("UTC").tz_convert(grid.zone)
    if isinstance(grid, calendars.DateGrid):
        return calendars.from_ticks(clock, grid.zone)
    return pd.TimedeltaIndex(clock.view("m8[us]"))


def _step_starts(grid: TimeGrid, whole: np.ndarray) -> np.ndarray:
    if isinstance(grid, calendars.PeriodGrid):
        return _clock_of(grid, grid.labels(whole))
    return (
        grid.ticks(whole) if isinstance(grid, calendars.DateGrid) else calendars.stepped(grid.start, grid.step, whole)
    )


def _step_lengths(grid: TimeGrid, whole: np.ndarray) -> Any:
    if isinstance(grid, calendars.MonthGrid | calendars.PeriodGrid):
        return _step_starts(grid, whole + 1) - _step_starts(grid, whole)
    return grid.step


def _clock_at(grid: TimeGrid, positions: np.ndarray) -> np.ndarray:
    if isinstance(grid, calendars.NumberGrid):
        return grid.start + grid.step * positions
    whole = np.floor(positions).astype(np.int64)
    if positions.dtype.kind == "i":
        return _step_starts(grid, whole)
    return _step_starts(grid, whole) + np.rint((positions - whole) * _step_lengths(grid, whole)).astype(np.int64)


def _position_of(grid: TimeGrid, clock: np.ndarray) -> np.ndarray:
    if not isinstance(grid, _UNEVEN):
        return snapped((clock - grid.start) / grid.step)
    times = calendars.from_ticks(clock)
    whole = grid.nearest(times.to_period(grid.frequency) if isinstance(grid, calendars.PeriodGrid) else times)
    whole = whole - (_step_starts(grid, whole) > clock)
    return snapped(whole + np.clip((clock - _step_starts(grid, whole)) / _step_lengths(grid, whole), 0, 1))
