"""In a file that holds a series of values, find the columns of its times and its values."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.bounds import Kind, usual_kind
from tass_jax._io.files.cells import Column, FileTable, fold
from tass_jax._io.files.number_text import is_missing
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.units import looks_like_measure
from tass_jax._tables import suspicions
from tass_jax._tables.headings import ROW_NUMBER, says

CLOCK = r"(?i)^\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?$"
DURATION = r"(?i)^(\d+ days?,?( |$))?(\d+:\d\d(:\d\d(\.\d+)?)?)?$"
_DATE_NAME = re.compile(r"(.* )?(date|date ?time|time ?stamp|datum|fecha)( .*)?|ds|time|epoch|unix( ?time)?")
_STEP_NAME = re.compile(r"t|year|yr|quarter|month|week|day|hour|period|(time ?)?step|position|time \(?\w+\)?")
_USE_NAME = re.compile(r"(time ?(in )?)?(cycle|flight|run|tick|frame|sample|visit|round|shift)s?( ?(no|number))?")
_OR_SEVERAL = ". Repeat it for several channels on one clock, or use `tass batch` to fit each column apart."
_ID_NAME = re.compile(r"(unique|series|item) ?id|id|series")


def column_kinds(table: FileTable) -> list[Kind]:
    return ["spent" if c in table.spent else _kind(column) for c, column in enumerate(table.columns)]


def time_columns(table: FileTable, kinds: list[Kind], options: ReadOptions, taken: set[int]) -> list[int]:
    """The column of times; a date and a clock time; a year, a month and so on; or none."""
    if table.time is not None:
        return [table.time]
    names = [fold(name) for name in table.names]
    free = [c for c in range(len(names)) if c not in taken and kinds[c] != "missing"]
    texts = {c: _sample(table.columns[c])[0] for c in free if kinds[c] in ("text", "measure")}
    clocks = [c for c, text in texts.items() if re.match(CLOCK, text) or re.match(DURATION, text)]
    clocks += [c for c in free if pa.types.is_duration(table.columns[c].type)]
    if options.time_column is not None:
        if fold(str(options.time_column)) == "none" and "none" not in names:
            return []
        return _with_companions(table.find(options.time_column, "--time-column"), table, kinds, free, clocks)
    # The only column of numbers holds the values, whatever its name.
    numbers = [c for c in free if kinds[c] == "number"]
    told = options.column or options.labels is not None or options.before_present
    told = told or bool(texts and any(suspicions.names_an_age(names[c], surely=True) for c in numbers))
    words = [c for c in texts if c not in clocks and (kinds[c] == "measure" or _is_states(table, c, numbers))]
    spare = numbers if told or len(numbers) > 1 or "missing" in kinds or words else []
    usable = [c for c in free if c in spare or kinds[c] != "number"]
    dates = sorted((c for c in free if kinds[c] == "date"), key=lambda c: c in clocks)
    ranked = (
        [c for c in spare if suspicions.names_an_age(names[c]) and options.before_present],
        [c for c in dates if _varies(table.columns[c])],
        dates,
        [c for c in spare if names[c] in ("year", "yr")],
        [c for c in usable if _DATE_NAME.fullmatch(names[c])],
        clocks,
        [c for c in spare if _STEP_NAME.fullmatch(names[c])],
        [c for c in spare if _USE_NAME.fullmatch(names[c]) and _mostly_counts_up(table.columns[c])],
        [c for c in spare if suspicions.names_an_age(names[c], surely=c > 0)],
        [c for c in spare[:1] if c == 0 and (options.before_present or _is_counter(table.columns[c], names[c]))],
    )
    first = next((group[0] for group in ranked if group), None)
    return [] if first is None else _with_companions(first, table, kinds, usable, clocks)


def _mostly_counts_up(cells: pa.Array) -> bool:
    """As a count of use does, which starts again with each record."""
    numbers = pd.to_numeric(cells[:2000].to_pandas(), errors="coerce")
    return bool(numbers.diff().eq(1).mean() > 0.7)


def value_columns(table: FileTable, kinds: list[Kind], taken: set[int], measures: bool = False) -> list[int]:
    """The columns of numbers, less any that only count the rows. Those with units count if asked, or if alone."""
    if table.padded:
        return [len(kinds) - 1]
    numbers, with_units = (
        [c for c, kind in enumerate(kinds) if kind == wanted and c not in taken] for wanted in ("number", "measure")
    )
    values = [c for c in numbers if not counts_rows(table, c)]
    return sorted(values + with_units * (measures or not values)) or numbers


def counts_rows(table: FileTable, column: int) -> bool:
    """Whether this is a first column that only numbers the rows."""
    name = fold(table.names[column])
    numbering = column == 0 and any(table.names) and says(name, ROW_NUMBER)
    return bool(numbering and len(table.names) > 1 and (not name or _is_counter(table.columns[column], name)))


def lone_value(table: FileTable, kinds: list[Kind], taken: set[int]) -> set[int]:
    """The column of values, if only one could be."""
    columns = value_columns(table, kinds, taken)
    return set(columns) if len(columns) == 1 else set()


def value_column(table: FileTable, kinds: list[Kind], taken: set[int]) -> int:
    """The one column that can hold the series."""
    candidates = value_columns(table, kinds, taken)
    if len(candidates) > 1:
        pairs = table.separator == "," and table.names == ["", ""] and not taken
        raise TassError(
            f"There are several numeric columns: {table.listing(candidates)}. Choose one with --column"
            + (", or give --decimal ',' if each line is one number." if pairs else _OR_SEVERAL)
        )
    others = [c for c in range(len(kinds)) if c not in taken and kinds[c] != "spent"]
    if candidates or len(others) == 1:  # reading a lone column names the cell that is no number
        return (candidates or others)[0]
    raise TassError(
        f"No column holds numbers to model. The columns are {table.listing()}. "
        "Check the file, or name one with --column."
    )


def id_column(table: FileTable, kinds: list[Kind], taken: set[int]) -> int | None:
    """The column that names each row's series, if the table is long and one is obvious."""
    repeating = [
        c
        for c, kind in enumerate(kinds)
        if c not in taken and (kind == "text" or _ID_NAME.fullmatch(fold(table.names[c])))
        if 2 * pc.count_distinct(table.columns[c]).as_py() <= len(table.lines)
    ]
    named = [c for c in repeating if _ID_NAME.fullmatch(fold(table.names[c]))]
    candidates = named or [c for c in repeating if _varies(table.columns[c])] or repeating[:1]
    if len(candidates) > 1:
        raise TassError(f"Several columns could name the series: {table.listing(candidates)}. Choose with --id-column.")
    return candidates[0] if candidates else None


