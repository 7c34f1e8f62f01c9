"""Read Excel workbooks and Parquet files."""

import datetime
import io
import warnings
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._data.files.cells import Rows, Table, check_cell_count, fold
from tass_jax._data.files.source import MAX_BYTES
from tass_jax._errors import TassError


def read_workbook(data: bytes, sheet: str | None) -> tuple[Rows, list[str]]:
    """The rows of the named sheet, or of the only one with a table in it."""
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise TassError(f"The workbook unpacks to over {MAX_BYTES // 10**6} MB. Save the sheet as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet)
            notes = [f"Read the sheet {chosen.title!r}."] if len(book.worksheets) > 1 and not sheet else []
            return _sheet_rows(chosen), notes
    except TassError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise TassError(
            "The file is a damaged workbook, or an archive of another kind. "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None


def read_parquet(data: bytes) -> Table:
    """The file's columns, with any pandas index first."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_cell_count(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        pairs = [(name, _plain(c)) for name, c in zip(table.column_names, table.columns, strict=True)]
    except TassError:
        raise
    except (pa.ArrowException, OSError, ValueError):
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
    return Table(names, [column for _, column in pairs], np.arange(1, table.num_rows + 1))


def _plain(chunks: pa.ChunkedArray) -> pa.Array:
    """A column as numbers, timestamps, durations or trimmed text."""
    column = chunks.combine_chunks()
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(pa.chunked_array([column.dictionary_decode()]))
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pa.array(chunks.to_pandas().dt.to_timestamp())
    if pa.types.is_date(kind):
        return column.cast(pa.timestamp("us"))
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return column
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    except pa.ArrowException:
        return pa.repeat(f"<{kind}>", len(column))


def _choose_sheet(sheets: list[Any], wanted: str | None) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record them wrongly
    if wanted is not None:
        for key in (lambda i, s: fold(s.title), lambda i, s: str(i)):
            for number, sheet in enumerate(sheets, 1):
                if key(number, sheet) == fold(str(wanted)):
                    return sheet
        raise TassError(f"There is no sheet {wanted!r} for --sheet. The sheets are {titles}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    filled = [(count, sheet) for sheet in visible if (count := _rows_with_digits(sheet))]
    tables = [sheet for count, sheet in filled if count >= 5] or [sheet for _, sheet in filled]
    if len(tables) > 1:
        raise TassError(f"The workbook has several sheets with data, among {titles}. Choose one with --sheet.")
    return (tables or visible)[0]


def _rows_with_digits(sheet: Any) -> int:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(_text(cell).lstrip("-")[:1].isdigit() for cell in row) for row in rows)


def _sheet_rows(sheet: Any) -> Rows:
    cells: list[str] = []
    numeric: list[bool] = []
    offsets = [0]
    for row in sheet.iter_rows(values_only=True):
        cells.extend(map(_text, row))
        numeric.extend(type(cell) in (int, float) for cell in row)
        offsets.append(len(cells))
        check_cell_count(len(cells))
    lines = np.arange(1, len(offsets))
    return Rows(pa.array(cells, pa.string()), np.array(offsets), lines, None, np.array(numeric, bool))


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        # Filling a column down by formula leaves times a few milliseconds off the second.
        nearest = (cell + datetime.timedelta(milliseconds=5)) if cell.year < 9999 else cell
        return str(nearest.replace(microsecond=0) if nearest.microsecond < 10_000 else cell)
    return "" if cell is None else str(cell).strip()
