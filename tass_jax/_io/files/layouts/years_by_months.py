"""A row for each year (or each day of the month in a year), and a column for each month or quarter."""

import re

import numpy as np

from tass_jax._io.files.cells import FileTable, fold
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._time.date_text import month_number


def rearrange(table: FileTable, options: ReadOptions, sure: bool) -> FileTable | None:
    months = _month_columns(table, sure)
    found = parts.year_column(table, list(range(min(months)))) if months else None
    if found is None or (not sure and not any(table.names) and (np.abs(np.diff(found[1])) != 1).any()):
        return None
    used, month = [found[0]], np.array(list(months.values()))
    # Columns such as Oct to Sep run on into the next year. A water or fiscal year is named by its end.
    later = np.cumsum(np.diff(month, prepend=0) < 0) if (np.diff(month) % 12 < 6).all() else np.zeros_like(month)
    later = later - later[-1] * bool(re.match("water|fiscal|wy|fy", fold(table.names[found[0]])))
    given = {"year": found[1][:, None] + later, "month": month}
    shape = f"a row for each year and a column for each {'quarter' if sorted(month) == [1, 4, 7, 10] else 'month'}"
    if day := parts.named_part(table, "day"):
        used, given["day"], shape = [*used, day[0]], day[1][:, None], "a row for each day and a column for each month"
    return parts.unstacked(table, list(months), *parts.ticks_of_parts(given), used, shape)


def _month_columns(table: FileTable, sure: bool) -> dict[int, int]:
    names = [fold(name) for name in table.names]
    if not any(names):  # a later file may hold only an unfinished year
        fits = sure or (len(names) in (13, 14) and len(table.lines) > 4)
        return {month: month for month in range(1, min(len(names), 13))} if fits else {}
    quarters = [re.fullmatch(r"(?:q|qtr|quarter) ?([1-4])", name) for name in names]
    initials = "".join(name if len(name) == 1 else "?" for name in names).find("jfmamjjasond")
    named = {column: month for column, name in enumerate(names) if (month := month_number(name))}
    if len(set(named.values())) == len(named) >= (1 if sure else 6):  # an unfinished year may lack columns
        return named
    for found in (
        {column: parts.SEASON_CODES[name] for column, name in enumerate(names) if name in parts.SEASON_CODES},
        {initials + i: i + 1 for i in range(12) if initials >= 0},
        parts.numbered_columns(table, "m|month|mon"),
    ):
        if sorted(found.values()) == list(range(1, 13)):
            return found
    found = {column: 3 * int(quarter[1]) - 2 for column, quarter in enumerate(quarters) if quarter}
    return found if sorted(found.values()) == [1, 4, 7, 10] else {}
