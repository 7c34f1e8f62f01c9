"""Write tables in which users' text stays text."""

import io
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from tass_jax._errors import TassError
from tass_jax._writing import PathOrDash, check_output, write_atomically

MAX_EXCEL_ROWS = 1_048_575
MAX_EXCEL_COLUMNS = 16_384
_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".tab": "\t"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def check_table_output(path: PathOrDash, *inputs: PathOrDash | None) -> None:
    """As `check_output`, and refuse a suffix that `write_table` has no format for."""
    if Path(path).suffix.lower() not in (*_SEPARATORS, ".xlsx", ".parquet", ".pq"):
        raise TassError(f"A table cannot be written as {os.fspath(path)!r}. Use .csv, .tsv, .xlsx or .parquet.")
    check_output(path, *inputs)


def write_table(frame: pd.DataFrame, path: PathOrDash) -> None:
    """Write the frame's columns, not its index, in the format that the suffix names; CSV for "-"."""
    check_table_output(path)
    suffix = Path(path).suffix.lower()
    if suffix in _SEPARATORS:
        safe = _map_text(frame, _defuse)
        write_atomically(path, safe.to_csv(sep=_SEPARATORS[suffix], index=False, lineterminator="\n"))
    else:
        write_atomically(path, _workbook(frame) if suffix == ".xlsx" else _parquet(frame))


def _map_text(frame: pd.DataFrame, change: Any) -> pd.DataFrame:
    """The frame with `change` applied to its headers and to each cell of text."""
    result = frame.set_axis([change(str(name)) for name in frame.columns], axis=1)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = [change(cell) if isinstance(cell, str) else cell for cell in frame.iloc[:, place]]
            result.isetitem(place, pd.Series(cells, frame.index, object))
    return result


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def _defuse(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    return "'" * bool(re.match(r"\s*[=+\-@]|\t", text)) + _printable(text)


def _workbook(frame: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > MAX_EXCEL_ROWS or frame.shape[1] > MAX_EXCEL_COLUMNS:
        raise TassError(f"A table of shape {frame.shape} is too big for Excel. Use .csv or .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("tass")

    def cell(value: Any) -> Any:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year >= 1900:
            return value.to_pydatetime(warn=False)
        if pd.api.types.is_bool(value) or (pd.api.types.is_number(value) and abs(value) != float("inf")):
            return value
        text = WriteOnlyCell(sheet, _printable(str(value)))
        text.data_type = "s"  # never a formula
        return text

    for row in (map(str, frame.columns), *frame.itertuples(index=False, name=None)):
        sheet.append([cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _parquet(frame: pd.DataFrame) -> bytes:
    """A Parquet column has one type, so one that mixes several becomes text."""
    mixed = [name for name, cells in frame.items() if pd.api.types.infer_dtype(cells).startswith("mixed")]
    return frame.astype(dict.fromkeys(mixed, "str")).rename(columns=str).to_parquet(index=False)
