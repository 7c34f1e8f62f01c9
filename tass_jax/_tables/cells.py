"""Read the cells of a log's columns: times that may be empty, lengths of time, and dates that lack their year."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import headings
from tass_jax._tables.headings import UNITS, says
from tass_jax._time import calendars
from tass_jax._time.date_text import looks_like_date, parse_dates
from tass_jax._time.spacing import coordinates
from tass_jax._time.timeline import as_times

CellKind = Literal["date", "span", "number", "text", "empty"]
LARGEST = 1e100  # sums and products of larger numbers overflow
NO_DATE = r"^\D*$|^9999-|^000[01]-|[/.]9999\b"  # "ongoing", and the dates that stand for none
_CLOCK = re.compile(r"(?:(\d+) days?,? ?)?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")
_DAY_AND_MONTH = r"[^\W\d]{3,}[-/. ]+\d\d?|\d\d?[-/. ]+[^\W\d]{3,}\.?|\d\d?[-/.]\d\d?\.?"
_COMPACT_DATE = r"(1[5-9]|2\d|99)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_AMOUNT = r"(\d+(?:[.,]\d+)?) ?([^\W\d]+)[ ,]*"


def kind_of(column: pd.Series) -> CellKind:
    """What most of a column's cells hold."""
    present = column.dropna()
    if present.empty:
        return "empty"
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return "date"
    if column.dtype.kind in "fium":
        return "span" if column.dtype.kind == "m" else "number"
    sample = present.iloc[np.linspace(0, len(present) - 1, min(len(present), 12)).astype(int)].tolist()
    kinds = [_kind_of_cell(cell) for cell in sample]
    likely: tuple[CellKind, ...] = ("date", "span", "number", "text")
    return max(likely, key=kinds.count)


def _kind_of_cell(cell: Any) -> CellKind:
    if isinstance(cell, datetime.date | np.datetime64) or looks_like_date(text := str(cell)):
        return "date"
    if not np.isnan(span_ticks(cell)):
        return "span"
    return "number" if re.fullmatch(r"\s*[-+]?\d*\.?\d+(e[-+]?\d+)?\s*", text) else "text"


def span_ticks(cell: Any) -> float:
    """The microseconds in `1:30:00`, `10:30 pm`, `90 min`, `1h 30m` or `PT1H30M`; NaN for anything else."""
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(microseconds=1)
    text = str(cell).strip().lower()[:60]
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:4])
        hours = hours % 12 + 12 * (clock[5] == "pm") if clock[5] else hours
        return (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * calendars.SECOND
    text = text[1:].replace("t", "") if re.fullmatch(r"p(\d+[wd])*(t([\d.]+[hms])+)?", text) else text
    amounts = [(float(size.replace(",", ".")), headings.unit_in(word)) for size, word in re.findall(_AMOUNT, text)]
    if not amounts or re.sub(_AMOUNT, "", text) or not all(unit for _, unit in amounts):
        return np.nan
    return sum(size * UNITS[str(unit)][0] for size, unit in amounts)


def numbers_of(column: pd.Series, kind: CellKind) -> np.ndarray:
    """Numbers as they are, and spans as microseconds. A cell with no digit in it is empty."""
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(1, "us")).to_numpy(float, na_value=np.nan)
    if kind == "span":
        rows, distinct = pd.factorize(column)
        found = np.array([*map(span_ticks, distinct), np.nan])[rows]
    else:
        found = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    absent = ~(np.abs(found) < LARGEST)
    if (spoilt := column[absent].dropna().astype(str).loc[lambda cells: cells.str.contains(r"\d")]).size:
        wanted = "a length of time, such as 1:30:00 or 90 min" if kind == "span" else "a number"
        raise TassError(f"{spoilt.iloc[0][:60]!r} in {column.name!r} is not {wanted}. Correct it or remove its row.")
    return np.where(absent, np.nan, found)


def dates_of(columns: Sequence[pd.Series]) -> tuple[list[np.ndarray], pd.Index]:
    """Each column's coordinates, NaN where empty, and an index of their kind. One order of day and month fits all."""
    filled = [column for column in columns if column.notna().any()]
    typed = len({str(column.dtype) for column in filled}) == 1 and filled[0].dtype.kind != "O"
    if not filled:
        raise TassError("The log's column of times is empty. Fill it in.")
    typed = typed or all(
        isinstance(column.dtype, pd.PeriodDtype) and column.dtype == filled[0].dtype for column in filled
    )
    if not typed and all(column.dtype.kind == "M" for column in filled):
        zones = [column.dt.tz for column in filled]
        if typed := len({zone is None for zone in zones}) == 1:
            filled = [(c if zones[0] is None else c.dt.tz_convert(zones[0])).dt.as_unit("us") for c in filled]
    cells = pd.concat([c if typed else c.astype(object) for c in filled], keys=[c.name for c in filled]).dropna()
    if typed:
        times = pd.Index(cells)
    else:
        cells = cells.map(str)
        cells = cells[~cells.str.contains(NO_DATE)]
        if cells.empty:
            raise TassError(f"The column {filled[0].name!r} holds no dates. Fill them in.")
        times = parse_dates(cells, where=lambda row: f" in {cells.index[row][0]!r}")[0]
    points = [np.full(len(column), np.nan) for column in columns]
    for column, found in zip(columns, points, strict=True):
        own = cells.index.get_level_values(0) == column.name
        found[cells.index.get_level_values(1)[own]] = coordinates(times)[own]
    return points, times[[0, -1]]


