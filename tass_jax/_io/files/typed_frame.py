"""A file's table as a frame of dates, numbers and words. Only spelling is settled here."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files import long_tables, time_cells
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.column_values import ColumnValues, read_values
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.series_columns import time_columns
from tass_jax._io.files.timed_table import Timed, timed
from tass_jax._tables import headings
from tass_jax._tables.cells import NO_DATE, kind_of, lacks_year
from tass_jax._tables.headings import says

# Under such a heading, numbers may spell dates.
_DATED = r"date|time|epoch|unix|\b(at|on|ts?|month|period|created|opened|resolved|closed|start|end)$"
_SIDES = f"{headings.START}|{headings.END}"


@dataclass(frozen=True)
class TypedFrame:
    """The frame has the file's columns in their order. Those that make one time or one id together become one."""

    frame: pd.DataFrame
    table: FileTable
    numbers: dict[int, ColumnValues]  # each column that mostly holds numbers, as read
    time: str | None  # the column of times, if a layout or --time-column gives it, or the table is one series
    axis_name: str | None  # what those times count, where their heading does not say
    notes: tuple[str, ...]  # on the times
    date_order: str | None


def typed_frame(
    table: FileTable,
    kinds: list[Kind],
    ids: list[int],
    words: Collection[int],
    options: ReadOptions,
    untimed: Collection[int] | None = None,
) -> TypedFrame:
    """`words` are the columns that hold labels or codes, whatever they look like.

    With `untimed`, the table is one series. Its times are found as those of values are, but not among these columns.
    """
    table = _without_blank_rows(table, [c for c in range(len(kinds)) if c not in ids])
    kinds = ["text" if c in words else kind for c, kind in enumerate(kinds)]
    for c in _days_of_years(table):
        kinds[c] = "text"
    free = [c for c, kind in enumerate(kinds) if c not in (*ids, *words, *(untimed or ())) and kind != "spent"]
    dates = [c for c in free if kinds[c] == "date" and not pa.types.is_duration(table.columns[c].type)]
    is_series = untimed is not None and (
        len(dates) == 1 or not (dates or any(says(table.names[c], _SIDES) for c in free))
    )
    is_named = is_series or table.time is not None or options.time_column is not None
    main = _main_time(table, kinds, free, dates, options) if is_named or len(dates) == 1 else []
    others = [[c] for c in free if c not in main and (c in dates or _may_be_dates(table, kinds, c))]
    times = _times(table, kinds, main, others, options)
    columns: dict[str, object] = {}
    numbers = {}
    for c, kind in enumerate(kinds):
        name = table.name(c) if table.name(c) not in columns else f"column {c + 1}"
        if c in ids[:1]:
            columns[long_tables.id_name(table, ids)] = long_tables.checked_ids(table, ids)
        elif c in times:
            columns[name] = times[c][0]
        elif c in (*ids, *main) or kind == "spent":
            continue
        elif pa.types.is_duration(table.columns[c].type):
            columns[name] = table.columns[c].to_pandas()
        elif _holds_numbers(table, c, kind):
            numbers[c] = read_values(table, c, options)
            columns[name] = read_labels(table, c, options) if numbers[c].bad.any() else numbers[c].values
        else:
            columns[name] = pd.Series(read_labels(table, c, options), dtype=object)
    reads = [read for _, read in times.values()]
    return TypedFrame(
        pd.DataFrame(columns),
        table,
        numbers,
        table.name(main[0]) if is_named and main else None,
        times[main[0]][1].times.name if main else None,
        tuple(dict.fromkeys(note for read in reads for note in read.notes)),
        next((read.options.date_order for read in reads if read.options.date_order), options.date_order),
    )


def _days_of_years(table: FileTable) -> list[int]:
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


def _main_time(
    table: FileTable, kinds: list[Kind], free: list[int], dates: list[int], options: ReadOptions
) -> list[int]:
    """The one column of times, and those that complete it. A duration, a start or an end completes none."""
    apart = [c for c in free if c not in dates and says(table.names[c], f"{headings.DURATION}|{_SIDES}")]
    return time_columns(table, kinds, options, {*range(len(kinds))} - {*free} | {*apart})


def _may_be_dates(table: FileTable, kinds: list[Kind], column: int) -> bool:
    name = table.names[column]
    return kinds[column] == "number" and says(name, _DATED) and not says(name, rf"{headings.DURATION}|life|surv")


def _holds_numbers(table: FileTable, column: int, kind: Kind) -> bool:
    if kind == "measure":
        return kind_of(table.columns[column][:20].to_pandas()) != "span"
    return kind in ("number", "missing")


def _times(
    table: FileTable, kinds: list[Kind], main: list[int], others: list[list[int]], options: ReadOptions
) -> dict[int, tuple[pd.Series, Timed]]:
    """The main times, and the dates in other columns, each by its first column.

    Another column that cannot be read as dates is left as it is. It is refused if it gets the role of a time.
    """
    texts = [c for (c,) in others if kinds[c] == "date" and table.columns[c].type == pa.string()]
    if len(texts) > 1:  # a day past the 12th in any of them settles the order for all
        cells = pa.concat_arrays([table.columns[c] for c in texts])
        stacked = replace(table, names=["dates"], columns=[cells], lines=np.tile(table.lines, len(texts)))
        with suppress(TassError):
            options = replace(options, date_order=_parsed(stacked, ["date"], [0], options)[1].options.date_order)
    found = {main[0]: _parsed(table, kinds, main, options)} if main else {}
    for group in others:
        with suppress(TassError):
            if (parsed := _parsed(table, kinds, group, replace(options, before_present=False)))[0].dtype.kind == "M":
                found[group[0]] = parsed
    return found


def _parsed(table: FileTable, kinds: list[Kind], group: list[int], options: ReadOptions) -> tuple[pd.Series, Timed]:
    """The time of each row, missing where the cell is empty or stands for no date."""
    given, cells = ~time_cells.empty_rows(table, group[0]), table.columns[group[0]]
    if cells.type == pa.string() and kinds[group[0]] == "date":
        given &= ~pc.match_substring_regex(cells, NO_DATE).to_numpy(zero_copy_only=False)
    read = (
        timed(table.take(given), kinds, group, [], options)
        if given.any()
        else Timed(table, pd.Index([], float), (), options)
    )
    return pd.Series(read.times, np.flatnonzero(given)).reindex(range(len(given))), read
