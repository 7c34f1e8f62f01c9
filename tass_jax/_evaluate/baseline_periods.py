"""The periods that the seasonal baselines follow, from what the first fit knows."""

from typing import Any

import numpy as np

from tass_jax._predict.posterior import Posterior
from tass_jax._time.timeline import Timeline

_CALENDAR = ("year", "week", "day")
_SHORTEST, _LEAST_REPEATS = 4, 2


def _named(season: Any) -> str | float | None:
    return None if season in (None, False, "auto") else season


def of_values(fitted: Posterior, season: Any) -> float:
    """In steps: the season given or fitted, or the calendar period that holds one to four cycles, or the cycle."""
    timeline, cycle = fitted.history.records[0].timeline, float(fitted.params.cycle)
    if name := _named(season) or fitted.estimate.season:
        return timeline.steps_in(name) or cycle
    for period in filter(None, map(timeline.steps_in, _CALENDAR if timeline.dated else ())):
        laps = period / cycle
        if 1 <= round(laps) <= 4 and abs(laps / round(laps) - 1) < 0.05:
            return period
    return cycle


def of_calendar_rule(fitted: Posterior, season: Any) -> str | float | None:
    """The season given or fitted, or else the calendar period nearest to the cycle, among those that repeat."""
    if name := _named(season) or fitted.estimate.season:
        return name
    timeline, rows = fitted.history.records[0].timeline, sum(map(len, fitted.history.records))
    steps = {name: timeline.steps_in(name) or 0 for name in _CALENDAR}
    usable = [name for name in _CALENDAR if _SHORTEST <= steps[name] <= rows / _LEAST_REPEATS]
    return min(usable, key=lambda name: abs(np.log(steps[name] / fitted.params.cycle)), default=None)


def in_words(season: str | float, timeline: Timeline) -> str:
    return f"the {season}" if isinstance(season, str) else f"a period of {timeline.span(season)}"
