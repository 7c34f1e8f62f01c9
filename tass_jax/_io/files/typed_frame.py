"""A file's table as a frame of dates, numbers and words. Only spelling is settled here, and no column's role."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files import long_tables, roles, time_cells
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.column_values import ColumnValues, read_values
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._tables import headings
from tass_jax._tables.cells import NO_DATE, kind_of, lacks_year
from tass_jax._tables.headings import says

_DATED = (
    r"date|time|epoch|unix|\b(at|on|ts?|month|period|created|resolved|closed|start|end)$"  # may be dates as numbers
)


@dataclass(frozen=True)
class TypedFrame:
    """The frame has the file's columns in their order. Those that make one time or one id together become one."""

    frame: pd.DataFrame
    table: FileTable
    numbers: dict[int, ColumnValues]  # each column that mostly holds numbers, as read
    time: str | None  # the column that a layout or --time-column gives the times in
    notes: tuple[str, ...]  # on the times
    date_order: str | None


def typed_frame(
    table: FileTable, kinds: list[Kind], ids: list[int], words: Collection[int], options: ReadOptions
) -> TypedFrame:
    """`words` are the columns that hold labels or codes, whatever they look like."""
    free = [c for c, kind in enumerate(kinds) if c not in (*ids, *words) and kind != "spent"]
    table = _without_blank_rows(table, [c for c in range(len(kinds)) if c not in ids])
    days = days_of_years(table)
    dates = [
        c for c in free if kinds[c] == "date" and c not in days and not pa.types.is_duration(table.columns[c].type)
    ]
    named = _named_time(table, kinds, free, dates, options)
    groups = [named] if named else []
    groups += [[c] for c in free if c not in named and (c in dates or _may_be_dates(table, kinds, c))]
    times, notes, order = _times(table, kinds, groups, options)
    columns: dict[str, object] = {}
    numbers = {}
    for c, kind in enumerate(kinds):
        name = table.name(c) if table.name(c) not in columns else f"column {c + 1}"
        if c in ids[:1]:
            columns[long_tables.id_name(table, ids)] = long_tables.checked_ids(table, ids)
        elif c in times:
            columns[name] = times[c]
        elif c in ids or kind == "spent" or (c in named[1:] and named[0] in times):
            continue
        elif pa.types.is_duration(table.columns[c].type):
            columns[name] = table.columns[c].to_pandas()
        elif c in free and _holds_numbers(table, c, kind) and c not in days:
            numbers[c] = read_values(table, c, options)
            columns[name] = read_labels(table, c, options) if numbers[c].bad.any() else numbers[c].values
        else:
            columns[name] = pd.Series(read_labels(table, c, options), dtype=object)
    is_named = table.time is not None or (named and options.time_column is not None)
    time = table.name(named[0]) if is_named else None
    return TypedFrame(pd.DataFrame(columns), table, numbers, time, tuple(dict.fromkeys(notes)), order)


def days_of_years(table: FileTable) -> list[int]:
    """Beside a column of years, the two or more that hold days such as `26 Apr`."""
    if not any(says(name, headings.SEASON) for name in table.names):
        return []
    found = [c for c, cells in enumerate(table.columns[:50]) if lacks_year(cells[:50].to_pandas())]
    return found if len(found) > 1 else []


def _without_blank_rows(table: FileTable, columns: list[int]) -> FileTable:
    blank = np.ones(len(table.lines), bool)
    for c in columns:
        if not (blank := blank & time_cells.empty_rows(table, c)).any():
            break
    return table if blank.all() else table.take(~blank)


def _named_time(
    table: FileTable, kinds: list[Kind], free: list[int], dates: list[int], options: ReadOptions
) -> list[int]:
    """The time that a layout or a flag names, or the only column of dates, with the columns that complete it."""
    if table.time is None and options.time_column is None and len(dates) != 1:
        return []
    apart = f"{headings.DURATION}|{headings.START}|{headings.END}"
    taken = {c for c in range(len(kinds)) if c not in dates and (c not in free or says(table.names[c], apart))}
    return roles.time_columns(table, kinds, options, taken)


def _may_be_dates(table: FileTable, kinds: list[Kind], column: int) -> bool:
    name = table.names[column]
    return kinds[column] == "number" and says(name, _DATED) and not says(name, rf"{headings.DURATION}|life|surv")


def _holds_numbers(table: FileTable, column: int, kind: Kind) -> bool:
    if kind == "measure":
        return kind_of(table.columns[column][:20].to_pandas()) != "span"
    return kind in ("number", "missing")


def _times(
    table: FileTable, kinds: list[Kind], groups: list[list[int]], options: ReadOptions
) -> tuple[dict[int, pd.Series], list[str], str | None]:
    """The dates that each group of columns gives, by its first column; notes; and the order of day and month.

    A column that cannot be read is left as it is, unless it is the only one. It is refused if it gets a role.
    """
    texts = [group[0] for group in groups if len(group) == 1 and kinds[group[0]] == "date"]
    texts = [c for c in texts if table.columns[c].type == pa.string()]
    order = options.date_order or table.date_order
    if len(texts) > 1 and order is None:  # a day past the 12th in any of them settles it for all
        cells = pa.concat_arrays([table.columns[c] for c in texts])
        stacked = replace(table, names=["dates"], columns=[cells], lines=np.tile(table.lines, len(texts)))
        with suppress(TassError):
            order = _parsed(stacked, ["date"], [0], options)[1].date_order
    found, notes = {}, []
    for group in groups:
        try:
            times, parsed = _parsed(table, kinds, group, replace(options, date_order=order))
        except TassError:
            if kinds[group[0]] != "number" and [kinds[one[0]] for one in groups].count("date") <= 1:
                raise
            continue
        if times.dtype.kind in "mM" or len(group) > 1:
            found[group[0]], order = times, order or parsed.date_order
            notes += parsed.notes
    return found, notes, order


def _parsed(
    table: FileTable, kinds: list[Kind], group: list[int], options: ReadOptions
) -> tuple[pd.Series, time_cells.ParsedTimes]:
    """The time of each row, missing where the cell is empty or stands for no date."""
    given, cells = ~time_cells.empty_rows(table, group[0]), table.columns[group[0]]
    if cells.type == pa.string() and kinds[group[0]] == "date":
        given &= ~pc.match_substring_regex(cells, NO_DATE).to_numpy(zero_copy_only=False)
    if not given.any():
        return pd.Series(np.nan, range(len(given))), time_cells.ParsedTimes(pd.Index([]))
    parsed = time_cells.parse_times(table.take(given), group, kinds, options)
    return pd.Series(parsed.index, np.flatnonzero(given)).reindex(range(len(given))), parsed
