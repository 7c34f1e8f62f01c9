"""The bytes of a file or of standard input, and the text that they hold."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from typing import IO

from tass_jax._errors import TassError
from tass_jax._writing import PathOrDash

MAX_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_chunks(path: PathOrDash) -> Iterator[bytes]:
    """A file, or standard input for "-", piece by piece, and unpacked if it is gzipped."""
    name = os.fspath(path)
    if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise TassError("Nothing is piped to standard input. Name a file, or pipe a table in.")
    try:
        if name != "-" and os.path.getsize(name) > MAX_BYTES:
            raise _oversize()
        with nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as file:
            chunks = _within_limit(file)
            if (first := next(chunks, b"")).startswith(b"\x1f\x8b"):
                yield from _unpacked(b"".join([first, *chunks]))
            else:
                yield from chain([first], chunks)
    except FileNotFoundError:
        raise TassError(f"There is no file {name!r}. Check its name and folder.") from None
    except IsADirectoryError:
        raise TassError(f"{name!r} is a folder. Name a file in it.") from None
    except OSError as error:
        raise TassError(f"{name!r} cannot be read: {error.strerror}. Check its name and permissions.") from None


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding is a guess."""
    notes = []
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data) or "utf-8"
    try:
        text = data.decode(chosen)
    except UnicodeError as error:
        if marked or encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise TassError(f"Line {line} is not {chosen} text. Check --encoding, or save as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        notes.append("The file is not UTF-8, so it is read as Windows-1252. If names look wrong, give --encoding.")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "")
    if "\0" in text:
        raise TassError("The file is not a table of text. Save it as CSV, TSV, Excel (.xlsx) or Parquet.")
    for line_end in ("\r\r\n", "\r\n", "\r", "\u2028"):
        text = text.replace(line_end, "\n")
    return text, notes


def _unpacked(data: bytes) -> Iterator[bytes]:
    try:
        yield from _within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except OSError, EOFError, zlib.error:
        raise TassError("The gzipped file is damaged or cut short. Fetch or pack it again.") from None


def _within_limit(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(1 << 22):
        if (size := size + len(chunk)) > MAX_BYTES:
            raise _oversize()
        yield chunk


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _oversize() -> TassError:
    return TassError(
        f"The input is over the limit of {MAX_BYTES // 10**6} MB. Keep only the columns and rows you need."
    )
