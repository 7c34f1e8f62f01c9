"""Load a table from a file of any format, told by its content rather than its name."""

from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.bounds import find_table
from tass_jax._io.files.cells import NO_RESULT, FileTable
from tass_jax._io.files.delimited import split_rows
from tass_jax._io.files.parquet import read_parquet
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.source import PathOrDash, decode, read_chunks
from tass_jax._io.files.workbooks import read_workbook
from tass_jax._io.files.xes import is_xes, read_xes


def load_table(path: PathOrDash, options: ReadOptions) -> FileTable:
    chunks = read_chunks(path)
    if is_xes(start := next(chunks, b"")):
        return read_xes(chain([start], chunks))
    data = b"".join([start, *chunks])
    expects_words = options.labels is not None or bool(options.units)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _with_results(find_table(*read_workbook(data, options.sheet), expects_words), options)
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(data)
    text, notes = decode(data, options.encoding)
    return find_table(split_rows(text, options.decimal), notes, expects_words)


def _with_results(table: FileTable, options: ReadOptions) -> FileTable:
    """Refuse formulas that have no stored result, unless the flags show that their column is not needed."""
    named = (*options.column, *options.exog, *options.driver, options.labels, options.time_column, options.id_column)
    for column, cells in enumerate(table.columns):
        bare = pc.index(cells, NO_RESULT).as_py() if cells.type == pa.string() else -1
        needed = not options.column or column == 0 or any(column in table.matches(name) for name in named if name)
        if bare >= 0 and needed:
            raise TassError(
                f"The column {table.name(column)!r} has a formula with no stored result{table.where(bare)}. Open "
                "the workbook in a spreadsheet and save it, which stores the results, or choose another with --column."
            )
    return table
