"""Average or add up rows by period, without letting a part-filled period pose as a whole one."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files.bins import Periods, parse_rule
from tass_jax._time import calendars, spacing
from tass_jax._time.timeline import Timeline

LEAST_FILL = {"mean": 0.5, "sum": 0.9}  # of the usual fill, below which a period is missing
EVENT_SHARE = 0.05  # with more doubled times than this, rows are events rather than readings


def resampler_for(times: pd.Index, rule: str, aggregate: str) -> Resampler:
    """A resampler of dates, of durations, or of numbers if the rule is a number too."""
    if isinstance(times, pd.DatetimeIndex):
        return Resampler(times, rule, aggregate)
    if isinstance(times, pd.TimedeltaIndex):
        return _ElapsedResampler(times, rule, aggregate)
    size = pd.to_numeric(rule, errors="coerce")
    if not 0 < size < np.inf:
        raise TassError(
            f"--resample {rule} needs dates, and the table has none. Name their column with --time-column, "
            "or give a number, to gather the rows into steps of that size."
        )
    return _NumberResampler(times, size, aggregate)


class Resampler:
    """Resamples any columns that share these sorted times."""

    def __init__(self, times: pd.Index, rule: str, aggregate: str) -> None:
        self.aggregate, self.periods = aggregate, parse_rule(rule, times)
        spacing.refuse_stray(times, self.periods.typical_ticks)
        numbers = self.periods.number(times)
        self.first, self.count = int(numbers.min()), int(numbers.max() - numbers.min()) + 1
        self.period_of_row = numbers - self.first
        self.new_time = np.concatenate([[True], np.diff(calendars.ticks_of(times)) > 0])
        distinct = times[self.new_time]
        _check_size(distinct, self.periods, self.count, rule)
        self.labels = self.periods.grid.labels(self.first + np.arange(self.count))
        self.timeline = _regular_timeline(distinct)
        self.are_events = self.timeline is None or 1 - self.new_time.mean() > EVENT_SHARE
        self.longest_step = 1.5 * self.periods.typical_ticks  # beyond which an increase belongs to no one period
        self.capacity = self._capacity()
        self.ends_open = self._ends_open(distinct)

    def apply(self, values: np.ndarray) -> tuple[pd.Series, list[str]]:
        """One value for each whole period, and notes on the others."""
        present = ~np.isnan(values)
        result = self._combine(values, self.aggregate)
        time_of_row = np.cumsum(self.new_time) - 1
        covered = np.bincount(time_of_row, present) > 0
        fill = np.bincount(self.period_of_row[self.new_time], covered, self.count) / self.capacity
        inner = fill[1:-1][fill[1:-1] > 0]
        usual = np.median(inner) if inner.size else 1.0
        whole = np.ones(self.count, bool)
        for end, is_open in zip((0, -1), self.ends_open, strict=True):
            whole[end] &= not (is_open and (self.timeline is None or fill[end] < usual))
        unit, notes = self.periods.grid.unit, []
        if not whole.any():
            raise TassError(f"The rows do not fill one whole {unit}. Add rows, or give --resample a finer rule.")
        if not whole.all():
            notes.append(f"Dropped for being only part-filled: {self._name(~whole)}.")
        if not (self.are_events and (self.aggregate == "sum" or self.timeline is None)):
            least = LEAST_FILL[self.aggregate]
            thin = whole & (fill > 0) & (fill < least * usual)
            short = whole & ~thin & (fill > 0) & (fill < usual)
            result[thin] = np.nan
            if thin.any():
                notes.append(f"Missing, with under {least:.0%} of the usual rows: {self._name(thin)}.")
            if short.any() and self.aggregate == "sum":
                notes.append(f"The sum lacks a few rows in {self._name(short)}.")
        if not self.new_time.all():
            repeats = int((~self.new_time).sum())
            notes.append(f"Rows that repeat an earlier time count towards the {self.aggregate}: {repeats:,}.")
        return pd.Series(result[whole], self.labels[whole]), notes

    def means(self, values: np.ndarray) -> pd.Series:
        """The mean of every period, however few its rows."""
        return pd.Series(self._combine(values, "mean"), self.labels)

    def _combine(self, values: np.ndarray, aggregate: str) -> np.ndarray:
        totals = np.bincount(self.period_of_row, np.nan_to_num(values), self.count)
        rows = np.bincount(self.period_of_row, ~np.isnan(values), self.count)
        return np.where(rows > 0, totals / np.maximum(rows, 1) if aggregate == "mean" else totals, np.nan)

    def _show(self, label: Any) -> str:
        return self.periods.grid.show(label)

    def _name(self, chosen: np.ndarray) -> str:
        names = [self._show(label) for label in self.labels[chosen][:3]]
        more = f" and {chosen.sum() - 3:,} more" if chosen.sum() > 3 else ""
        return f"the {self.periods.grid.unit}{'s' * (len(names) > 1)} {', '.join(names)}{more}"

    def _capacity(self) -> np.ndarray:
        """How many of the data's own steps each period has room for."""
        if self.timeline is None:
            return np.ones(self.count)
        shortest = max(int(np.diff(calendars.ticks_of(self.timeline.times(range(8)))).min()), 1)
        margin = min(self.periods.typical_ticks // shortest + 2, spacing.MAX_STEPS)
        steps = self.timeline.times(np.arange(-margin, self.timeline.length + margin))
        numbers = self.periods.number(steps) - self.first
        return np.maximum(np.bincount(numbers[(numbers >= 0) & (numbers < self.count)], minlength=self.count), 1)

    def _ends_open(self, distinct: pd.DatetimeIndex) -> tuple[bool, bool]:
        """Whether the first and the last period have room for a step beyond the data."""
        if self.timeline is not None:
            beyond = self.timeline.times([-1, self.timeline.length])
        elif len(distinct) > 1:
            step = pd.Timedelta(int(np.median(np.diff(calendars.ticks_of(distinct)))), "us")
            beyond = pd.DatetimeIndex([distinct[0] - step, distinct[-1] + step])
        else:
            return True, True
        before, after = self.periods.number(beyond) - self.first
        return bool(before == 0), bool(after == self.count - 1)


class _ElapsedResampler(Resampler):
    """Gathers durations as if they were times since 1970."""

    def __init__(self, times: pd.Index, rule: str, aggregate: str) -> None:
        super().__init__(calendars.from_ticks(calendars.ticks_of(times)), rule, aggregate)
        self.labels = pd.TimedeltaIndex(calendars.ticks_of(self.labels).view("m8[us]"))

    def _show(self, label: Any) -> str:
        return calendars.ElapsedGrid(0, 1).show(label)


class _NumberResampler(Resampler):
    """Gathers rows on a numeric axis at the nearest multiple of `size`."""

    def __init__(self, times: pd.Index, size: float, aggregate: str) -> None:
        spacing.refuse_stray(times)
        if np.ptp(times.to_numpy()) / size >= min(spacing.MAX_STEPS, spacing.MAX_STEPS_PER_ROW * len(times)):
            raise TassError(f"--resample {size:g} is finer than the data, so most steps would be empty. Give more.")
        numbers = np.floor(times.to_numpy() / size + 0.5).astype(np.int64)
        self.aggregate, self.period_of_row, self.count = aggregate, numbers - numbers[0], int(np.ptp(numbers)) + 1
        self.labels = pd.Index((numbers[0] + np.arange(self.count)) * size, name=times.name)
        self.longest_step = 1.5 * size

    def apply(self, values: np.ndarray) -> tuple[pd.Series, list[str]]:
        return pd.Series(self._combine(values, self.aggregate), self.labels), []


def _regular_timeline(distinct: pd.DatetimeIndex) -> Timeline | None:
    try:
        return Timeline.infer(distinct)[0] if len(distinct) > 1 else None
    except TassError:
        return None


def _check_size(distinct: pd.DatetimeIndex, periods: Periods, count: int, rule: str) -> None:
    if count > spacing.MAX_STEPS:
        raise TassError(
            f"--resample {rule} makes {count:,} steps from {calendars.show_time(distinct[0])} to "
            f"{calendars.show_time(distinct[-1])}, over the limit of {spacing.MAX_STEPS:,}. "
            "Check those dates, or give a coarser rule."
        )
    if len(distinct) > 10 and np.quantile(np.diff(calendars.ticks_of(distinct)), 0.25) > 1.5 * periods.typical_ticks:
        raise TassError(
            f"--resample {rule} is finer than the data, so most periods would be empty. Give a coarser rule."
        )
