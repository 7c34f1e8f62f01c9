"""What layouts share: columns that hold a part of a date, and the making of a dated table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.cells import FileTable, fold
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, day_in_month
from tass_jax._time.date_text import month_number

_INITIALS = "djfmamjjasondj"
SEASON_CODES = {_INITIALS[month - 1 : month + 2]: month for month in range(1, 13)}  # DJF centres on January
NAMES = {
    "year": r"(water |fiscal |calendar )?(years?|yr)|y|yy|yyyy|wy|fy|jahr|ann[ée]e|a[ñn]n?o|jaar|år|年",
    "quarter": r"quarter|qtr|q|quartal|trimestre",
    "month": r"months?|mo|mon|mn|mm|mth|m|monat|mois|m[eê]se?|maand|月",
    "week": r"(iso ?)?week( ?(no|number))?|wk|kw|woche|semaine|semana",
    "day of year": r"doy|ddd|[jy] ?day|day ?(of ?(the )?)?(year|yr)|julian( ?day)?|day ?(no|num|number)|ordinal ?day",
    "day": r"days?|dy|dd|da|d|dom|day of month|tag|jour|d[ií]a|giorno|dag|日",
    "hour": r"hours?( ending| beginning)?|hr|hh|he|h|stunde|heure|hora|uur|時",
    "minute": r"minutes?|min|mi|mn|mm",
    "second": r"seconds?|sec|ss",
}
RANGES = {"year": (1, 2999), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day of year": (1, 366)}
RANGES |= {"day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}
_TICKS = {"day of year": DAY, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}


def whole_numbers(table: FileTable, column: int, part: str) -> np.ndarray | None:
    """The column as that part of a date, or None if a cell is not one."""
    encoded = table.columns[column].cast(pa.string()).fill_null("").dictionary_encode()
    if len(encoded.dictionary) > 3000:
        return None
    numbers = [_part(text, part) for text in encoded.dictionary.to_pylist()]
    low, high = RANGES[part]
    if not all(number is not None and low <= number <= high for number in numbers):
        return None
    return np.array(numbers, np.int64)[encoded.indices.to_numpy()]


def _part(text: str, part: str) -> int | None:
    text = re.sub(r"^([12])[,.'’\s](?=\d{3}$)", r"\1", text)  # a year formatted as a number
    if digits := re.fullmatch(rf"(?i){part[0]}?(\d{{1,4}})(\.0+|[年月日時])?", text):
        return int(digits[1])
    if (span := re.fullmatch(r"(\d{4})[-/–](?:\d\d)?(\d\d)", text)) and (int(span[1]) + 1) % 100 == int(span[2]):
        return int(span[1])  # as in 1962-63
    return month_number(text) if part == "month" else None


def named_part(table: FileTable, part: str, taken: tuple[int, ...] = ()) -> tuple[int, np.ndarray] | None:
    """The first column whose name and cells are those of that part of a date, and its numbers."""
    for column, name in enumerate(table.names):
        coded = fold(name) == "period" and str(table.columns[column][0]).lower().startswith(part[0])  # M01, Q01
        if column not in taken and (coded or re.fullmatch(NAMES[part], fold(name))):
            numbers = whole_numbers(table, column, part)
            if numbers is not None and (part != "year" or numbers.min() >= 1000):
                return column, numbers
    return None


def year_column(table: FileTable, among: list[int]) -> tuple[int, np.ndarray] | None:
    """The column of years: by its name, or else the first of these that holds only years."""
    if found := named_part(table, "year"):
        return found
    for column in among:
        years = whole_numbers(table, column, "year")
        if years is not None and years.min() >= 1000 and years.max() <= 2200:
            return column, years
    return None


def numbered_columns(table: FileTable, prefixes: str) -> dict[int, int]:
    """Columns named by a number, bare or after one of these words, with their numbers."""
    found = (
        re.fullmatch(rf"(?:{prefixes})? ?(\d\d?)(?:st|nd|rd|th|\.0?|[月日時])?", fold(name)) for name in table.names
    )
    return {column: int(match[1]) for column, match in enumerate(found) if match}


def ticks_of_parts(parts: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The time that each row's parts spell, and whether the calendar has such a day."""
    months = (parts["year"] - 1970) * 12 + parts.get("month", 3 * parts.get("quarter", np.array(1)) - 2) - 1
    ticks = day_in_month(months, 1)
    end = day_in_month(months + (1 if "day" in parts else 12), 1)
    if "week" in parts:  # the first ISO week holds 4 January
        ticks = ticks + (3 - (ticks // DAY + 6) % 7 + 7 * (parts["week"] - 1)) * DAY
        return ticks, ticks + 3 * DAY < end
    ticks = ticks + (parts.get("day", parts.get("day of year", np.array(1))) - 1) * DAY
    clock = sum(parts[part] * _TICKS[part] for part in ("hour", "minute", "second") if part in parts)
    return ticks + clock, ticks < end


def dated(table: FileTable, ticks: np.ndarray, spent: list[int], note: str) -> FileTable:
    """The table with a last column of times, made from the `spent` ones. The others keep their numbers."""
    columns, spent = [*table.columns, pa.array(ticks.view("M8[us]"))], spent + _decimal_years(table, ticks)
    names = [*table.names, "(date)"]
    return replace(
        table, names=names, columns=columns, notes=(*table.notes, note), time=len(names) - 1, spent=(*spent,)
    )


def with_dates(table: FileTable, columns: dict[str, int], parts: dict[str, np.ndarray]) -> FileTable:
    """The table dated by these parts. A day that no calendar has is refused, unless its row is empty or coded."""
    ticks, real = ticks_of_parts(parts)
    if not real.all():
        row = int(real.argmin())
        spelt = ", ".join(f"{part} {numbers[row]}" for part, numbers in parts.items())
        weeks = " Weeks are counted as in ISO 8601." * ("week" in parts)
        raise TassError(f"The calendar has no {spelt}{table.where(row)}.{weeks} Correct it or remove its row.")
    listed = ", ".join(f"{part} in {table.name(column)!r}" for part, column in columns.items())
    return dated(table, ticks, list(columns.values()), f"The dates are read from their parts: {listed}.")


def unstacked(
    table: FileTable, spread: list[int], ticks: np.ndarray, real: np.ndarray, used: list[int], shape: str
) -> FileTable:
    """A row for each `real` cell of the `spread` columns. Columns before them may name series, and are kept."""
    rows, places = np.nonzero(real)
    pieces = [table.columns[column] for column in spread]
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece.cast(pa.string()).fill_null("") for piece in pieces]
    kept = [column for column in range(min(spread)) if column not in used]
    columns = [table.columns[column].take(rows) for column in kept]
    columns += [pa.array(ticks[real].view("M8[us]")), pa.concat_arrays(pieces).take(places * len(real) + rows)]
    return replace(
        table,
        names=[*(table.names[column] for column in kept), "(date)", "value"],
        columns=columns,
        lines=table.lines[rows],
        notes=(*table.notes, f"The table has {shape}, read as one series (--layout plain reads it as it stands)."),
        aliases=(),
        time=len(kept),
        padded=True,
    )


def _decimal_years(table: FileTable, ticks: np.ndarray) -> list[int]:
    """Columns that only give the same dates again, as years with a fraction."""
    years = 1970 + ticks[:50] / (365.2425 * DAY)
    found = []
    for column, cells in enumerate(table.columns):
        texts = pc.replace_substring(cells[:50].cast(pa.string()), ",", ".").to_pandas()
        numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
        if (np.abs(numbers - years) < 0.1).all() and (numbers % 1).any() and len(numbers) > 2:
            found.append(column)
    return found
