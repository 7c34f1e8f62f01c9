"""No header, and first columns that count as a calendar does: year, month, day and so on."""

import numpy as np

from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions

# From the coarsest: the first that gives every row its own time is taken.
ORDERS = {
    "year-quarter": ("year", "quarter"),
    "year-month": ("year", "month"),
    "year-day": ("year", "day of year"),
    "year-month-day": ("year", "month", "day"),
    "day-month-year": ("day", "month", "year"),
    "month-day-year": ("month", "day", "year"),
    "year-day-hour": ("year", "day of year", "hour"),
    "year-month-day-hour": ("year", "month", "day", "hour"),
    "year-month-day-hour-minute": ("year", "month", "day", "hour", "minute"),
}
LEAST_ROWS = 12


def rearrange(table: FileTable, options: ReadOptions, sure: bool, order: tuple[str, ...]) -> FileTable | None:
    if not sure and (any(table.names) or len(table.lines) < LEAST_ROWS):
        return None
    for first in range(min(3, len(table.names) - len(order))):  # a station's name or number may come before
        columns = {part: first + i for i, part in enumerate(order)}
        given = {}
        for part, column in columns.items():
            numbers = parts.whole_numbers(table, column, part)
            if numbers is None or (part == "year" and not 1000 <= numbers.min() <= numbers.max() <= 2200):
                break
            given[part] = numbers
        else:
            if sure or _counts_steadily(given):
                return parts.with_dates(table, columns, given)
    return None


def _counts_steadily(given: dict[str, np.ndarray]) -> bool:
    """Whether the times are real and distinct, and follow one another with few leaps."""
    ticks, real = parts.ticks_of_parts(given)
    steps = np.diff(np.sort(ticks))
    if not real.all() or np.mean(steps == 0) > 0.01 or len(np.unique(given["year"])) == len(ticks):
        return False
    usual = np.median(steps)
    return bool(np.mean(steps < 1.5 * usual) >= 0.75 and steps[steps > 10 * usual].sum() < steps.sum() / 2)
