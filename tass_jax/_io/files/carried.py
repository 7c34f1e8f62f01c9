"""The columns that go to the fit as they are, beside values or states: drivers, and which records ended."""

from typing import Any, NamedTuple

import numpy as np

from tass_jax._io.files import series_columns
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.column_values import checked_values
from tass_jax._io.files.labels import read_labels
from tass_jax._io.files.read_options import ReadOptions


class Carried(NamedTuple):
    """The numbers of those columns."""

    drivers: list[int]
    ended: list[int]  # one at most

    @property
    def columns(self) -> list[int]:
        return [*self.drivers, *self.ended]

    def cells(self, table: FileTable, options: ReadOptions) -> dict[str, np.ndarray]:
        """Each column by name: floats, or objects for a category."""
        kinds = series_columns.column_kinds(table) if self.columns else []
        numbers = [c for c in self.drivers if kinds[c] in ("number", "measure", "missing")]
        return {
            table.name(c): checked_values(table, c, options).values if c in numbers else read_labels(table, c, options)
            for c in self.columns
        }

    def arguments(self, table: FileTable, options: ReadOptions) -> dict[str, Any]:
        """What `fit` calls them."""
        drivers = {"drivers": [table.name(c) for c in self.drivers]} if self.drivers else {}
        ended = table.name(self.ended[0]) if self.ended else options.ended is True
        return drivers | ({"ended": ended} if ended else {})


def find_carried(table: FileTable, options: ReadOptions) -> Carried:
    """The columns that --driver and --ended name. A later file may lack them."""

    def found(names: tuple[str, ...], flag: str) -> list[int]:
        return list(dict.fromkeys(table.find(n, flag) for n in names if table.matches(n) or not options.settled))

    ended = (options.ended,) if isinstance(options.ended, str) else ()
    return Carried(found(options.driver, "--driver"), found(ended, "--ended"))
