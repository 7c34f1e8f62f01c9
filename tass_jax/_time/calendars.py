"""Rules that turn whole positions into time labels and back, one for each kind of spacing.

Times are held as whole microseconds ("ticks"), so that a rule is exact and fits in JSON.
"""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.2425 * DAY
MONTH_END = 31
MONTHLY_DRIFT = 4 * DAY  # how far a weekend and a holiday can move a monthly date
ROUNDING = 0.2  # how far, in steps, rounding may move a fractional label

_DURATIONS = {
    "week": WEEK,
    "day": DAY,
    "hour": HOUR,
    "minute": MINUTE,
    "second": SECOND,
    "millisecond": 1000,
    "microsecond": 1,
}
_PERIOD_MONTHS = {"Y": 12, "Q": 3, "M": 1}
_PERIOD_TICKS = {"W": WEEK, "D": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1000, "us": 1}


def ticks_of(times: Any) -> np.ndarray:
    """Microseconds since 1970 in UTC, or the microseconds in each duration."""
    if times.unit == "ns":
        return (times.asi8 + 500) // 1000
    return (times if times.unit == "us" else times.as_unit("us")).asi8


def wall_ticks(times: Any, zone: str | None = None) -> np.ndarray:
    """Microseconds since 1970 as the clock on the wall shows them, in `zone` or the times' own."""
    if times.tz is None:
        return ticks_of(times)
    local = times.tz_convert(zone) if zone else times
    wall, instants = ticks_of(local.tz_localize(None)), ticks_of(local)
    # Where a clock change skips midnight, the day's first instant stands for it.
    suspects = np.flatnonzero(wall % DAY == HOUR)
    if suspects.size:
        just_before = from_ticks(instants[suspects] - 1).tz_localize("UTC").tz_convert(local.tz)
        skipped = ticks_of(just_before.tz_localize(None)) // DAY < wall[suspects] // DAY
        wall = wall.copy()
        wall[suspects[skipped]] -= HOUR
    return wall


def from_ticks(wall: np.ndarray, zone: Any = None) -> pd.DatetimeIndex:
    """The times at which the clocks of `zone` show these ticks."""
    times = pd.DatetimeIndex(np.asarray(wall, np.int64).view("M8[us]"))
    if zone is None:
        return times
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")


def months_of(wall: np.ndarray) -> np.ndarray:
    """Whole months since January 1970."""
    return wall.view("M8[us]").astype("M8[M]").view(np.int64)


def day_in_month(months: np.ndarray, day: int | np.ndarray) -> np.ndarray:
    """The ticks at which that day starts in each month, or the last day of a shorter month."""
    first, following = (m.astype("M8[M]").astype("M8[us]").view(np.int64) for m in (months, months + 1))
    return np.minimum(first + (day - 1) * DAY, following - DAY)


def zone_name(times: pd.DatetimeIndex) -> str | None:
    """A name that pandas turns back into the times' zone."""
    if times.tz is None:
        return None
    if name := getattr(times.tz, "key", None) or getattr(times.tz, "zone", None):
        return str(name)
    if in_file := re.search(r"tzfile\('(?:.*zoneinfo/)?([A-Za-z][^']*)'", repr(times.tz)):
        return in_file[1]
    offset = times[-1].strftime("%z")
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"


def duration_unit(step: float) -> str:
    """The word for a step of so many ticks."""
    if isinstance(step, float):
        return f"1/{SECOND / step:.6g}-second step"
    word, size = next((word, size) for word, size in _DURATIONS.items() if step % size == 0)
    return word if step == size else f"{step // size}-{word} step"


def months_unit(step: int) -> str:
    """The word for a step of so many months."""
    longer = f"{step}-month step" if step % 12 else f"{step // 12}-year step"
    return {1: "month", 3: "quarter", 12: "year"}.get(step, longer)


def show_time(time: Any) -> str:
    """A label in full for a message, less a clock time of midnight."""
    if isinstance(time, pd.Timestamp):
        text = time.isoformat(" ")
        return text[:10] if text[11:19] == "00:00:00" and not time.microsecond else text
    return f"{time:.12g}" if isinstance(time, float) else str(time)


