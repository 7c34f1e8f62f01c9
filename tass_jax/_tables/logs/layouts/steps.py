"""No log: a row for each step, in which a step without a row is unknown."""

import numpy as np

from tass_jax._tables.logs.layouts.changes import by_row
from tass_jax._tables.logs.table import Entries, LogTable


def read(table: LogTable, sure: bool, detail: str) -> Entries | None:
    request = table.request
    if table.state is None or table.values or table.doubtful:
        return None
    if table.time is None:
        return Entries("steps", np.empty(0), table.states, np.arange(len(table)), "")
    if not sure:
        told = request.step is not None or (request.known is not None and request.known.layout not in (None, "steps"))
        uneven = table.filling is None and not request.beside and request.known is None
        if told or uneven or table.marks_changes or (request.beside and request.until is not None):
            return None
    return by_row(table, "steps", "")
