"""Read a column of labels. Their spellings are left to the fit."""

import numpy as np
import pyarrow as pa

from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.number_text import MISSING, parse_numbers
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._tables.spelling import plain

_UNKNOWN = MISSING - {"none", "nil"}  # either may well name a state


def read_labels(table: FileTable, column: int, options: ReadOptions) -> np.ndarray:
    """Each row's label, None where it is unknown. They are numbers only if all are."""
    encoded = table.columns[column].cast(pa.string()).fill_null("").dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    unknown = (_UNKNOWN - {"-"} if "+" in texts else _UNKNOWN) | {code.lower() for code in options.missing}
    known = [None if text.lower() in unknown else text for text in texts]
    numbers = parse_numbers(
        FileTable([""], [pa.array(known, pa.string())], np.arange(len(known)), ","), 0, options.decimal
    )
    if not numbers.bad.any() and np.isnan(numbers.values).sum() == known.count(None):
        known = [None if np.isnan(number) else plain(number) for number in numbers.values]
    return np.array(known, object)[encoded.indices.to_numpy()]
