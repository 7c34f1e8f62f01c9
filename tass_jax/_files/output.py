"""Write files whole or not at all, and never over an input."""

import io
import os
import re
import secrets
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tass_jax._errors import TassError
from tass_jax._files.source import PathOrDash

MAX_EXCEL_ROWS = 1_048_575
MAX_EXCEL_COLUMNS = 16_384
_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".tab": "\t"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def check_output(path: PathOrDash, *inputs: PathOrDash | None) -> None:
    """Refuse an output that is one of the inputs, or that cannot be written."""
    name = os.fspath(path)
    if name == "-":
        return
    target = os.path.realpath(name)
    for source in inputs:
        if source is not None and _is_same_file(target, os.fspath(source)):
            raise TassError(f"The output {name!r} would overwrite the input. Choose another name.")
    folder = os.path.dirname(target)
    if os.path.isdir(target) or name.endswith(("/", os.sep)):
        raise TassError(f"The output {name!r} is a folder. Name a file in it.")
    if not os.path.isdir(folder):
        raise TassError(f"The folder of the output {name!r} does not exist. Create it, or choose another.")
    writable = os.access(name, os.W_OK) or not os.path.exists(name)
    if not writable or not (_is_stream(name) or os.access(folder, os.W_OK | os.X_OK)):
        raise TassError(f"The output {name!r} cannot be written: no permission. Choose another place.")


def check_table_output(path: PathOrDash, *inputs: PathOrDash | None) -> None:
    """As `check_output`, and refuse a suffix that `write_table` has no format for."""
    if Path(path).suffix.lower() not in (*_SEPARATORS, ".xlsx", ".parquet", ".pq"):
        raise TassError(
            f"A table cannot be written as {os.fspath(path)!r}. Use .csv, .tsv, .xlsx or .parquet."
        )
    check_output(path, *inputs)


def write_atomically(path: PathOrDash, data: bytes | str) -> None:
    """Replace the file in one step, so a failure leaves the earlier one whole. "-" is standard output."""
    name = os.fspath(path)
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    if name == "-":
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    check_output(name)
    try:
        if _is_stream(name):
            Path(name).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(name)), content)
    except OSError as error:
        raise TassError(f"{name!r} cannot be written: {error.strerror}. Choose another place.") from None


def write_table(frame: pd.DataFrame, path: PathOrDash) -> None:
    """Write the frame's columns, not its index, in the format that the suffix names; CSV for "-"."""
    check_table_output(path)
    suffix = Path(path).suffix.lower()
    if suffix in _SEPARATORS:
        safe = _map_text(frame, _defuse)
        write_atomically(path, safe.to_csv(sep=_SEPARATORS[suffix], index=False, lineterminator="\n"))
    else:
        write_atomically(path, _workbook(frame) if suffix == ".xlsx" else _parquet(frame))


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".tass-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(name: str) -> bool:
    """Whether it is a pipe or a device, which is written to and never replaced."""
    return os.path.exists(name) and not os.path.isfile(name)


def _is_same_file(target: str, source: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return stat.S_ISREG(status.st_mode) and os.path.samestat(status, os.stat(target))
    return source != "-" and os.path.realpath(source) == target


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
