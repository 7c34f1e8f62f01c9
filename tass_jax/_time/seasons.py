"""Where the steps of a grid fall in the year, the week and the day."""

import numpy as np

from tass_jax._errors import TassError
from tass_jax._time import calendars, moments
from tass_jax._time.calendars import DAY, WEEK, YEAR, TimeGrid
from tass_jax._time.working_hours import FIRST_MONDAY, HoursGrid

PERIODS = {"year": YEAR, "week": WEEK, "day": DAY}


def steps_in(grid: TimeGrid, period: str | float) -> float | None:
    """The mean number of steps in a period, or None if the grid has no such calendar."""
    if not isinstance(period, str):
        return float(period)
    if period not in PERIODS:
        raise TassError(f'A season is "year", "week", "day" or a number of steps, not {period!r}.')
    if isinstance(grid, calendars.NumberGrid):
        return 1 / grid.step if grid.years and period == "year" else None
    if isinstance(grid, calendars.ElapsedGrid):
        return None
    if isinstance(grid, calendars.MonthGrid):
        return PERIODS[period] / YEAR * 12 / grid.step
    if isinstance(grid, calendars.WeekdayGrid):
        return 1.0 if period == "day" else PERIODS[period] / WEEK * grid.weekmask.count("1")
    if isinstance(grid, HoursGrid):
        return len(grid.slots) * (1 / len(grid.open_days) if period == "day" else PERIODS[period] / WEEK)
    if isinstance(grid, calendars.PeriodGrid):
        first, last = moments.wall_at(grid, np.array([0, 60]))
        months = np.diff(calendars.months_of(np.array([first, last])))[0]
        by_months = grid.frequency.lstrip("0123456789")[0] in "YQM"
        return float(PERIODS[period] / YEAR * 720 / months if by_months else PERIODS[period] * 60 / (last - first))
    return PERIODS[period] / grid.step


def phase(grid: TimeGrid, period: str | float, positions: np.ndarray) -> np.ndarray:
    """The share of the period that has passed at each position, whole or not. A week begins on Monday."""
    if not isinstance(period, str):
        return positions % period / period % 1.0
    if isinstance(grid, calendars.NumberGrid):
        return np.round(grid.start + grid.step * positions.astype(float), 6) % 1.0
    wall = moments.wall_at(grid, positions.reshape(-1)).reshape(positions.shape)
    if period != "year":
        return (wall - FIRST_MONDAY) % PERIODS[period] / PERIODS[period]
    years = wall.view("M8[us]").astype("M8[Y]")
    first, following = (year.astype("M8[us]").view(np.int64) for year in (years, years + np.timedelta64(1, "Y")))
    return (wall - first) / (following - first)
