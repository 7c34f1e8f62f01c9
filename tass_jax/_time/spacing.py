"""Find the regular grid that a series' times lie on, or say why there is none."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time import calendars
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, TimeGrid, show_time
from tass_jax._time.units import unit_in
from tass_jax._time.working_hours import hours_grid

MAX_STEPS = 2_000_000
MAX_STEPS_PER_ROW = 20  # past this the series is nearly all gaps
STRAY_ROWS = 3  # so few rows, far from all the others, are taken for typing errors
STRAY_STEPS = 200
STRAY_TICKS = 500 * 365 * DAY
_RULES = {"s": SECOND, "min": MINUTE, "15min": 15 * MINUTE, "h": HOUR, "D": DAY, "W": 7 * DAY, "MS": 31 * DAY}
_RULES |= {"QS": 92 * DAY}
SMALLEST_STEP_SHARE = 0.25  # a rarer smallest step is an irregularity, not the spacing


class Uneven(TassError):
    """The times are not one row a step: some are doubled, or they keep to no grid, or leave it nearly empty."""


def coordinates(times: Any) -> np.ndarray:
    """The times as plain numbers in the same order."""
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return calendars.ticks_of(times)
    return times.asi8 if isinstance(times, pd.PeriodIndex) else times.to_numpy()


def number_grid(start: float, step: float, name: Any) -> calendars.NumberGrid:
    """A grid for an axis of numbers, whose name may say what it counts."""
    unit = unit_in(name) if len(str(name)) > 1 else None  # a lone letter is as likely to mean something else
    years = bool(re.fullmatch(r"(?i)years?|yr", str(name)))
    return calendars.NumberGrid(start, step, years, unit and unit.removesuffix("s"))


def find_grid(times: pd.Index) -> tuple[TimeGrid, np.ndarray]:
    """The grid of sorted times, and the position of each on it."""
    steps = np.diff(coordinates(times))
    refuse_stray(times)
    refuse_doubled(times)
    for grid in _candidates(times):
        positions = grid.nearest(times)
        if grid.holds(times, positions).all() and (np.diff(positions) > 0).all():
            _refuse_oversize(times, positions)
            return grid, positions
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    odd = _oddest_step(steps, usual)
    raise Uneven(
        f"The times are unevenly spaced: {show_time(times[odd])} is followed by {show_time(times[odd + 1])}, "
        f"while the usual step is {_show_step(times, usual)}. {_way_out(times)}"
    )


def refuse_doubled(times: pd.Index) -> None:
    """Refuse sorted times of which some repeat."""
    if not np.diff(coordinates(times)).all():
        raise doubled_error(times)


def doubled_error(times: pd.Index) -> Uneven:
    """The error for sorted times of which some fall on one step."""
    steps = np.diff(coordinates(times))
    doubled = np.flatnonzero(steps == steps.min())
    more = f" ({doubled.size:,} rows repeat an earlier time)" if doubled.size > 1 else ""
    return Uneven(
        f"The time {show_time(times[doubled[0]])} is doubled: it occurs more than once{more}. {_way_out(times)}"
    )


def refuse_stray(times: pd.Index, shortest_step: int = 0) -> None:
    """Refuse sorted times whose first or last few lie far from the rest."""
    points = coordinates(times)
    steps = np.diff(points)
    if np.count_nonzero(steps) < 2:
        return
    widest = int(steps.argmax())
    before, after = widest + 1, len(steps) - widest
    if min(before, after) > STRAY_ROWS:
        return
    others = np.delete(steps, widest)
    usual = max(others.sum() / np.count_nonzero(others), shortest_step)
    centuries = isinstance(times, pd.DatetimeIndex) and steps[widest] > max(STRAY_TICKS, 10 * usual)
    if centuries or is_stray_gap(steps[widest] / usual, others.sum() / usual):
        stray, neighbour = (widest + 1, widest) if after <= before else (widest, widest + 1)
        raise stray_error(times[stray], times[neighbour])


def is_stray_gap(gap: Any, rest: Any) -> Any:
    """Whether a gap of so many steps is out of proportion to the rest of the series."""
    return gap > np.maximum(STRAY_STEPS, rest / 3)


def stray_error(stray: Any, neighbour: Any) -> TassError:
    return TassError(
        f"The time {show_time(stray)} lies far from the rest of the series, where the nearest is "
        f"{show_time(neighbour)}. Correct it or remove its row."
    )


def _refuse_oversize(times: pd.Index, positions: np.ndarray) -> None:
    length = int(positions[-1]) + 1
    if length <= min(MAX_STEPS, MAX_STEPS_PER_ROW * len(times) + STRAY_STEPS):
        return
    widest = int(np.diff(positions).argmax())
    trouble = f"over the limit of {MAX_STEPS:,}" if length > MAX_STEPS else "nearly all of them empty"
    raise Uneven(
        f"The {len(times):,} times span {length:,} steps, {trouble}. The widest gap runs from "
        f"{show_time(times[widest])} to {show_time(times[widest + 1])}: correct those if they are wrong. "
        + _way_out(times)
    )


def _way_out(times: pd.Index) -> str:
    steps = np.diff(coordinates(times))
    usual = np.median(steps[steps > 0]) if steps.any() else 1
    several = "If the rows belong to several series, name their id column with id= (--id-column). Otherwise put"
    put = several if np.mean(steps == 0) > 0.05 else "Put"
    if isinstance(times, pd.PeriodIndex):
        return f"{put} each period in one row, as series.groupby(level=0).mean() does."
    if pd.api.types.is_numeric_dtype(times):
        size = f"{float(f'{usual:.1g}'):g}"
        return (
            f"{put} the series on a regular step with --resample {size}, or in Python with "
            f"series.groupby((series.index / {size}).round() * {size}).mean(). If the labels are not times, "
            "leave them out: --time-column none, or series.to_numpy()."
        )
    rule = next((rule for rule, ticks in _RULES.items() if ticks >= 0.9 * usual), "YS")
    return (
        f"{put} the series on a regular step with --resample {rule} or a longer rule (and --aggregate sum for "
        f'amounts that add up), or in Python with series.resample("{rule}").mean().'
    )


def _oddest_step(steps: np.ndarray, usual: Any) -> int:
    """The first step that is clearly no multiple of the usual one, else the furthest from being one."""
    ratio = steps / usual
    distance = np.abs(ratio - np.maximum(np.rint(ratio), 1))
    return int(np.minimum(distance, 0.12).argmax())


def _show_step(times: pd.Index, step: Any) -> str:
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return calendars.ElapsedGrid(0, 1).show(pd.Timedelta(int(step), "us"))
    return f"{step:.6g}"


def _common_step(points: np.ndarray, default: int = 1) -> int | None:
    """The smallest step between whole numbers, if it is common and every other is a multiple of it."""
    steps = np.diff(points)
    if not steps.size:
        return default
    smallest = int(steps.min())
    if smallest <= 0 or (steps % smallest).any() or (steps == smallest).mean() < SMALLEST_STEP_SHARE:
        return None
    return smallest


def _candidates(times: pd.Index) -> Iterator[TimeGrid]:
    if isinstance(times, pd.DatetimeIndex):
        yield from _date_candidates(times)
        zone = calendars.zone_name(times)
        for rate in _rates(coordinates(times)):
            yield (calendars.InstantGrid if zone else calendars.DateGrid)(int(coordinates(times)[0]), rate, zone)
        return
    points = coordinates(times)
    if points.dtype.kind == "f":
        yield from _fractional_candidates(points, times.name)
    elif step := _common_step(points):
        if isinstance(times, pd.PeriodIndex):
            yield calendars.PeriodGrid(int(points[0]), step, times.freqstr)
        elif isinstance(times, pd.TimedeltaIndex):
            yield calendars.ElapsedGrid(int(points[0]), step)
        else:
            yield number_grid(int(points[0]), step, times.name)
    if isinstance(times, pd.TimedeltaIndex):
        yield from (calendars.ElapsedGrid(int(points[0]), rate) for rate in _rates(points))


def _rates(ticks: np.ndarray) -> Iterator[float]:
    """Steps under a second that rounding has made uneven: a whole number a second, then the measured one."""
    if len(ticks) < 10 or (step := _mean_step(ticks)) is None or step >= SECOND / 2:
        return
    steps = np.diff(ticks)
    resolution = max(size for size in (1, 10, 100, 1000) if not (steps % size).any())
    if np.abs(steps - step * np.rint(steps / step)).max() <= resolution + 1:
        yield from (SECOND / round(SECOND / step), step)


def _mean_step(points: np.ndarray) -> float | None:
    """The step of rounded points with a few gaps."""
    steps = np.diff(points)
    counts = np.rint(steps / steps[steps <= 1.5 * np.median(steps)].mean())
    return float(steps.sum() / counts.sum()) if counts.min() > 0 else None


def _fractional_candidates(points: np.ndarray, name: Any) -> Iterator[TimeGrid]:
    steps = np.diff(points) if len(points) > 1 else np.ones(1)
    single = steps < 1.5 * steps.min()
    if single.mean() >= SMALLEST_STEP_SHARE:
        step = steps.sum() / np.rint(steps / steps[single].mean()).sum()
        yield number_grid(float(points[0]), float(f"{step:.12g}"), name)
    if len(points) >= 10 and (mean := _mean_step(points)) is not None:
        for step in (1 / max(round(1 / mean), 1), mean):
            yield number_grid(float(points[0]), step, name)


def _date_candidates(times: pd.DatetimeIndex) -> Iterator[TimeGrid]:
    zone, wall = calendars.zone_name(times), calendars.wall_ticks(times)
    start, step = int(wall[0]), _common_step(wall, DAY)
    monthly = _month_grid(times, wall, zone)
    if monthly and not monthly.moved:
        yield monthly
    if step == DAY and (weekmask := _weekmask(wall // DAY)):
        yield calendars.WeekdayGrid(start, DAY, zone, weekmask)
    if hours := hours_grid(wall, zone):
        yield hours
    if step and (zone is None or step % DAY == 0):
        yield calendars.DateGrid(start, step, zone)
    if zone and (elapsed := _common_step(calendars.ticks_of(times))):
        yield calendars.InstantGrid(int(calendars.ticks_of(times)[0]), elapsed, zone)
    if zone and step:
        yield calendars.DateGrid(start, step, zone)
    if monthly:
        yield monthly


def _month_grid(times: pd.DatetimeIndex, wall: np.ndarray, zone: str | None) -> calendars.MonthGrid | None:
    if len(wall) < 2 or np.diff(wall).min() < 20 * DAY:
        return None
    months = calendars.months_of(wall)
    step = _common_step(months)
    if step is None:
        return None
    days = (wall - calendars.day_in_month(months, 1)) // DAY + 1
    time_of_day = int(np.sort(wall % DAY)[len(wall) // 2])
    positions = (months - months[0]) // step
    choices = (calendars.MONTH_END, int(days.max()), int(np.bincount(days).argmax()))
    usual = max(choices, key=lambda day: np.sum(calendars.day_in_month(months, day) // DAY == wall // DAY))
    return calendars.MonthGrid(int(months[0]), step, zone, usual, time_of_day).including(times, positions)


def _weekmask(days: np.ndarray) -> str | None:
    """The working days of a daily series that skips the same days every week."""
    seen = np.bincount((days + 3) % 7, minlength=7) > 0
    span = days[-1] - days[0]
    if not seen[5:].any() and span >= 7:
        return "1111100"
    if 5 <= seen.sum() < 7 and span >= 42:
        return "".join("01"[int(day)] for day in seen)
    return None