def _kind(column: Column) -> Kind:
    if pa.types.is_string(column.type):
        sample = _sample(column)
        kind = usual_kind(sample)
        return "measure" if kind == "text" and 2 * sum(map(looks_like_measure, sample)) > len(sample) else kind
    if column.null_count == len(column):
        return "missing"
    return "date" if pa.types.is_temporal(column.type) else "number"


def _sample(column: Column) -> list[str]:
    present = column.filter(pc.invert(is_missing(column)))
    return present.take(np.linspace(0, len(present) - 1, min(len(present), 15)).astype(int)).to_pylist()


def _is_states(table: FileTable, column: int, numbers: list[int]) -> bool:
    """Whether words are the data, beside a lone column of numbers that is named as a time and rises."""
    if len(numbers) != 1 or not _varies(table.columns[column]) or len(table.lines) < 4:
        return False
    name, cells = fold(table.names[numbers[0]]), table.columns[numbers[0]][:2000].cast(pa.string()).to_pandas()
    timelike = _DATE_NAME.fullmatch(name) or _STEP_NAME.fullmatch(name)
    return bool(timelike and (np.diff(pd.to_numeric(cells, errors="coerce").to_numpy(float)) > 0).mean() > 0.9)


def _varies(column: Column) -> bool:
    return bool(pc.count_distinct(column).as_py() > 1)


def _is_counter(column: Column, name: str) -> bool:
    """Whether a first column counts rows, years or days, as its values show."""
    texts = column[:2000].cast(pa.string()).to_pylist()
    if not all(text and re.fullmatch(r"\d{1,15}", text) for text in texts):
        return False
    steps = np.diff(np.sort([int(text) for text in texts]))
    if says(name, ROW_NUMBER) and len(steps) < 9:
        return bool((steps == 1).all())
    return bool(len(steps) >= 9 and steps.min() > 0 and np.mean(steps == steps.min()) >= 0.8)


def _with_companions(first: int, table: FileTable, kinds: list[Kind], free: list[int], clocks: list[int]) -> list[int]:
    """A time column and those that complete it."""
    by_name = {fold(table.names[c]): c for c in free if c != first}
    if kinds[first] == "date":
        cells = table.columns[first]
        if pa.types.is_string(cells.type):
            timed = any(re.search(r":(?!00(:00)?$)|[1-9]\d?:", text) for text in _sample(cells))
        else:
            wall = (
                pc.local_timestamp(cells) if pa.types.is_timestamp(cells.type) else None
            )  # a zone may lack a midnight
            timed = wall is None or not pc.floor_temporal(wall, unit="day").equals(wall)
        # Beside distinct dates, a duration is a measurement.
        distinct = len(cells) > 1 and len(cells.unique()) == len(cells)
        clocks = [
            c
            for c in clocks
            if not distinct or (cells.type == pa.string() and re.match(CLOCK, _sample(table.columns[c])[0]))
        ]
        return [first] if timed else [first, *clocks[:1]]
    if fold(table.names[first]) not in ("year", "yr"):
        return [first]
    parts = [first]
    for part in ("month", "day", "hour", "minute") if "month" in by_name else ("quarter",):
        if part not in by_name:
            break
        parts.append(by_name[part])
    return parts
