"""Read a table's time columns as one index."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import Column, FileTable, fold
from tass_jax._io.files.number_text import bad_number, is_missing, parse_numbers
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.series_columns import CLOCK, DURATION
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, from_ticks
from tass_jax._time.date_text import looks_like_date, parse_dates
from tass_jax._time.timeline import as_times

_NAMES_A_DATE = r"date|ed ?(at|on)$|^(created|opened|resolved|closed)$"
_DAY_OF_1970 = {1900: 25569, 1904: 24107}  # by the year from which a workbook counts


@dataclass(frozen=True)
class ParsedTimes:
    index: pd.Index
    date_order: str | None = None
    notes: tuple[str, ...] = ()


def empty_rows(table: FileTable, column: int) -> np.ndarray:
    cells = table.columns[column]
    absent = is_missing(cells) if pa.types.is_string(cells.type) else pc.is_null(cells, nan_is_null=True)
    return absent.to_numpy(zero_copy_only=False)


def rows_with_unreadable_date(table: FileTable, column: int) -> np.ndarray:
    encoded = table.columns[column].dictionary_encode()
    readable = np.array([looks_like_date(text) for text in encoded.dictionary.to_pylist()])
    return ~readable[encoded.indices.to_numpy()]


def parse_times(table: FileTable, columns: list[int], kinds: list[Kind], options: ReadOptions) -> ParsedTimes:
    """The time of every row."""
    first = columns[0]
    cells = table.columns[first]
    if len(columns) == 2 and pa.types.is_duration(table.columns[columns[1]].type):
        days = parse_times(table, columns[:1], kinds, options)
        return replace(days, index=days.index + pd.TimedeltaIndex(table.columns[columns[1]].to_pandas()))
    if pa.types.is_temporal(cells.type):
        index = pd.Index(cells.to_pandas())
        if len(columns) == 1:
            return ParsedTimes(index)
        return ParsedTimes(
            (index.tz_localize(None) + _durations(table, table.columns[columns[1]], options)).tz_localize(
                index.tz, ambiguous=np.ones(len(index), bool), nonexistent="shift_forward"
            )
        )
    if kinds[first] == "number":
        if len(columns) == 1:
            return _from_numbers(table, first, options)
        cells = _join_calendar_parts(table, columns)
    elif len(columns) == 2:
        days = pc.replace_substring_regex(cells, r"[ T]00:00(:00)?$", "")
        cells = pc.binary_join_element_wise(days, table.columns[columns[1]], " ")
    elif any(pc.all(pc.match_substring_regex(cells, pattern)).as_py() for pattern in (CLOCK, DURATION)):
        return ParsedTimes(_durations(table, cells, options))
    return _from_text(table, cells, options)


def parse_ages(table: FileTable, column: int, options: ReadOptions) -> ParsedTimes:
    """Ages as times from the present, which are negative, so that time runs forwards."""
    numbers = parse_numbers(table, column, options.decimal)
    if numbers.bad.any() or pa.types.is_temporal(table.columns[column].type):
        raise TassError(f"--before-present needs ages, but {table.name(column)!r} is not numbers. Check --time-column.")
    name = fold(table.names[column])
    years = re.search(r"(?<![km])(yr|year)|bp|b2k", name) and not re.search(r"\b[km](a|yr?|ya)|kilo|thous|milli", name)
    note = f"{table.name(column)!r} is an age, so times count from the present: -100 is 100 before it."
    return ParsedTimes(as_times(pd.Index(0.0 - numbers.values, name="year" if years else None)), notes=(note,))


def _durations(table: FileTable, cells: Column, options: ReadOptions) -> pd.TimedeltaIndex:
    """Times of day, or times elapsed such as 26:30:00 and 1 day 02:30:00."""
    if not pc.all(pc.match_substring_regex(cells, DURATION)).as_py():
        return _from_text(table, pc.binary_join_element_wise("1970-01-01", cells, " "), options).index - pd.Timestamp(0)
    fields = cells.to_pandas().astype(object).str.extract(r"(?i)(?:(\d+) days?,? ?)?(?:(\d+):(\d\d)(?::([\d.]+))?)?")
    ticks = fields.astype(float).fillna(0).to_numpy() @ [DAY, HOUR, MINUTE, SECOND]
    return pd.TimedeltaIndex(np.rint(ticks).astype(np.int64).view("m8[us]"))


def _from_text(table: FileTable, cells: Column, options: ReadOptions) -> ParsedTimes:
    return ParsedTimes(*parse_dates(cells.to_pandas(), options.date_order, table.where))


def _join_calendar_parts(table: FileTable, columns: list[int]) -> Column:
    year, *parts = (table.columns[column].cast(pa.string()) for column in columns)
    if fold(table.names[columns[1]]) == "quarter":
        return pc.binary_join_element_wise(year, pc.utf8_ltrim(parts[0], "Qq"), "Q")
    text = pc.binary_join_element_wise(year, *parts[:2], "-")
    if len(parts) < 3:
        return text
    minute = pc.utf8_lpad(parts[3], 2, "0") if len(parts) > 3 else "00"
    return pc.binary_join_element_wise(text, pc.binary_join_element_wise(parts[2], minute, ":"), " ")


def _from_numbers(table: FileTable, column: int, options: ReadOptions) -> ParsedTimes:
    """Dates that are written as numbers, or else the numbers themselves."""
    numbers = parse_numbers(table, column, None)
    if numbers.bad.any():
        raise bad_number(table, column, int(numbers.bad.argmax()))
    values, name = numbers.values, fold(table.names[column])
    low, middle, high = np.sort(values)[[0, len(values) // 2, -1]]
    whole = bool((values == np.rint(values)).all())
    if whole and _is_compact_date(f"{middle:.0f}", name):
        return _from_text(table, pa.array(values.astype(np.int64)).cast(pa.string()), options)
    for unit, ticks in (
        ("seconds", SECOND),
        ("milliseconds", 1000),
        ("microseconds", 1),
        ("nanoseconds", 1e-3),
    ):
        if 1e8 * SECOND / ticks < low <= high < 1e11 * SECOND / ticks and re.search(
            f"time|epoch|unix|^ts?$|{_NAMES_A_DATE}", name
        ):
            index = from_ticks(np.rint(values * ticks)).tz_localize("UTC")
            return ParsedTimes(index, notes=(f"The times are read as {unit} since 1970, in UTC.",))
    whole_minutes = not whole and np.abs(values * 1440 - np.rint(values * 1440)).max() < 0.01
    if (re.search(_NAMES_A_DATE, name) or ("time" in name and whole_minutes)) and 10_000 < low <= high < 80_000:
        index = from_ticks(np.rint((values - _DAY_OF_1970[table.first_year]) * DAY / SECOND) * SECOND)
        return ParsedTimes(index, notes=("The times are read as a spreadsheet's day numbers.",))
    years = name in ("year", "yr") or (name in ("", "date", "time", "period") and 1500 <= low <= middle <= 2100)
    labels = as_times(pd.Index(values, name="year" if years else None))
    if labels is None:
        raise TassError(f"The column {table.name(column)!r} holds no times. Check --time-column.")
    return ParsedTimes(labels)


def _is_compact_date(text: str, name: str) -> bool:
    """Whether a number such as 20180805 or 201808 spells a date."""
    month, day = "(1[5-9]|2[01])[0-9]{2}(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
    if re.fullmatch(month, text):
        return bool(re.search("date|month|period|time|^$", name))
    return bool(re.fullmatch(f"{month}{day}([0-2][0-9]([0-5][0-9]){{1,2}})?", text))
