"""Choose a round step for events that came at any times."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time import calendars
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, WEEK, TimeGrid
from tass_jax._time.spacing import coordinates, number_grid
from tass_jax._time.units import months_and_ticks

FINEST = 100  # steps in a typical spell; a finer step than this is needless
ENOUGH = 20  # steps in a typical spell, where the times are finer and a round step is chosen
_ROUND_TICKS = [1, 10, 100, 1000, 10_000, 100_000, *(n * u for u in (SECOND, MINUTE) for n in (1, 5, 10, 15, 30))]
_ROUND_TICKS += [HOUR, 3 * HOUR, 6 * HOUR, DAY]
_ROUND_NUMBERS = [float(f"{digit}e{power}") for power in range(-9, 13) for digit in (1, 2, 5)]


def event_grid(times: Any, spell: float, step: Any = None, finest: int = FINEST) -> TimeGrid:
    """A grid for sorted times. `spell` is the length of a typical short spell, in their coordinates.

    The step is the one that the times are written in, unless such a spell has over `finest` of those.
    """
    points = coordinates(times)
    several = len(np.unique(points)) > 5  # fewer may share a long step by chance
    if isinstance(times, pd.PeriodIndex):
        return calendars.PeriodGrid(int(points[0]), 1 if step is None else int(_number(step)), times.freqstr)
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        whole = points.dtype.kind == "i"
        choices = [size for size in _ROUND_NUMBERS if size >= 1 or not whole]
        if whole and several:  # such as epochs of 30 seconds
            choices = sorted({*choices, float(np.gcd.reduce(points - points[0]))})
        size = _round_step(points, spell, choices, finest) if step is None else _number(step)
        size = int(size) if whole and size == int(size) else float(size)
        return number_grid(type(size)(points[0]), size, times.name)
    months, ticks = (0, 0) if step is None else months_and_ticks(step)
    if isinstance(times, pd.TimedeltaIndex):
        if months:
            raise TassError(f"A step of {step!r} needs dates. Give one such as 1h or 30D.")
        return calendars.ElapsedGrid(
            int(points[0]), ticks or int(_round_step(points, spell, [*_ROUND_TICKS, WEEK], finest))
        )
    zone, wall = calendars.zone_name(times), calendars.wall_ticks(times)
    on_the_day = (times.day == times.day[0]).all() or times.is_month_end.all()
    if step is None and ((on_the_day and np.ptp(wall % DAY) == 0) or spell > finest * WEEK):
        months = int(_round_step(calendars.months_of(wall), spell / (30 * DAY), [1, 3, 12], finest))
    if months:
        day = 1 if not on_the_day else calendars.MONTH_END if times.is_month_end.all() else int(times.day[0])
        first, time_of_day = int(calendars.months_of(wall)[0]), int(wall[0] % DAY) if on_the_day else 0
        return calendars.MonthGrid(first, months, zone, day, time_of_day)
    ticks = ticks or int(
        _round_step(wall, spell, _ROUND_TICKS + [WEEK] * bool(several or spell > finest * DAY), finest)
    )
    kind, axis = (calendars.InstantGrid, points) if zone and ticks % DAY else (calendars.DateGrid, wall)
    exact = not ((axis - axis[0]) % ticks).any()
    return kind(int(axis[0] if exact else axis[0] + -wall[0] % min(ticks, DAY)), ticks, zone)


def _round_step(points: np.ndarray, spell: float, choices: list[Any], finest: int) -> float:
    """The resolution of the points, or a coarser round step if that is needlessly fine."""
    offsets = points - points[0]
    slack = 8 * np.spacing(np.abs(points).max()) if points.dtype.kind == "f" else 0
    exact = [size for size in choices if np.abs(offsets - size * np.rint(offsets / size)).max() <= slack]
    exact = [size for size in exact if size == exact[0] or (size <= spell and size not in (3 * HOUR, 6 * HOUR))]
    if exact and spell <= finest * exact[-1]:
        return exact[-1]
    return max([size for size in choices if spell >= ENOUGH * size] + exact[-1:], default=choices[0])


def _number(step: Any) -> float:
    try:
        size = float(step)
    except TypeError, ValueError:
        size = np.nan
    if not 0 < size < np.inf:
        raise TassError(f"The times are plain numbers, so the step must be a positive number too, not {step!r}.")
    return size
