"""A row for each month, and a column for each day of the month."""

import numpy as np

from tass_jax._io.files import series_columns, time_cells
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions


def rearrange(table: FileTable, options: ReadOptions, sure: bool) -> FileTable | None:
    days = parts.numbered_columns(table, "d|day|dy|tag|jour|d[ií]a|value|val|v|x")
    if not any(table.names) and len(table.names) > 2 and (sure or len(table.names) == 33):
        days = {column: column - 1 for column in range(2, min(len(table.names), 33))}
    elif len(days) < 30 or sorted(days.values()) != list(range(1, len(days) + 1)) or len(days) > 31:
        return None
    before = list(range(min(days)))
    if len(table.names) - len(days) > 1 and (year := parts.year_column(table, before)):
        beside = parts.whole_numbers(table, year[0] + 1, "month") if year[0] + 1 in before else None
        month = parts.named_part(table, "month") or (None if beside is None else (year[0] + 1, beside))
        if month is None:
            return None
        used, years, months = [year[0], month[0]], year[1], month[1]
    else:
        kinds = series_columns.column_kinds(table)
        used = [column for column in before if kinds[column] == "date"][:1]
        # Only bare months: whole dates beside 31 numbered columns are 31 series.
        if not used or not all(len(str(text)) < 8 or " " in str(text) for text in table.columns[used[0]].to_pylist()):
            return None
        times = time_cells.parse_times(table, used, kinds, options).index
        if (times.day != 1).any():
            return None
        years, months = times.year.to_numpy(np.int64), times.month.to_numpy(np.int64)
    ticks, real = parts.ticks_of_parts(
        {"year": years[:, None], "month": months[:, None], "day": np.array(list(days.values()))}
    )
    return parts.unstacked(table, list(days), ticks, real, used, "a row for each month and a column for each day")
