"""The regular time axis of a series."""

import datetime
import math
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time import calendars, moments, seasons
from tass_jax._time.calendars import TimeGrid, show_time
from tass_jax._time.date_text import looks_like_date, parse_dates
from tass_jax._time.spacing import MAX_STEPS, coordinates, find_grid
from tass_jax._time.working_hours import HoursGrid

POSITIONS = calendars.NumberGrid(0, 1)
GRIDS: dict[str, type[TimeGrid]] = {
    "number": calendars.NumberGrid,
    "elapsed": calendars.ElapsedGrid,
    "period": calendars.PeriodGrid,
    "date": calendars.DateGrid,
    "instant": calendars.InstantGrid,
    "weekday": calendars.WeekdayGrid,
    "month": calendars.MonthGrid,
    "hours": HoursGrid,
}

_NANOSECONDS_BY_DEFAULT = pd.__version__.startswith("2.")  # and there, times in another unit are not `equals` to them


@dataclass(frozen=True)
class Timeline:
    """`length` evenly spaced steps, and the label of every step before and after the last."""

    length: int
    grid: TimeGrid = POSITIONS

    @classmethod
    def infer(cls, times: pd.Index) -> tuple[Self, np.ndarray]:
        """The timeline of times in any order, and the position of each on it."""
        order = np.argsort(coordinates(times), kind="stable")
        grid, in_order = find_grid(times if times.is_monotonic_increasing else times[order])
        positions = np.empty(len(times), np.int64)
        positions[order] = in_order
        return cls(int(in_order[-1]) + 1, grid), positions

    @property
    def dated(self) -> bool:
        """Whether the labels are datetimes or periods."""
        return isinstance(self.grid, calendars.DateGrid | calendars.PeriodGrid)

    @property
    def numbers_rows(self) -> bool:
        """Whether the labels are only the numbers of the rows, as for data that came without times."""
        return self.grid == POSITIONS

    @property
    def index(self) -> pd.Index:
        """The label of every step."""
        counts = isinstance(self.grid, calendars.NumberGrid) and (self.grid.start, self.grid.step) == (0, 1)
        return pd.RangeIndex(self.length) if counts else self.times(np.arange(self.length))

    @property
    def unit(self) -> str:
        """The singular word for one step, such as "week" or "15-minute step"."""
        return self.grid.unit

    @property
    def timetable(self) -> str | None:
        """The open hours in words, if the timeline skips closed ones."""
        return self.grid.timetable if isinstance(self.grid, HoursGrid) else None

    def times(self, positions: Any) -> pd.Index:
        """The labels of whole positions from 0, past or future."""
        return in_usual_unit(self.grid.labels(np.atleast_1d(np.asarray(positions)).astype(np.int64)))

    def position(self, times: pd.Index) -> np.ndarray:
        """Where any times lie, in steps from position 0. One between two steps has a fraction."""
        comparable = self.comparable(times)
        if comparable is None:
            raise self.mismatch(times)
        return moments.position(self.grid, comparable)

    def phase(self, period: str | float, positions: Any) -> np.ndarray:
        """The share in [0, 1) that has passed of the "year", "week" or "day", or of a period of so many steps."""
        if self.steps_in(period) is None:
            raise TassError(
                f"The series has no dates, so it has no {period}. Give it dates, or give the season in steps."
            )
        return seasons.phase(self.grid, period, np.asarray(positions))

    def steps_in(self, period: str | float) -> float | None:
        """The mean number of steps in a period, or None if the labels have no such calendar."""
        return seasons.steps_in(self.grid, period)

    def span(self, amount: float) -> str:
        """So many steps in words, such as "13.3 weeks"."""
        size, dash, rest = self.unit.removesuffix(" step").partition("-")
        if dash and isinstance(self.grid, calendars.NumberGrid) and (measure := self.grid.measure):
            number = f"{float(f'{amount * self.grid.step:.4g}'):,.12g}"
            return f"{number} {measure}" if number == "1" else f"{number} {measure}s"
        number = f"{amount:,.1f}".removesuffix(".0")
        plural = "" if number == "1" else "s"
        if dash:  # "4 15-minute steps" is hard to read
            return f"{number} step{plural} of {size} {rest}s"
        return f"{number} {self.unit}{plural}"

    def label(self, time: Any) -> str:
        """A label as short text, at the precision that the spacing needs."""
        return self.grid.show(time)

    def head(self, length: int) -> Self:
        """The first steps."""
        length = len(range(self.length)[:length])
        return type(self)(length, self.grid.before(length))

    def locate(self, times: Any) -> np.ndarray:
        """The position of the step that each time falls in. Numbers that are not labels are positions."""
        given = pd.Index(times if pd.api.types.is_list_like(times) else [times])
        if given.empty:
            return np.empty(0, np.int64)
        labels = as_times(given)
        if labels is None:
            raise TassError(f"{given[0]!r} is not a time. Give dates such as 2018-08-05, or positions.")
        comparable = self.comparable(labels)
        positions = None if comparable is None else self.grid.nearest(comparable)
        if labels.dtype.kind == "i" and (positions is None or not self._inside(positions).any()):
            positions = labels.to_numpy()
        if positions is None:
            raise self.mismatch(labels)
        if not self._inside(positions).all():
            outside = labels[int(self._inside(positions).argmin())]
            raise TassError(
                f"The time {show_time(outside)} is outside the series, which runs from {self.extent}. "
                "Correct it or leave it out."
            )
        return positions

    def place(self, times: pd.Index) -> np.ndarray:
        """The positions, past or future, of times that must each be exactly a step."""
        comparable = self.comparable(times)
        if comparable is None:
            raise self.mismatch(times)
        positions = self.grid.nearest(comparable)
        exact = self.grid.holds(comparable, positions)
        if not exact.all():
            raise TassError(self.off_step(times[[int(exact.argmin())]]))
        return positions

    def off_step(self, time: pd.Index) -> str:
        """The message for the one time in this index, which lies between two steps."""
        nearest, hours = self.times(np.rint(self.position(time)))[0], f" ({self.timetable})" if self.timetable else ""
        return (
            f"The time {show_time(time[0])} is not a step of the series, which has one value every "
            f"{self.unit}{hours} from {self.extent}; the nearest is {show_time(nearest)}. "
            "Correct it or leave it out. If the series was resampled, resample the new data in the same way."
        )

    def comparable(self, times: Any) -> pd.Index | None:
        """The times as the kind of label that this timeline has, or None if they are of another kind."""
        grid, numeric = self.grid, pd.api.types.is_numeric_dtype(times)
        if isinstance(grid, calendars.ElapsedGrid):
            return times if isinstance(times, pd.TimedeltaIndex) else None
        if isinstance(grid, calendars.NumberGrid):
            if grid.years and self.unit == "year" and isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
                return pd.Index(times.year, dtype=np.int64)
            return times if numeric else None
        if self.unit == "year" and times.dtype.kind == "i" and times.min() >= 1000 and times.max() <= 9999:
            return self.times(times - self.times(0)[0].year)
        if numeric or isinstance(times, pd.TimedeltaIndex):
            return None
        if isinstance(grid, calendars.PeriodGrid):
            if isinstance(times, pd.PeriodIndex):
                return times if times.freqstr == grid.frequency else None
            return times.tz_localize(None).to_period(grid.frequency)
        if isinstance(times, pd.PeriodIndex):
            starts = times.to_timestamp()
            return self.times(grid.nearest(starts)) if isinstance(grid, calendars.MonthGrid) else starts
        return times

    @property
    def extent(self) -> str:
        """The first and the last label, in words."""
        return " to ".join(self.label(time) for time in self.times([0, max(self.length - 1, 0)]))

    def to_json(self) -> dict[str, Any]:
        """A dictionary that `json.dumps` takes."""
        kind = next(name for name, grid in GRIDS.items() if type(self.grid) is grid)
        return {"kind": kind, "length": self.length, **asdict(self.grid)}

    @classmethod
    def from_json(cls, saved: Any) -> Self:
        """The timeline that `to_json` describes."""
        try:
            fields = dict(saved)
            length, kind = fields.pop("length"), fields.pop("kind")
            timeline = cls(length, GRIDS[kind](**fields))
            if type(length) is not int or not 0 <= length <= MAX_STEPS:
                raise ValueError(f"a length of {length!r}")
            if not (0 < timeline.grid.step < math.inf and math.isfinite(timeline.grid.start)):
                raise ValueError(f"a step of {timeline.grid.step!r} from {timeline.grid.start!r}")
            if timeline.place(timeline.times([0, length])).tolist() != [0, length]:
                raise ValueError("its dates do not follow its rule")
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise TassError(f"The saved time axis is damaged ({error}). Fit and save it again.") from None
        return timeline

    def moment(self, given: Any, what: str = "until") -> pd.Index:
        """One time that the user gave, as `moment_like` reads it."""
        return moment_like(given, self.times(0), what)

    def _inside(self, positions: np.ndarray) -> np.ndarray:
        return (positions >= 0) & (positions < self.length)

    def mismatch(self, times: pd.Index) -> TassError:
        return TassError(
            f"The time {show_time(times[0])} is not of the same kind as the series' labels, which run from "
            f"{self.extent}. Use labels like those, or none."
        )


