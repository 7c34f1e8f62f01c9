"""Say in one line what was read."""

import numpy as np
import pandas as pd

from tass_jax._time import calendars
from tass_jax._time.timeline import Timeline

LONG_SERIES = 20_000
_COARSER_RULES = {
    "min": calendars.MINUTE,
    "h": calendars.HOUR,
    "D": calendars.DAY,
    "W": calendars.WEEK,
    "M": 30 * calendars.DAY,
}


def describe(series: pd.Series, timeline: Timeline | None, resampled: str = "") -> str:
    """The column, the span, the spacing and the gaps."""
    if timeline is None:
        span = " to ".join(calendars.show_time(time) for time in series.index[[0, -1]].unique())
        return f"Read {series.name!r}: {len(series)} row{'s' * (len(series) > 1)}, {span}, spacing unknown."
    missing = timeline.length - int(series.count())
    gaps = f"{missing:,} missing" if missing else "no gaps"
    if timeline == Timeline(timeline.length):
        return f"Read {series.name!r}: {timeline.span(timeline.length)} without dates, {gaps}."
    return f"Read {series.name!r}: {timeline.span(timeline.length)}, {timeline.extent}{resampled}, {gaps}."


def suggest_resampling(timeline: Timeline | None) -> list[str]:
    """A note for a series so long and fine that fitting it would be slow."""
    if timeline is None or timeline.length <= LONG_SERIES or not timeline.dated:
        return []
    span = int(np.diff(calendars.ticks_of(timeline.times([0, timeline.length])))[0])
    rule = next((rule for rule, ticks in _COARSER_RULES.items() if span / ticks <= 3000), "Y")
    return [
        f"The series has {timeline.length:,} steps, so fitting takes a while and may find short cycles. "
        f"For slower regimes, and a quick answer, try --resample {rule}."
    ]
