"""A table's cells, before and after its header is known."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError

MAX_CELLS = 60_000_000
NO_RESULT = "=(formula)"  # stands for a formula whose result the workbook does not store
Column = Any  # a pyarrow array


@dataclass(frozen=True)
class RawRows:
    """Rows of trimmed text, of any widths: row i is `cells[offsets[i]:offsets[i + 1]]`."""

    cells: Column
    offsets: np.ndarray
    lines: np.ndarray
    separator: str | None = None
    numeric: np.ndarray | None = None  # the cells that a spreadsheet stores as numbers
    first_year: int = 1900  # from which a spreadsheet counts its days

    def row(self, number: int) -> list[str]:
        return self.cells[int(self.offsets[number]) : int(self.offsets[number + 1])].to_pylist()


@dataclass(frozen=True)
class FileTable:
    """Named columns of equal length, and the line of the file that each row comes from."""

    names: list[str]  # "" where the file gives none
    columns: list[Column]
    lines: np.ndarray
    separator: str | None = None  # None for a workbook or a Parquet file
    notes: tuple[str, ...] = ()
    first_year: int = 1900
    aliases: tuple[tuple[str, ...], ...] = ()  # what each row of a header of several rows calls each column
    # What a layout made of it:
    time: int | None = None  # the column of times
    spent: tuple[int, ...] = ()  # the columns that those came from
    padded: bool = False  # the values came from many columns, whose first and last cells may be unused
    date_order: str | None = None

    def take(self, kept: np.ndarray) -> Self:
        """The rows where `kept` is true."""
        if kept.all():
            return self
        return replace(self, columns=[column.filter(kept) for column in self.columns], lines=self.lines[kept])

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def where(self, row: int) -> str:
        return f" {'on line' if self.separator is not None else 'in row'} {self.lines[row]}"

    def listing(self, columns: Iterable[int] | None = None) -> str:
        names = [repr(self.name(c)[:40]) for c in (range(len(self.names)) if columns is None else columns)]
        return ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")

    def matches(self, wanted: str) -> list[int]:
        """The columns of that name in any letter case, or the one of that number from 1."""
        wanted, everything = str(wanted), range(len(self.names))
        found = [c for c in everything if self.name(c) == wanted]
        found = found or [c for c in everything if fold(self.name(c)) == fold(wanted)]
        found = found or [
            c for c, parts in enumerate(self.aliases) if fold(wanted) in map(fold, (*parts, " ".join(parts)))
        ]
        return found or ([int(wanted) - 1] if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names) else [])

    def find(self, wanted: str, flag: str) -> int:
        """The one column that `matches`."""
        found = self.matches(wanted)
        if len(found) > 1:
            choices = " or ".join(f"{c + 1} for {self.name(c)!r}" for c in found[:20])
            raise TassError(f"Several columns are named {wanted!r}. Give {flag} a number: {choices}.")
        if not found:
            raise TassError(f"There is no column {wanted!r} for {flag}. The columns are {self.listing()}.")
        return found[0]


def trimmed(cells: Column) -> Column:
    """Text without the space around it, and with full-width digits and signs as plain ones."""
    cells = pc.utf8_trim_whitespace(cells)
    if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
        return cells
    wide = pc.match_substring_regex(cells, "[０-９]|^[－．]$")
    plain = [normalize("NFKC", text) for text in cells.filter(wide).to_pylist()]
    return pc.replace_with_mask(cells, wide, pa.array(plain, cells.type))


def fold(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form that people overlook."""
    return re.sub(r"[\s_-]+", " ", normalize("NFKC", name).casefold()).strip()


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise TassError(f"The table is over the limit of {MAX_CELLS:,} cells. Keep only the part you need.")
