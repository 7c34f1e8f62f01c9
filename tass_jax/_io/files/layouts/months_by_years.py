"""A row for each month, and a column for each year."""

import re

import numpy as np

from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.layouts import parts
from tass_jax._io.files.read_options import ReadOptions


def rearrange(table: FileTable, options: ReadOptions, sure: bool) -> FileTable | None:
    years = {column: int(name) for column, name in enumerate(table.names) if re.fullmatch(r"[12]\d{3}", name)}
    if len(years) < (1 if sure else 2) or 0 in years or len(table.lines) > 12:
        return None
    months = parts.whole_numbers(table, 0, "month")
    if months is None or not (sure or months.tolist() == list(range(1, 13))):
        return None
    ticks, real = parts.ticks_of_parts({"year": np.array(list(years.values())), "month": months[:, None]})
    return parts.unstacked(table, list(years), ticks, real, [0], "a row for each month and a column for each year")