def _nearest_step(distance: np.ndarray, step: float) -> np.ndarray:
    return np.rint(distance / step).astype(np.int64) if isinstance(step, float) else (distance + step // 2) // step


def stepped(start: int, step: float, positions: np.ndarray) -> np.ndarray:
    """The ticks at each position. A step is a float when it is no whole number of ticks, as at 360 Hz."""
    return start + (np.rint(step * positions).astype(np.int64) if isinstance(step, float) else step * positions)


def _same(ticks: np.ndarray, others: np.ndarray, step: float) -> np.ndarray:
    return np.abs(ticks - others) <= (2 * ROUNDING * step if isinstance(step, float) else 0)


@dataclass(frozen=True)
class TimeGrid:
    """Labels at `start`, then every `step`. Each kind of grid says what the two count."""

    start: Any
    step: Any

    @property
    def unit(self) -> str:
        return duration_unit(self.step)

    def labels(self, positions: np.ndarray) -> pd.Index:
        return pd.Index(self.start + self.step * positions)

    def nearest(self, times: Any) -> np.ndarray:
        """The position that each time belongs to, whether or not it is exactly a label."""
        return np.rint((times.to_numpy() - self.start) / self.step).astype(np.int64)

    def holds(self, times: Any, positions: np.ndarray) -> np.ndarray:
        """Whether each time is the label of its position."""
        return np.asarray(self.labels(positions) == times)

    def show(self, time: Any) -> str:
        return show_time(time)

    def including(self, times: Any, positions: np.ndarray) -> Self:
        """The grid once these times have been observed."""
        return self

    def before(self, length: int) -> Self:
        """The grid as it was when only `length` steps had been observed."""
        return self


@dataclass(frozen=True)
class NumberGrid(TimeGrid):
    """Evenly spaced numbers: positions, years or a measured axis."""

    years: bool = False  # the numbers are years of the calendar
    measure: str | None = None  # the unit of time that the axis is named for, such as "day"

    @property
    def unit(self) -> str:
        if self.years and abs(12 * self.step - round(12 * self.step)) < 0.01 < self.step:
            return months_unit(round(12 * self.step))
        if self.measure is None:
            return "step"
        return (
            self.measure
            if self.step == 1
            else f"{np.format_float_positional(self.step, 6, trim='-')}-{self.measure} step"
        )

    def holds(self, times: Any, positions: np.ndarray) -> np.ndarray:
        slack = ROUNDING * self.step if isinstance(self.step, float) else 0
        return np.abs(self.start + self.step * positions - times.to_numpy()) <= slack

    def show(self, time: Any) -> str:
        decimals = 0 if isinstance(self.step, int) else max(0, 2 - int(np.floor(np.log10(self.step))))
        return show_time(round(time, decimals))


@dataclass(frozen=True)
class ElapsedGrid(TimeGrid):
    """Durations since some start, in ticks."""

    def labels(self, positions: np.ndarray) -> pd.Index:
        return pd.TimedeltaIndex(stepped(self.start, self.step, positions).view("m8[us]"))

    def nearest(self, times: Any) -> np.ndarray:
        return _nearest_step(ticks_of(times) - self.start, self.step)

    def holds(self, times: Any, positions: np.ndarray) -> np.ndarray:
        return _same(stepped(self.start, self.step, positions), ticks_of(times), self.step)

    def show(self, time: Any) -> str:
        return str(pd.Timedelta(time)).removeprefix("0 days ").removesuffix(" 00:00:00")


@dataclass(frozen=True)
class PeriodGrid(TimeGrid):
    """pandas periods, counted by their ordinals."""

    frequency: str

    @property
    def unit(self) -> str:
        base = self.frequency.lstrip("0123456789").partition("-")[0]
        if base in _PERIOD_MONTHS:
            return months_unit(self.step * _PERIOD_MONTHS[base])
        if base in _PERIOD_TICKS:
            return duration_unit(self.step * _PERIOD_TICKS[base])
        return "weekday" if (base, self.step) == ("B", 1) else "step"

    def labels(self, positions: np.ndarray) -> pd.Index:
        return pd.PeriodIndex.from_ordinals(self.start + self.step * positions, freq=self.frequency)

    def nearest(self, times: Any) -> np.ndarray:
        return (times.asi8 - self.start) // self.step

    def show(self, time: Any) -> str:
        return str(pd.Period(time, self.frequency)).rpartition("/")[2]


@dataclass(frozen=True)
class DateGrid(TimeGrid):
    """Dates a fixed number of ticks apart on the wall clock of `zone`."""

    zone: str | None

    def ticks(self, positions: np.ndarray) -> np.ndarray:
        return stepped(self.start, self.step, positions)

    def labels(self, positions: np.ndarray) -> pd.Index:
        return from_ticks(self.ticks(positions), self.zone)

    def nearest(self, times: Any) -> np.ndarray:
        wall = wall_ticks(times, self.zone)
        if self.step == DAY:
            return wall // DAY - self.start // DAY
        return _nearest_step(wall - self.start, self.step)

    def holds(self, times: Any, positions: np.ndarray) -> np.ndarray:
        on_the_wall = _same(self.ticks(positions), wall_ticks(times, self.zone), self.step)
        if times.tz is None or self.zone is None or on_the_wall.all():
            return on_the_wall
        return on_the_wall | (self.labels(positions) == times)

    def show(self, time: Any) -> str:
        time = pd.Timestamp(time)
        if time.tz is not None and self.zone is not None:
            time = time.tz_convert(self.zone)
        text = time.isoformat(" ", "microseconds")
        return text[: self._characters_shown()]

    def _characters_shown(self) -> int:
        if self.step % DAY == 0:
            return 10
        widths = {MINUTE: 16, SECOND: 19, 1000: 23, 1: 26}
        return next((width for size, width in widths.items() if self.step % size == self.start % size == 0), 26)


@dataclass(frozen=True)
class InstantGrid(DateGrid):
    """Times a fixed number of ticks apart in UTC, whatever the clocks of `zone` do."""

    def labels(self, positions: np.ndarray) -> pd.Index:
        return from_ticks(self.ticks(positions)).tz_localize("UTC").tz_convert(self.zone)

    def nearest(self, times: Any) -> np.ndarray:
        return _nearest_step(self.instants(times) - self.start, self.step)

    def holds(self, times: Any, positions: np.ndarray) -> np.ndarray:
        return _same(self.ticks(positions), self.instants(times), self.step)

    def instants(self, times: Any) -> np.ndarray:
        return ticks_of(times if times.tz is not None else from_ticks(ticks_of(times), self.zone))


@dataclass(frozen=True)
class WeekdayGrid(DateGrid):
    """Working days. `weekmask` has a 1 for each, from Monday."""

    weekmask: str

    @property
    def unit(self) -> str:
        return "weekday"

    def ticks(self, positions: np.ndarray) -> np.ndarray:
        days = np.busday_offset(np.datetime64(self.start // DAY, "D"), positions, weekmask=self.weekmask)
        return days.view(np.int64) * DAY + self.start % DAY

    def nearest(self, times: Any) -> np.ndarray:
        days = (wall_ticks(times, self.zone) // DAY).view("M8[D]")
        return np.busday_count(np.datetime64(self.start // DAY, "D"), days, weekmask=self.weekmask)


@dataclass(frozen=True)
class MonthGrid(DateGrid):
    """One `day` of the month, every `step` months from month number `start`.

    `moved` lists (position, ticks) for dates that fell beside the usual day, as last trading days do.
    """

    day: int
    time_of_day: int
    moved: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "moved", tuple((int(at), int(by)) for at, by in self.moved))

    @property
    def unit(self) -> str:
        return months_unit(self.step)

    def usual_ticks(self, positions: np.ndarray) -> np.ndarray:
        return day_in_month(self.start + self.step * positions, self.day) + self.time_of_day

    def ticks(self, positions: np.ndarray) -> np.ndarray:
        moved = dict(self.moved)
        shifts = np.array([moved.get(at, 0) for at in positions.tolist()], np.int64) if moved else 0
        return self.usual_ticks(positions) + shifts

    def nearest(self, times: Any) -> np.ndarray:
        months = months_of(wall_ticks(times, self.zone))
        if self.step in (3, 6, 12):  # a date belongs to its calendar quarter, half or year
            return months // self.step - self.start // self.step
        return _nearest_step(months - self.start, self.step)

    def holds(self, times: Any, positions: np.ndarray) -> np.ndarray:
        distance = np.abs(wall_ticks(times, self.zone) - self.usual_ticks(positions))
        return distance <= (MONTHLY_DRIFT if self.moved else 0)

    def including(self, times: Any, positions: np.ndarray) -> Self:
        shifts = wall_ticks(times, self.zone) - self.usual_ticks(positions)
        moved = dict(zip(positions[shifts != 0], shifts[shifts != 0], strict=True)) | dict(self.moved)
        return replace(self, moved=tuple(sorted(moved.items())))

    def before(self, length: int) -> Self:
        return replace(self, moved=tuple(entry for entry in self.moved if entry[0] < length))

    def _characters_shown(self) -> int:
        return 7 if self.step % 12 else 4
