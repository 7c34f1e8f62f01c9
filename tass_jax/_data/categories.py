"""Columns of text, as codes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from tass_jax._data.record import UNKNOWN
from tass_jax._tables.spelling import Label, distinct_labels, spelling_key, spellings


class Category(NamedTuple):
    """A column's name, and its levels, commonest first. Code i stands for `levels[i]`."""

    name: str
    levels: tuple[Label, ...]

    @classmethod
    def of(cls, name: str, cells: np.ndarray) -> Self:
        return cls(name, tuple(group[0] for group in spellings(cells)))

    def encode(self, cells: np.ndarray) -> tuple[np.ndarray, list[Label]]:
        """The code of each cell, in any spelling, and the levels that are new. Those count as unknown."""
        rows, found = distinct_labels(cells)
        known = {spelling_key(level): code for code, level in enumerate(self.levels)}
        codes = [UNKNOWN if level is None else known.get(spelling_key(level), UNKNOWN) for level in found]
        new = [level for level, code in zip(found, codes, strict=True) if code == UNKNOWN and level is not None]
        return np.array([*codes, UNKNOWN], np.int64)[rows], new


def category_codes(
    categories: Sequence[Category], columns: Mapping[str, np.ndarray], rows: int
) -> tuple[np.ndarray, list[str]]:
    """(rows, categories), and a note on each column that has new levels. A column that is absent is unknown."""
    codes, notes = np.full((rows, len(categories)), UNKNOWN), []
    for c, category in enumerate(categories):
        if category.name in columns:
            codes[:, c], new = category.encode(columns[category.name])
            if new:
                notes.append(
                    f"Levels of {category.name!r} that the fit never saw count as average: {len(new):,}, "
                    f"such as {new[0]!r}."
                )
    return codes, notes
