"""A table's cells, before and after its header is known."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np

from tass_jax._errors import TassError

MAX_CELLS = 60_000_000
Column = Any  # a pyarrow array


@dataclass(frozen=True)
class Rows:
    """Rows of trimmed text, of any widths: row i is `cells[offsets[i]:offsets[i + 1]]`."""

    cells: Column
    offsets: np.ndarray
    lines: np.ndarray
    separator: str | None = None
    numeric: np.ndarray | None = None  # the cells that a spreadsheet stores as numbers

    def row(self, number: int) -> list[str]:
        return self.cells[int(self.offsets[number]) : int(self.offsets[number + 1])].to_pylist()


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, and the line of the file that each row comes from."""

    names: list[str]  # "" where the file gives none
    columns: list[Column]
    lines: np.ndarray
    separator: str | None = None  # None for a workbook or a Parquet file
    notes: tuple[str, ...] = ()

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def where(self, row: int) -> str:
        return f" {'on line' if self.separator is not None else 'in row'} {self.lines[row]}"

    def listing(self, columns: Iterable[int] | None = None) -> str:
        names = [repr(self.name(c)[:40]) for c in (range(len(self.names)) if columns is None else columns)]
        return ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")

    def find(self, wanted: str, flag: str) -> int:
        """The column of that name in any letter case, or of that number from 1."""
        wanted, everything = str(wanted), range(len(self.names))
        matches = [c for c in everything if self.name(c) == wanted]
        matches = matches or [c for c in everything if fold(self.name(c)) == fold(wanted)]
        if len(matches) > 1:
            numbers = " or ".join(str(c + 1) for c in matches)
            raise TassError(f"Several columns are named {wanted!r}. Give {flag} a number: {numbers}.")
        if matches:
            return matches[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise TassError(f"There is no column {wanted!r} for {flag}. The columns are {self.listing()}.")


def fold(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form that people overlook."""
    return re.sub(r"[\s_-]+", " ", normalize("NFKC", name).casefold()).strip()


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise TassError(f"The table is over the limit of {MAX_CELLS:,} cells. Keep only the part you need.")
