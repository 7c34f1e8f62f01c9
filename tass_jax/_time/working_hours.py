"""A calendar that skips the hours and days at which a series is closed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tass_jax._time.calendars import DAY, HOUR, MINUTE, WEEK, DateGrid, duration_unit, wall_ticks

FIRST_MONDAY = 4 * DAY  # of 1970
LEAST_DAYS = 5
LEAST_FILL = 0.75  # of the open steps; with fewer rows the times follow no timetable
LEAST_CLOSED = 14 * HOUR  # in a week
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


@dataclass(frozen=True)
class HoursGrid(DateGrid):
    """Steps within `sessions`, each a first and a last step in ticks from Monday 00:00 on the wall clock."""

    sessions: tuple[tuple[int, int], ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "sessions", tuple((int(first), int(last)) for first, last in self.sessions))

    @cached_property
    def slots(self) -> np.ndarray:
        """Every step of a week."""
        return np.concatenate([np.arange(first, last + 1, self.step) for first, last in self.sessions])

    @property
    def open_days(self) -> list[int]:
        return np.unique(self.slots // DAY).tolist()

    @property
    def unit(self) -> str:
        return "working hour" if self.step == HOUR else duration_unit(self.step)

    @property
    def timetable(self) -> str:
        """The open hours in a few words."""
        days, clock = self.open_days, self.slots % DAY // MINUTE
        names = [_DAY_NAMES[day] for day in days]
        run = days[-1] - days[0] == len(days) - 1 > 1
        when = "every day" if len(days) == 7 else f"{names[0]} to {names[-1]}" if run else ", ".join(names)
        first, last = (f"{minutes // 60:02}:{minutes % 60:02}" for minutes in (clock.min(), clock.max()))
        return f"{first} to {last}, {when}"

    def ticks(self, positions: np.ndarray) -> np.ndarray:
        weeks, slot = np.divmod(positions + self._count(self.start), len(self.slots))
        return FIRST_MONDAY + weeks * WEEK + self.slots[slot]

    def nearest(self, times: Any) -> np.ndarray:
        return self._count(wall_ticks(times, self.zone)) - self._count(self.start)

    def _count(self, wall: Any) -> np.ndarray:
        """The number of the last step at or before each time."""
        weeks, within = np.divmod(wall - FIRST_MONDAY, WEEK)
        return weeks * len(self.slots) + np.searchsorted(self.slots, within, side="right") - 1


def hours_grid(wall: np.ndarray, zone: str | None) -> HoursGrid | None:
    """The timetable of sorted times that skip the same hours every day or week, if they do."""
    gaps = np.diff(wall)
    if len(wall) < 3 * LEAST_DAYS or gaps.min() <= 0 or np.mean(gaps == gaps.min()) < 0.5 or gaps.max() < 2 * HOUR:
        return None
    step, (days, clock) = int(gaps.min()), np.divmod(wall - FIRST_MONDAY, DAY)
    hours = np.unique(clock)
    if len(np.unique(days)) < LEAST_DAYS or len(hours) < 3 or np.diff(hours).min() < step:
        return None
    round_the_clock = len(hours) * step > DAY - 2 * HOUR
    if round_the_clock and days[-1] - days[0] < 21:  # a weekend or two without rows may be chance
        return None
    chances = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    week = []
    for day in range(7):
        own = np.unique(clock[days % 7 == day])
        if not own.size and (chances[day] >= 3 or (day >= 5 and (days % 7 < 5).all())):
            continue
        short_day = len(np.unique(days[days % 7 == day])) >= 3 and (len(hours) - len(own)) * step >= 2 * HOUR
        week.append(day * DAY + (own if short_day else hours))
    slots = np.concatenate(week)
    if len(slots) * step > WEEK - LEAST_CLOSED:
        return None
    breaks = np.flatnonzero(np.diff(slots) != step)
    if len(breaks) > 4 * len(week):
        return None
    sessions = zip(slots[np.append(0, breaks + 1)], slots[np.append(breaks, -1)], strict=True)
    grid = HoursGrid(int(wall[0]), step, zone, tuple(sessions))
    return grid if len(wall) >= LEAST_FILL * (grid._count(wall[-1]) - grid._count(wall[0]) + 1) else None
