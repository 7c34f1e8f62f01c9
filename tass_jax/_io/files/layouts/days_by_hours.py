"""A row for each day, and a column for each hour or shorter step."""

import re
from dataclasses import replace

import numpy as np

from tass_jax._io.files import series_columns, time_cells
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._time.calendars import DAY, HOUR, MINUTE, wall_ticks


def rearrange(table: FileTable, options: ReadOptions, sure: bool) -> FileTable | None:
    clocks = (re.fullmatch(r"(\d\d?):(\d\d)(?::00)?", name) for name in table.names)
    hours = {column: int(m[1]) * HOUR + int(m[2]) * MINUTE for column, m in enumerate(clocks) if m}
    if len(hours) < 4:
        hours = {column: hour * HOUR for column, hour in parts.numbered_columns(table, "h|hr|he|hour").items()}
        bare = all(table.names[column].isdecimal() for column in hours)  # as likely to be 24 numbered series
        if len(hours) != 24 or (bare and not sure):
            return None
    clock = np.array(list(hours.values()))
    if clock[-1] == 0:  # the day's last reading, at midnight
        clock[-1] = DAY
    kinds = series_columns.column_kinds(table)
    used = [column for column in range(min(hours)) if kinds[column] == "date"][:1]
    if not used or (np.diff(clock) <= 0).any():
        return None
    times = time_cells.parse_times(table, used, kinds, options)
    days = wall_ticks(times.index)
    if (days % DAY).any():
        return None
    ticks, shape = days[:, None] + clock, "a row for each day and a column for each time of day"
    table = parts.unstacked(table, list(hours), ticks, np.ones(ticks.shape, bool), used, shape)
    return replace(table, date_order=times.date_order)
