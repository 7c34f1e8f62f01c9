"""The periods that a resampling rule names, numbered from 1970 so that every file gets the same ones."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time import calendars
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, WEEK

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TICKS = {
    "s|secs?|seconds?": SECOND,
    "t|mins?|minutes?": MINUTE,
    "h|hrs?|hours?|hourly": HOUR,
    "d|days?|daily": DAY,
}
_MONTHS = {
    "m[es]?|mo|months?|monthly": 1,
    "q[es]?|quarters?|quarterly": 3,
    "[ya][es]?|years?|yearly|annual(ly)?": 12,
}


@dataclass(frozen=True)
class Periods:
    """Period number i has the label `grid.labels(i)`, and starts `lead` ticks or months before it."""

    grid: calendars.DateGrid
    lead: int = 0

    def number(self, times: pd.DatetimeIndex) -> np.ndarray:
        """The period that each time falls in."""
        grid, wall = self.grid, calendars.wall_ticks(times)
        if isinstance(grid, calendars.WeekdayGrid):  # a weekend belongs to its Friday
            return grid.nearest(calendars.from_ticks(wall + DAY)) - 1
        if isinstance(grid, calendars.MonthGrid):
            points = calendars.months_of(wall)
        else:
            points = calendars.ticks_of(times) if isinstance(grid, calendars.InstantGrid) else wall
        return (points - grid.start + self.lead) // grid.step

    @property
    def typical_ticks(self) -> int:
        return self.grid.step * (31 * DAY if isinstance(self.grid, calendars.MonthGrid) else 1)


def parse_rule(rule: str, times: pd.DatetimeIndex) -> Periods:
    """The periods of a rule such as W, 15min or month, in the zone of `times`."""
    match = re.fullmatch(r"([1-9]\d{0,3})?[ -]?([a-z]+)(?:-([a-z]{3}))?", rule.strip().lower())
    if match and not rule.endswith("ms"):
        count, word, anchor, zone = int(match[1] or 1), match[2], match[3], calendars.zone_name(times)
        if re.fullmatch("w|wk|weeks?|weekly", word) and anchor in (None, *_WEEKDAYS):
            last_day = (_WEEKDAYS.index(anchor or "sun") - 3) * DAY  # 1970 began on a Thursday
            return Periods(calendars.DateGrid(last_day, count * WEEK, zone), count * WEEK - DAY)
        if re.fullmatch("b|weekdays?", word) and count == 1 and not anchor:
            return Periods(calendars.WeekdayGrid(0, DAY, zone, "1111100"))
        for spellings, ticks in _TICKS.items():
            if re.fullmatch(spellings, word) and not anchor:
                if zone and count * ticks <= HOUR:
                    offset = int(calendars.wall_ticks(times[:1])[0] - calendars.ticks_of(times[:1])[0])
                    return Periods(calendars.InstantGrid(-offset, count * ticks, zone))
                return Periods(calendars.DateGrid(0, count * ticks, zone))
        for spellings, months in _MONTHS.items():
            if re.fullmatch(spellings, word) and not anchor:
                step = count * months
                if len(word) == 2 and word.endswith("s"):
                    return Periods(calendars.MonthGrid(0, step, zone, 1, 0))
                return Periods(calendars.MonthGrid(step - 1, step, zone, calendars.MONTH_END, 0), step - 1)
    raise TassError(
        f"--resample {rule!r} is not a rule. Use s, min, h, D, B (weekdays), W, M, Q or Y, "
        "with a number before it if you like, as in 15min or 2W."
    )
