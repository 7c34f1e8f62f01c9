"""Read a column of values: its units, its codes for missing, and cells that give only a limit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files import units
from tass_jax._io.files.cells import Column, FileTable, fold
from tass_jax._io.files.number_text import LIMIT_SIGN, Numbers, bad_number, parse_numbers
from tass_jax._io.files.read_options import ReadOptions

Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class ColumnValues:
    """A column's values, NaN where they are missing or `bad`, and what reading them settled."""

    values: np.ndarray
    bad: np.ndarray
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    unit: str | None = None
    limits: Limits | None = None


def checked_values(table: FileTable, column: int, options: ReadOptions) -> ColumnValues:
    """The column's values. A cell that is no number is refused."""
    read = read_values(table, column, options)
    if read.bad.any():
        raise bad_number(table, column, int(read.bad.argmax()))
    return read


def read_values(table: FileTable, column: int, options: ReadOptions) -> ColumnValues:
    """The column's values, with the cells that are no numbers marked."""
    name, cells = table.name(column), table.columns[column]
    notes, words = [], [code.lower() for code in options.missing if _number(code) is None]
    if words and pa.types.is_string(cells.type):
        cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(words)), "", cells)
    numbers = _numbers(table, column, cells, options)
    signs, cell_units = np.zeros(len(cells)), None
    if numbers.bad.any() and pa.types.is_string(cells.type):
        below, above = (_true(pc.match_substring_regex(cells, f"^[{marks}]")) for marks in ("<≤", ">≥"))
        signs = above.astype(float) - below
        cells, cell_units = units.split_units(pc.replace_substring_regex(cells, LIMIT_SIGN, ""))
        numbers = _numbers(table, column, cells, options)
    values, bad = numbers.values, numbers.bad
    if (coded := _coded(values, options.missing)).any():
        values = np.where(coded, np.nan, values)
        notes.append(f"Marked as missing by --missing in {name!r}: {coded.sum():,}.")
    unit = options.units.get(name)
    if (cell_units := _unit_column(table, column, unit) if cell_units is None else cell_units) is not None:
        factors, unit, unit_notes = units.to_one_unit(table, column, values, cell_units, unit)
        values, bad, notes = values * factors, bad | np.isnan(factors), notes + unit_notes
    limits = options.limits.get(name)
    if signs.any() or limits:
        values, limits, limit_notes = _censored(values, signs, limits, name)
        notes += limit_notes
    return ColumnValues(values, bad, (*numbers.notes, *notes), numbers.decimal, unit, limits)


def censoring(channels: dict[str, ColumnValues], options: ReadOptions, notes: list[str]) -> dict[str, Any]:
    """The arguments of `fit` for the channels that have detection limits."""
    limits = {name: read.limits for name, read in channels.items() if read.limits}
    if not limits:
        return {}
    if options.resample or options.difference or options.angle:
        notes.append("A cell that gives only a limit counts as that limit.")
        return {}
    if len(channels) == 1:
        return {"limits": next(iter(limits.values()))}  # the fit chooses among the censored families
    if len(set(limits.values())) > 1:
        raise TassError(
            f"The columns {list(limits)} have different detection limits, and a model has one. "
            "Keep one of them among the channels, with --column."
        )
    return {"family": dict.fromkeys(limits, "censored"), "limits": next(iter(limits.values()))}


def _numbers(table: FileTable, column: int, cells: Column, options: ReadOptions) -> Numbers:
    columns = [*table.columns[:column], cells, *table.columns[column + 1 :]]
    return parse_numbers(replace(table, columns=columns), column, options.decimal)


def _true(flags: Column) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _number(code: str) -> float | None:
    try:
        return float(code.replace("−", "-").replace(",", "."))
    except ValueError:
        return None


def _coded(values: np.ndarray, codes: Sequence[str]) -> np.ndarray:
    """Where the values equal a code, also after a spell in single precision."""
    found = np.zeros(len(values), bool)
    for number in map(_number, codes):
        if number is not None:
            found |= np.isclose(values, number, rtol=0 if number.is_integer() and abs(number) < 1e15 else 1e-7, atol=0)
    return found


def _unit_column(table: FileTable, column: int, settled: str | None) -> Column | None:
    """The column beside this one that gives each row's unit, if they are units of one kind that differ."""
    beside = [c for c in (column + 1, column - 1) if 0 <= c < len(table.names)]
    for c in beside:
        if re.fullmatch(r"(.* )?(units?|uom|einheit)", fold(table.names[c])) and table.columns[c].type == pa.string():
            found = [unit for unit in table.columns[c].unique().to_pylist() if unit]
            if (settled or len(found) > 1) and units.are_alike(found):
                return table.columns[c]
    return None


def _censored(
    values: np.ndarray, signs: np.ndarray, settled: Limits | None, name: str
) -> tuple[np.ndarray, Limits, list[str]]:
    """Values held within one limit on each side. `signs` is -1 where a cell says "<", and 1 where it says ">"."""
    ends: list[float | None] = []
    notes = []
    for side, word, earlier in zip((-1, 1), ("below", "above"), settled or (None, None), strict=True):
        stated = np.unique(values[(signs == side) & ~np.isnan(values)])
        limit = earlier if earlier is not None or not stated.size else float(stated[-1 if side < 0 else 0])
        ends.append(limit)
        if limit is None:
            continue
        vague = (signs == side) & (side * values < side * limit)  # a later, looser limit says too little
        values = np.where(vague, np.nan, np.where(side * values > side * limit, limit, values))
        if stated.size:
            several = f", the {'highest' if side < 0 else 'lowest'} of its limits" * (stated.size > 1 and not earlier)
            dropped = f" Cells with a looser limit are missing: {vague.sum():,}." * bool(vague.any())
            count = np.count_nonzero(values == limit)
            notes.append(f"{count:,} values of {name!r} are known only to be {word} {limit:.12g}{several}.{dropped}")
    return values, (ends[0], ends[1]), notes
