"""Load a table from a file of any format, told by its content rather than its name."""

from tass_jax._data.files.binary_formats import read_parquet, read_workbook
from tass_jax._data.files.cells import Table
from tass_jax._data.files.delimited import split_rows
from tass_jax._data.files.layout import find_table
from tass_jax._data.files.read_options import ReadOptions
from tass_jax._data.files.source import PathOrDash, decode, read_bytes
from tass_jax._errors import TassError


def load_table(path: PathOrDash, options: ReadOptions) -> Table:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return find_table(*read_workbook(data, options.sheet))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise TassError("The workbook is in the old .xls format, or has a password. Save it as .xlsx or CSV.")
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(data)
    text, notes = decode(data, options.encoding)
    return find_table(split_rows(text, options.decimal), notes)
