"""Read Excel workbooks, new (.xlsx) and old (.xls)."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from tass_jax._errors import TassError
from tass_jax._io.files.cells import NO_RESULT, RawRows, check_cell_count, fold, trimmed
from tass_jax._io.files.source import MAX_BYTES

_BARE_FORMULA = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?:<(?:\w+:)?v\s*/>|</(?:\w+:)?c>|<(?:\w+:)?v></)"
)
_EAST_ASIAN_DATES = {*range(27, 37), *range(50, 59)}  # Excel's built-in formats, which a workbook need not spell out


@dataclass(frozen=True)
class _Sheet:
    title: str
    visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def read_workbook(data: bytes, sheet: str | None) -> tuple[RawRows, list[str]]:
    """The rows of the named sheet, or of the only one with a table in it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, never values
            sheets, first_year = _xlsx_sheets(data) if data.startswith(b"PK") else _xls_sheets(data)
            chosen = _choose_sheet(sheets, sheet)
            notes = [f"Read the sheet {chosen.title!r}."] if len(sheets) > 1 and not sheet else []
            return _sheet_rows(chosen, first_year), notes
    except TassError, ImportError:
        raise
    except Exception:  # the readers pass on whatever their parsers raise
        raise TassError(
            "The file is a damaged workbook, has a password, or is an archive of another kind. "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None


def _xlsx_sheets(data: bytes) -> tuple[list[_Sheet], int]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise TassError(f"The workbook unpacks to over {MAX_BYTES // 10**6} MB. Save the sheet as CSV.")
    load = partial(openpyxl.load_workbook, read_only=True)
    book = load(io.BytesIO(data), data_only=True)
    styles = enumerate(book._cell_styles)  # openpyxl has no public way to learn of more formats of dates
    book._date_formats = {*book._date_formats, *(k for k, style in styles if style.numFmtId in _EAST_ASIAN_DATES)}
    bare = any(_BARE_FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)
    formulas = load(io.BytesIO(data)).worksheets if bare else [None] * len(book.worksheets)
    sheets = [
        _Sheet(sheet.title, sheet.sheet_state == "visible", partial(_xlsx_rows, sheet, written))
        for sheet, written in zip(book.worksheets, formulas, strict=True)
    ]
    return sheets, 1904 if book.epoch.year == 1904 else 1900


def _xlsx_rows(sheet: Any, formulas: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs record them wrongly
    if formulas is None:
        yield from sheet.iter_rows(values_only=True)
        return
    formulas.reset_dimensions()
    for results, written in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        # A stored result that is empty text has another type.
        bare = [(a.value, a.data_type, b.data_type) == (None, "n", "f") for a, b in zip(results, written, strict=True)]
        yield [NO_RESULT if is_bare else cell.value for cell, is_bare in zip(results, bare, strict=True)]


def _xls_sheets(data: bytes) -> tuple[list[_Sheet], int]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            spelling = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            if cell.value < 1 or re.search(r"(?i)\[(h+|m+|s+)\]", spelling):
                return datetime.timedelta(cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    sheets = [_Sheet(sheet.name, not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()]
    return sheets, 1904 if book.datemode else 1900


def _choose_sheet(sheets: list[_Sheet], wanted: str | None) -> _Sheet:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if wanted is not None:
        for key in (lambda i, s: fold(s.title), lambda i, s: str(i)):
            for number, sheet in enumerate(sheets, 1):
                if key(number, sheet) == fold(str(wanted)):
                    return sheet
        raise TassError(f"There is no sheet {wanted!r} for --sheet. The sheets are {titles}.")
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
    filled = [(count, sheet) for sheet in visible if (count := _rows_with_digits(sheet))]
    tables = [sheet for count, sheet in filled if count >= 5] or [sheet for _, sheet in filled]
    if len(tables) > 1:
        raise TassError(f"The workbook has several sheets with data, among {titles}. Choose one with --sheet.")
    return (tables or visible)[0]


def _rows_with_digits(sheet: _Sheet) -> int:
    return sum(any(_text(cell).lstrip("-")[:1].isdigit() for cell in row) for row in islice(sheet.rows(), 200))


def _sheet_rows(sheet: _Sheet, first_year: int) -> RawRows:
    cells: list[str] = []
    numeric: list[bool] = []
    offsets = [0]
    for row in sheet.rows():
        cells.extend(map(_text, row))
        numeric.extend(type(cell) in (int, float) for cell in row)
        offsets.append(len(cells))
        check_cell_count(len(cells))
    lines = np.arange(1, len(offsets))
    return RawRows(
        trimmed(pa.array(cells, pa.string())), np.array(offsets), lines, None, np.array(numeric, bool), first_year
    )


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        # Filling a column down by formula leaves times a few milliseconds off the second.
        nearest = (cell + datetime.timedelta(milliseconds=5)) if cell.year < 9999 else cell
        return str(nearest.replace(microsecond=0) if nearest.microsecond < 10_000 else cell)
    if isinstance(cell, datetime.timedelta) and cell.days >= 0:
        minutes, milliseconds = divmod(round(cell.total_seconds() * 1000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    return "" if cell is None else str(cell).strip()