def times_like(kind: pd.Index, points: np.ndarray) -> pd.Index:
    """The times that have these coordinates, of the same kind as those given."""
    if kind.dtype.kind in "iuf":
        return as_times(pd.Index(points, name=kind.name))
    if np.abs(points).max(initial=0) > 8000 * 365 * calendars.DAY:
        raise TassError("The log reaches over 8,000 years from 1970. Check its times and its durations.")
    ticks = np.rint(points).astype(np.int64)
    if isinstance(kind, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(ticks, freq=kind.freq)
    if isinstance(kind, pd.TimedeltaIndex):
        return pd.TimedeltaIndex(ticks.view("m8[us]"))
    times = calendars.from_ticks(ticks)
    return times if kind.tz is None else times.tz_localize("UTC").tz_convert(kind.tz)


def dates_at(kind: pd.Index, points: np.ndarray) -> pd.Series:
    """The same as a column, which is missing where a coordinate is NaN."""
    known = np.flatnonzero(~np.isnan(points))
    return pd.Series(times_like(kind, points[known]), known).reindex(range(len(points)))


def spelt_dates(frame: pd.DataFrame, kinds: dict[str, CellKind]) -> dict[str, pd.Series]:
    """As text, the columns of numbers such as 20180805."""
    found = {}
    for name in (name for name, kind in kinds.items() if kind == "number" and frame[name].dtype.kind in "fiu"):
        if frame[name].dropna().between(15_000_101, 99_991_231).all():
            text = frame[name].dropna().map("{:.8g}".format)
            if text.str.fullmatch(_COMPACT_DATE).all():
                found[name] = (text.str[:4] + "-" + text.str[4:6] + "-" + text.str[6:]).reindex(frame.index)
    return found


def compact_dates(column: pd.Series) -> pd.Series | None:
    """The dates that a column of numbers such as 20180805 or 201808 spells, if it does."""
    if column.dtype.kind not in "iuf" or not column.between(190_001, 21_001_231).equals(column.notna()):
        return None
    text = column.map("{:.8g}".format, na_action="ignore")
    dates = pd.to_datetime(text, format="%Y%m" if column.max() < 10**6 else "%Y%m%d", errors="coerce")
    return dates if column.notna().any() and dates.notna().equals(column.notna()) else None


def lacks_year(column: pd.Series) -> bool:
    """Whether a column holds days such as `Apr 26`, `26-Apr` or `4/26`."""
    sample = column.iloc[:50].dropna().astype(str).loc[lambda cells: cells.str.contains(r"\d")]
    if column.dtype.kind != "O" or sample.empty or not sample.str.fullmatch(_DAY_AND_MONTH).all():
        return False
    return kind_of(_in_year(sample, "2000")) == "date"


def _in_year(days: pd.Series, years: Any) -> pd.Series:
    text = days.astype(str)
    mark = text.str.extract(r"^\d\d?([-/.])\d\d?\.?$")[0].fillna(" ")
    return (text.str.rstrip(".") + mark + years).where(text.str.contains(r"\d"))


def with_years(frame: pd.DataFrame, kinds: dict[str, CellKind]) -> dict[str, pd.Series]:
    """As dates, the two or more columns that give a day in each row's year: `Apr 26`, `4/26` or a day's number."""
    season = next((name for name in kinds if says(name, headings.SEASON)), None)
    free = [name for name in kinds if season not in (None, name)]
    numbered = [name for name in free if kinds[name] == "number" and says(name, headings.DAY_OF_YEAR)]
    days = [name for name in free if name in numbered or lacks_year(frame[name])]
    if len(days) < 2:
        return {}
    parts = frame[season].astype(str).str.extract(r"^(\d{4})(?:\.0|([-/–]\d{2,4}))?$")
    if parts[0].isna().any():
        return {}
    found: dict[str, pd.Series] = {}
    for name in days:
        if name in numbered:
            numbers = pd.Series(numbers_of(frame[name], "number"))
            found[name] = pd.to_datetime(parts[0], format="%Y", errors="coerce") + pd.to_timedelta(
                numbers.where(numbers.abs() < 1000) - 1, "D"
            )
        else:
            found[name] = _in_year(frame[name], parts[0])
    points, kind = dates_of([column.rename(name) for name, column in found.items()])
    for k, name in enumerate(found):
        dates = dates_at(kind, points[k])
        # A winter runs into its second year.
        later = (parts[1].notna() & (dates.dt.month < 8)) | (parts[1].isna() & (points[k] < points[0]))
        found[name] = dates.mask(later, dates + pd.DateOffset(years=1))
    return found


def without_stand_ins(starts: np.ndarray, ends: np.ndarray, dated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times far from all the others, such as 2099-12-31 or 1900-01-01, stand for none."""
    given = np.sort(starts[~np.isnan(starts)])
    if not given.size:
        return starts, ends
    latest, earliest = given[-1], given[min(np.sum(given == given[0]), len(given) - 1)]
    lengths = (ends - starts)[(ends <= latest) & (starts >= earliest) & (ends >= starts)]
    if lengths.size > 1 and lengths.max() > 0:
        far = max(10 * lengths.max(), min(latest - earliest, 10 * calendars.YEAR if dated else np.inf))
    else:
        far = 12 * calendars.YEAR if dated else np.inf
    early = (ends < earliest - far) | ((ends <= 0) & (given[0] >= 0))
    ends = np.where((ends > latest + far) | ((ends < starts) & early), np.nan, ends)
    return np.where((starts < earliest - far) & (ends - starts > far), np.nan, starts), ends