def in_usual_unit(times: pd.Index) -> pd.Index:
    """The times in the unit that this pandas gives to the user's own, so that the two compare equal."""
    if _NANOSECONDS_BY_DEFAULT and isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        with suppress(pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            return times.as_unit("ns")
    return times


def as_times(index: pd.Index) -> pd.Index | None:
    """An index as datetimes, periods, durations or numbers; None if its labels are not times."""
    if isinstance(index, pd.MultiIndex):
        if index.nlevels > 1:
            raise TassError(
                "The index has several levels. If one tells records apart, name it with id=. Otherwise pick one "
                "series with series.xs(...)."
            )
        index = index.get_level_values(0)
    if index.hasnans:
        raise TassError(
            f"The time at position {int(index.isna().argmax())} is missing. Fill it in, or drop such rows "
            "with series[series.index.notna()]."
        )
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "iuf":
        return _as_numbers(index)
    plain = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if plain.dtype.kind in "iufmM" or isinstance(plain, pd.PeriodIndex):
        return as_times(plain)
    if all(isinstance(label, datetime.date | np.datetime64 | str) for label in plain):
        texts = [str(label) for label in plain]
        if texts and all(text.strip().isdecimal() and len(text) < 16 for text in texts):
            numbers = pd.Index([int(text) for text in texts], name=index.name)
            compact = all(len(text) == 8 and looks_like_date(f"{text} 00:00") for text in texts)
            return parse_dates(texts)[0] if compact else numbers
        if 2 * sum(map(looks_like_date, texts[:20])) >= len(texts[:20]) > 0:
            return parse_dates(texts, where=lambda row: f" at position {row}")[0]
    return None


def _as_numbers(index: pd.Index) -> pd.Index:
    if index.dtype == np.int64:
        return index
    numbers = index.to_numpy(np.int64 if index.dtype.kind in "iu" else np.float64)
    if not (np.abs(numbers) < 1e100).all():  # sums and ratios of larger ones overflow
        raise TassError("The index holds an infinite time, or one near it. Correct it or remove its row.")
    whole = (numbers == np.rint(numbers)).all() and np.abs(numbers).max(initial=0) < 2**53
    return pd.Index(numbers.astype(np.int64) if whole else numbers, name=index.name)


def moment_like(given: Any, kind: pd.Index, what: str = "until") -> pd.Index:
    """An index of the one time that the user gave, which may be text or "now", for times like those in `kind`."""
    dated = isinstance(kind, pd.DatetimeIndex | pd.PeriodIndex)
    if isinstance(given, str) and given.strip().lower() in ("now", "today"):
        if not dated:
            raise TassError(f'{what}="now" needs dates, and these times have none. Give the time as a number.')
        return pd.Index([pd.Timestamp.now(getattr(kind, "tz", None))])
    if isinstance(given, str) and dated and looks_like_date(given):
        try:
            return parse_dates([given])[0]
        except TassError:
            raise TassError(
                f"{what} is {given!r}, where the day or the month may come first. Write it as 2018-08-05."
            ) from None
    if isinstance(given, str) and not dated:
        given = (pd.to_timedelta if isinstance(kind, pd.TimedeltaIndex) else pd.to_numeric)(given, errors="coerce")
    moment = None if pd.api.types.is_list_like(given) or pd.isna(given) else as_times(pd.Index([given]))
    if moment is None:
        like = 'a date such as 2018-08-05, or "now"' if dated else "a number or a length of time, as the times are"
        raise TassError(f"{what} must be {like}.")
    return moment
