"""Lengths of time as people say them. Inside the package they are steps, which a log's user never chose."""

import re
from typing import Any, NamedTuple

import numpy as np

from tass_jax._time.calendars import SECOND, NumberGrid
from tass_jax._time.timeline import Timeline
from tass_jax._time.units import months_and_ticks

_SECONDS = {"millisecond": 0.001, "second": 1, "minute": 60, "hour": 3600, "day": 86_400}
_LEAST_OF_A_UNIT = 3  # "50 hours" says more than "2.1 days"


class Unit(NamedTuple):
    """A unit of time, such as "day", and how many steps it spans."""

    name: str
    steps: float

    def number(self, steps: float) -> str:
        """With one decimal, but two significant digits below 1 and no decimal from 100."""
        amount = steps / self.steps
        if 0 < amount < 0.95:
            return np.format_float_positional(amount, 2, fractional=False, trim="-")
        return f"{amount:,.1f}".removesuffix(".0") if amount < 100 else f"{amount:,.0f}"

    def say(self, steps: float) -> str:
        number = self.number(steps)
        return f"{number} {self.name}" if number == "1" else f"{number} {self.name}s"


class Ruler(NamedTuple):
    """Puts steps of a timeline into the user's units. `regular` says that the user's rows are those steps."""

    timeline: Timeline
    regular: bool = True

    def unit(self, steps: float) -> Unit:
        """The unit that suits a length of so many steps."""
        grid, own = self.timeline.grid, self.timeline.unit
        if isinstance(grid, NumberGrid) and own == "step":
            name = "year" if grid.years else "step" if self.regular else "time unit"
            return Unit(name, 1 if name == "step" else 1 / grid.step)
        several = re.fullmatch(r"([\d.]+)-(\w+) step", own)
        unit = Unit(several[2], 1 / float(several[1])) if several else Unit(own, 1)
        if self.timeline.timetable:  # closed hours are skipped, so steps do not add up to a time on the clock
            return Unit(f"open {unit.name}", unit.steps)
        if isinstance(grid, NumberGrid) or unit.name not in _SECONDS:
            return unit
        per_second = unit.steps / _SECONDS[unit.name]
        least = unit.name if self.regular or not steps else "second"  # a log's waits may be shorter than its step
        suits = [n for n, size in _SECONDS.items() if steps >= _LEAST_OF_A_UNIT * size * per_second or n == least]
        return Unit(suits[-1], _SECONDS[suits[-1]] * per_second)

    def for_scores(self, waits: Any) -> Unit:
        """The unit of the errors in predicting these waits. A regular series is scored in its own steps."""
        return Unit(self.timeline.unit, 1) if self.regular else self.unit(float(np.nanmean(waits)))

    def say(self, steps: float) -> str:
        """So many steps in words: 18 steps of ten minutes are "3 hours"."""
        return self.unit(steps).say(steps)


def duration_in_words(duration: Any) -> str:
    """A duration in the largest unit that divides it: "7D" is "7 days", and "18M" is "18 months"."""
    months, ticks = months_and_ticks(duration, "The duration", least=0)
    if months:
        return (Unit("month", 1) if months % 12 else Unit("year", 12)).say(months)
    units = [Unit(name, round(seconds * SECOND)) for name, seconds in _SECONDS.items()]
    return next((unit for unit in units[::-1] if not ticks % unit.steps), units[0]).say(ticks)
