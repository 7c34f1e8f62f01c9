"""A year beside a season: three months' initials, such as DJF, or a word."""

import numpy as np
import pyarrow as pa

from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions

_MONTHS = parts.SEASON_CODES | {"winter": 1, "spring": 4, "summer": 7, "autumn": 10, "fall": 10}


def rearrange(table: FileTable, options: ReadOptions, sure: bool, winter_last: bool = False) -> FileTable | None:
    for column, cells in enumerate(table.columns):
        if cells.type == pa.string() and cells[0].as_py().lower() in _MONTHS:
            encoded = cells.dictionary_encode()
            months = np.array([_MONTHS.get(text.lower(), 0) for text in encoded.dictionary.to_pylist()])
            year = parts.year_column(table, [c for c in (column - 1, column + 1) if 0 <= c < len(table.names)])
            if not months.all() or year is None:
                return None
            month = months[encoded.indices.to_numpy()]
            ticks = parts.ticks_of_parts({"year": year[1] + winter_last * (month == 1), "month": month})[0]
            # A season beside finer dates only describes them, and a winter listed last ends in the next year.
            steps = np.diff(ticks)
            zigzag = min(np.mean(steps > 0), np.mean(steps < 0)) > 0.07 if len(steps) else False
            if not sure and (not steps.all() or (zigzag and not winter_last and _winter_closes(year[1], month))):
                return None
            note = f"The dates are the middle month of each season in {table.name(column)!r}."
            return parts.dated(table, ticks, [column, year[0]], note)
    return None


def _winter_closes(years: np.ndarray, months: np.ndarray) -> bool:
    winters = np.flatnonzero(months[1:] == 1) + 1
    return bool(winters.size and ((years[winters - 1] == years[winters]) & (months[winters - 1] >= 10)).all())
