"""Read Parquet files."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa

from tass_jax._errors import TassError
from tass_jax._io.files.cells import FileTable, check_cell_count, trimmed


def read_parquet(data: bytes) -> FileTable:
    """The file's columns, with any pandas index first."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data), coerce_int96_timestamp_unit="us")  # "ns" wraps before 1677
        check_cell_count(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        pairs = [(field.name, _plain(c, field)) for field, c in zip(table.schema, table.columns, strict=True)]
    except TassError:
        raise
    except pa.ArrowException, OSError, ValueError, LookupError:
        raise TassError("The Parquet file is damaged or cut short. Write it again.") from None
    if not table.num_rows:
        raise TassError("The Parquet file is empty: it has no rows.")
    for entry in index:  # pandas stores an evenly spaced index as its ends alone
        if isinstance(entry, dict) and (entry["start"], entry["step"]) != (0, 1):
            labels = range(entry["start"], entry["stop"], entry["step"])
            if len(labels) == table.num_rows:
                index = [*index, str(entry["name"] or "index")]
                pairs.append((index[-1], pa.array(labels)))
    pairs.sort(key=lambda pair: pair[0] not in index)
    names = ["" if name.startswith("__index_level_") else name for name, _ in pairs]
    return FileTable(names, [column for _, column in pairs], np.arange(1, table.num_rows + 1))


def _plain(chunks: pa.ChunkedArray, field: pa.Field) -> pa.Array:
    """A column as numbers, timestamps, durations or trimmed text."""
    column = chunks.combine_chunks()
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(pa.chunked_array([column.dictionary_decode()]), field)
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pa.array(chunks.to_pandas().dt.to_timestamp())
    if (tags := field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":  # pandas has not registered it
        frequency = json.loads(tags[b"ARROW:extension:metadata"])["freq"]
        periods = pd.PeriodIndex.from_ordinals(column.fill_null(pd.NaT.value).to_numpy(), freq=frequency)
        return pa.array(periods.to_timestamp())
    if pa.types.is_date(kind):
        return column.cast(pa.timestamp("us"))
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return column
    try:
        return trimmed(column.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        return pa.repeat(f"<{kind}>", len(column))
