"""Named columns that each hold a part of the date: a year and a day number, YR MO DY HR, a date and an hour."""

from dataclasses import replace

import numpy as np

from tass_jax._io.files import series_columns, time_cells
from tass_jax._io.files.cells import FileTable, fold
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._time.calendars import DAY, HOUR, wall_ticks

_CLOCK = ("hour", "minute", "second")
_CHAINS = (("month", "day", *_CLOCK), ("day of year", *_CLOCK), ("week",), ("quarter",))


def rearrange(table: FileTable, options: ReadOptions, sure: bool) -> FileTable | None:
    year = parts.named_part(table, "year")
    if year is None and parts.named_part(table, "hour") is None:
        return None
    kinds = series_columns.column_kinds(table)
    if "date" in kinds:
        return _date_and_hour(table, options, sure)
    if year is None:
        return None
    readings = [found for chain in _CHAINS if len(found := _chain(table, year, chain, sure)) > 1]
    if not any("month" in found for found in readings) and (day := _day_of_year(table, sure)):
        readings.append(_chain(table, year, _CLOCK, sure, {"day of year": day}))
    if not readings:
        return None
    found = max(readings, key=lambda found: len(np.unique(parts.ticks_of_parts(_numbers(found))[0])))
    spent = {column for other in readings for column, _ in other.values()}
    if list(found) == [fold(table.names[column]) for column, _ in found.values()] and _is_read_as_text(found, spent):
        return None
    if not any(kind in ("number", "measure", "text") for column, kind in enumerate(kinds) if column not in spent):
        return None
    result = parts.with_dates(table, {part: column for part, (column, _) in found.items()}, _numbers(found))
    return replace(result, spent=tuple(spent | set(result.spent)))


Found = dict[str, tuple[int, np.ndarray]]


def _numbers(found: Found) -> dict[str, np.ndarray]:
    return {part: numbers for part, (_, numbers) in found.items()}


def _is_read_as_text(found: Found, spent: set[int]) -> bool:
    """Whether these are the plain year, month and day that need no layout."""
    return len(spent) == len(found) and not {"week", "day of year", "second"} & set(found)


def _chain(
    table: FileTable, year: tuple[int, np.ndarray], chain: tuple[str, ...], sure: bool, start: Found | None = None
) -> Found:
    found = {"year": year, **(start or {})}
    for part in chain:
        column = parts.named_part(table, part, tuple(column for column, _ in found.values()))
        if column is None:
            break
        # A short name such as "min" or "mm" is a part of the date only if the rows need it to differ.
        ticks = parts.ticks_of_parts(_numbers(found))[0]
        if len(np.unique(ticks)) == len(ticks) > 1 and fold(table.names[column[0]]) != part and not sure:
            break
        if sure and column[0] != max(c for c, _ in found.values()) + 1 and part in _CLOCK:
            break
        found[part] = column
    return found


def _day_of_year(table: FileTable, sure: bool) -> tuple[int, np.ndarray] | None:
    """A column named just "day" that runs past 31."""
    for column, name in enumerate(table.names):
        days = parts.whole_numbers(table, column, "day of year") if fold(name) in ("day", "dy", "tag", "jour") else None
        if days is not None and (sure or days.max() > 31):
            return column, days
    return None


def _date_and_hour(table: FileTable, options: ReadOptions, sure: bool) -> FileTable | None:
    kinds, hour = series_columns.column_kinds(table), parts.named_part(table, "hour")
    column = kinds.index("date")
    if hour is None or time_cells.empty_rows(table, column).any() or len(kinds) < 3:
        return None
    times = time_cells.parse_times(table, [column], kinds, options)
    if getattr(times.index, "tz", "elapsed") is not None or (wall_ticks(times.index) % DAY).any():
        return None
    if not sure and (times.index.is_unique or len(np.unique(hour[1])) < 3):
        return None
    note = f"The times are the date in {table.name(column)!r} and the hour in {table.name(hour[0])!r}."
    table = parts.dated(table, wall_ticks(times.index) + hour[1] * HOUR, [column, hour[0]], note)
    return replace(table, date_order=times.date_order)
