"""Say in one line what was read."""

import numpy as np
import pandas as pd

from tass_jax._io.files.read_options import ReadOptions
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


def describe(channels: pd.DataFrame, timeline: Timeline | None, options: ReadOptions, records: int = 0) -> str:
    """The columns, the span, the spacing and the gaps. `records` is 0 unless they are a panel."""
    names = ", ".join(map(repr, channels.columns))
    read, rows = f"Read {'the increase in ' * options.difference}{names}", len(channels)
    if records:
        return f"{read}: {records:,} record{'s' * (records > 1)}, {rows:,} row{'s' * (rows > 1)} in all."
    if timeline is None:
        return f"{read}: {rows} row{'s' * (rows > 1)}, {_ends(channels.index)}, spacing unknown."
    missing = timeline.length * channels.shape[1] - int(channels.count().sum())
    gaps = f"{missing:,} missing" if missing else "no gaps"
    if timeline == Timeline(timeline.length):
        return f"{read}: {timeline.span(timeline.length)} without dates, {gaps}."
    resampled = f", each the {options.aggregate} of its rows" if options.resample else ""
    hours = f" ({timeline.timetable})" if timeline.timetable else ""
    return f"{read}: {timeline.span(timeline.length)}{hours}, {timeline.extent}{resampled}, {gaps}."


def describe_states(labels: pd.Series, column: str | None, rows: int) -> str:
    """The column of states if there is one, those states, and the span."""
    states = ", ".join(map(repr, labels.dropna().unique()[:9].tolist()))
    span = "without dates" if isinstance(labels.index, pd.RangeIndex) else _ends(labels.index.sort_values())
    return f"Read {f'{column!r} as the states {states}: ' if column else ''}{rows:,} row{'s' * (rows > 1)}, {span}."


def _ends(times: pd.Index) -> str:
    return " to ".join(calendars.show_time(time) for time in times[[0, -1]].unique())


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
