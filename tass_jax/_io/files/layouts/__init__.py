"""Tables whose times are spread over several columns or over the header, rearranged to a row a time.

A layout is a function from a table to a dated table, or to None if it does not apply. With `sure`, the layout is
known from an earlier file or from --layout, so a few rows are evidence enough.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tass_jax._errors import TassError
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.layouts import (
    date_parts,
    days_by_hours,
    months_by_days,
    months_by_years,
    season_codes,
    unnamed_dates,
    years_by_months,
)
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.time_cells import empty_rows

PLAIN = "plain"
LAYOUTS: dict[str, Callable[[FileTable, ReadOptions, bool], FileTable | None]] = {
    "years-by-months": years_by_months.rearrange,
    "months-by-years": months_by_years.rearrange,
    "months-by-days": months_by_days.rearrange,
    "days-by-hours": days_by_hours.rearrange,
    "seasons": season_codes.rearrange,
    "seasons-winter-last": partial(season_codes.rearrange, winter_last=True),
    "date-parts": date_parts.rearrange,
    **{name: partial(unnamed_dates.rearrange, order=order) for name, order in unnamed_dates.ORDERS.items()},
}


def arrange(table: FileTable, options: ReadOptions) -> tuple[FileTable, str]:
    """The table in the first layout that fits it, and that layout's name."""
    if options.layout == PLAIN:
        return table, PLAIN
    if options.layout is not None and options.layout not in LAYOUTS:
        raise TassError(f"--layout must be one of {', '.join([PLAIN, *LAYOUTS])}, not {options.layout!r}.")
    filled = _without_empty_rows(table)
    for name in LAYOUTS if options.layout is None else [options.layout]:
        arranged = LAYOUTS[name](filled, options, options.layout is not None)
        if arranged is not None and _agrees(arranged, table, options):
            return arranged, name
    if options.layout is not None and not options.settled:
        raise TassError(f"The table is not laid out as {options.layout}: its columns are {table.listing()}.")
    return table, options.layout or PLAIN


def _without_empty_rows(table: FileTable) -> FileTable:
    empty = np.ones(len(table.lines), bool)
    for column in range(len(table.names)):
        if not (empty := empty & empty_rows(table, column)).any():
            break
    return table if empty.all() else table.take(~empty)


def _agrees(arranged: FileTable, table: FileTable, options: ReadOptions) -> bool:
    """Whether the columns that the flags name keep their meaning."""
    if options.time_column is not None:
        named = table.matches(options.time_column)
        if not named or not (arranged.padded or named[0] in arranged.spent):
            return False
    if arranged.padded:
        return not any(table.matches(name) for name in options.column) or options.layout is not None
    return not any(column in arranged.spent for name in options.column for column in table.matches(name))
