"""Turn a file's table into the frame that the reader of logs takes: dates, numbers and words."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._io.files import long_tables, roles, time_cells
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.carried import Carried
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.column_values import read_values
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.timed_table import Timed, timed
from tass_jax._io.files.typed_frame import days_of_years
from tass_jax._tables import headings
from tass_jax._tables.cells import NO_DATE, kind_of
from tass_jax._tables.headings import says


def log_frame(
    table: FileTable, kinds: list[Kind], ids: list[int], state: int | None, carried: Carried, options: ReadOptions
) -> tuple[pd.DataFrame, Timed]:
    """The frame, and what reading its times settled."""
    taken = {*ids, *carried.columns, *([] if state is None else [state])}
    free = [c for c in range(len(kinds)) if c not in taken and kinds[c] != "spent" and not roles.counts_rows(table, c)]
    days = days_of_years(table)
    kinds = ["text" if c in days else kind for c, kind in enumerate(kinds)]
    dates = [c for c in free if kinds[c] == "date" and not pa.types.is_duration(table.columns[c].type)]
    several = _several_times(table, kinds, free, dates) if table.time is None and not options.time_column else []
    if several:
        spent, (columns, read) = several, _together(table, several, kinds[several[0]], options)
        index = None
    else:
        apart = {c for c in free if says(table.names[c], headings.DURATION) and c not in dates}
        sides = {c for c in free if c not in dates and says(table.names[c], f"{headings.START}|{headings.END}")}
        spent = roles.time_columns(table, kinds, options, taken | apart | sides)
        read = timed(table, kinds, spent, [] if state is None else [state], options)
        table, name = read.table, table.name(spent[0]) if spent else ""
        as_column = isinstance(read.times, pd.DatetimeIndex) or len(spent) == len(kinds) == 1
        columns = {name: pd.Series(read.times)} if as_column else {}
        index = None if as_column or not spent else read.times.rename(read.times.name or name)
    for c in (c for c in sorted({*free, state or 0} if state is not None else free) if c not in spent + dates):
        columns.setdefault(table.name(c), pd.Series(_cells(table, c, "text" if c == state else kinds[c], options)))
    for c in (c for c in dates if c not in spent and says(table.names[c], headings.SEASON)):
        columns[table.name(c)] = pd.Series(read_labels(table, c, options))
    frame = pd.DataFrame(columns | carried.cells(table, options), pd.RangeIndex(len(table.lines)))
    if ids:
        frame[long_tables.id_name(table, ids)] = long_tables.checked_ids(table, ids)
    return frame if index is None else frame.set_axis(index), read


def _several_times(table: FileTable, kinds: list[Kind], free: list[int], dates: list[int]) -> list[int]:
    """Two or more columns of dates; or without dates, the numbers that are named as a start or an end."""
    for pattern in (headings.BOOKKEEPING, f"^({headings.SEASON})$"):
        dates = [c for c in dates if not says(table.names[c], pattern)] or dates
    if dates:
        return dates if len(dates) > 1 else []
    return [c for c in free if kinds[c] == "number" and says(table.names[c], f"{headings.START}|{headings.END}")][:2]


def _together(
    table: FileTable, columns: list[int], kind: Kind, options: ReadOptions
) -> tuple[dict[str, pd.Series], Timed]:
    """Several columns of times, read as one so that they settle day or month first together."""
    parts, count = [table.columns[c] for c in columns], len(table.lines)
    if len({part.type for part in parts}) > 1:
        parts = [part.cast(pa.string()).fill_null("") for part in parts]
    cells = pa.concat_arrays(parts)
    if cells.type == pa.string():
        cells = pc.if_else(pc.match_substring_regex(cells, NO_DATE), "", cells)
    name, lines = f"{table.names[columns[0]]} time", np.tile(table.lines, len(columns))
    stacked = replace(table, names=[name], columns=[cells], lines=lines, time=None)
    given = ~time_cells.empty_rows(stacked, 0)
    read = timed(stacked, [kind], [0], [], options)
    times = pd.Series(read.times, np.flatnonzero(given)).reindex(range(len(given)))
    found = {table.name(c): times[k * count : (k + 1) * count].reset_index(drop=True) for k, c in enumerate(columns)}
    return found, replace(read, table=table)


def _cells(table: FileTable, column: int, kind: Kind, options: ReadOptions) -> object:
    cells = table.columns[column]
    if pa.types.is_duration(cells.type):
        return cells.to_pandas()
    if kind in ("number", "missing") or (kind == "measure" and kind_of(cells[:20].to_pandas()) != "span"):
        read = read_values(table, column, options)
        if not read.bad.any():
            return read.values
    return read_labels(table, column, options)
