"""Find the table among a file's rows: below any title, under its header, above any footnotes."""

import re
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.cells import Column, FileTable, RawRows, check_cell_count
from tass_jax._io.files.headers import header_names
from tass_jax._io.files.number_text import ERRORS, MISSING, is_missing, looks_like_number
from tass_jax._io.files.units import looks_like_measure
from tass_jax._time.date_text import looks_like_date

Kind = Literal["missing", "number", "date", "text", "measure", "spent"]  # a measure is a number with a unit
MAX_TITLE_ROWS = 200
MAX_FOOTER_ROWS = 20
MAX_HEADER_ROWS = 4
FEWEST_WORDS = 10
_TOTAL_WORDS = "(grand )?totals?|sum"
_FOOTER = re.compile(rf"(?i)\W*({_TOTAL_WORDS}|mean|average|source|notes?|\d+ rows?)\b")
_TOTAL = re.compile(rf"(?i)\W*({_TOTAL_WORDS})\W*")
_COMMENT = r"^(?:#(?:$|[^A-Z]|[A-Z][a-z ])|//|```)"  # but not #N/A or #DIV/0!


@lru_cache(maxsize=4096)
def kind_of(text: str) -> Kind:
    if text.lower() in MISSING:
        return "missing"
    return "number" if looks_like_number(text) else "date" if looks_like_date(text) else "text"


def usual_kind(texts: list[str]) -> Kind:
    """What most cells that are not missing hold. Numbers and dates win a tie."""
    counts = Counter(map(kind_of, texts))
    kinds: tuple[Kind, ...] = ("date", "number", "text")
    usual = max(kinds, key=lambda kind: counts[kind])
    return usual if counts[usual] else "missing"


def find_table(rows: RawRows, notes: list[str], expects_words: bool = False) -> FileTable:
    """The table. One with no number or date in it must be long, or else expected."""
    filled = pc.binary_length(rows.cells).to_numpy() > 0
    widths = _widths(rows, filled)
    used = np.flatnonzero(widths)
    if not used.size:
        raise TassError("The input is empty. Give a table with a column of numbers.")
    comments = pc.match_substring_regex(_column(rows, used, 0), _COMMENT).to_numpy(zero_copy_only=False)
    comments &= (widths[used] == 1) | (comments.mean() < 0.5)  # not series named #1, #2, ...
    body = used[~comments]
    kinds = _column_kinds(rows, body)
    start, end = _first_data_row(rows, body, kinds), _end_of_data(rows, body, kinds)
    if start >= end and (expects_words or len(body) > FEWEST_WORDS):
        start, end = _first_row_of_words(rows, body, widths), len(body)
    if start >= end:
        raise TassError(
            f"No rows of numbers were found; the input starts with {', '.join(rows.row(int(used[0])))[:60]!r}. "
            "Give a table with a column of numbers."
        )
    above, footer, body = used[used < body[start]], body[end:], body[start:end]
    usual_width = int(np.median(widths[body]))
    header = _header_row(rows, above, widths, usual_width, kinds)
    stack = [] if header is None else _stacked_rows(rows, above, header)
    width = usual_width if header is None else int(widths[stack].max())
    if header is not None:
        body = _without_repeats(rows, body, header)
    if rows.numeric is not None or header is None:  # cells stay in their columns, whatever stands beside
        width = max(width, int(np.minimum(widths[body], np.median(np.diff(rows.offsets)[body])).max()))
    if rows.numeric is None:
        _refuse_long_rows(rows, body, widths, width)
    check_cell_count(len(body) * width)
    skipped = [row for row in (*above, *footer) if row not in stack]
    if skipped:
        lines = ", ".join(str(rows.lines[row]) for row in skipped[:5]) + (", ..." if len(skipped) > 5 else "")
        notes = [*notes, f"Skipped as a title or a footnote: line{'s' * (len(skipped) > 1)} {lines}."]
    errors = pc.is_in(pc.ascii_lower(rows.cells), pa.array(sorted(ERRORS)))
    if count := pc.sum(errors[rows.offsets[body[0]] : rows.offsets[body[-1] + 1]]).as_py():
        notes = [*notes, f"Cells with a spreadsheet's error, such as #DIV/0!, are missing values: {count:,}."]
    names, aliases = header_names([rows.row(row) for row in stack], 0 if header is None else stack.index(header), width)
    columns = [_column(rows, body, column, typed=True) for column in range(width)]
    kept = [c for c in range(width) if names[c] or not pc.all(is_missing(columns[c].cast(pa.string()))).as_py()]
    if header is None and rows.numeric is None and kept:  # columns go by their numbers, so each keeps its place
        kept = list(range(kept[0], kept[-1] + 1))
    names, columns = [names[c] for c in kept], [columns[c] for c in kept]
    aliases = tuple(aliases[c] for c in kept) if aliases else ()
    return FileTable(names, columns, rows.lines[body], rows.separator, tuple(notes), rows.first_year, aliases)


def _first_row_of_words(rows: RawRows, body: np.ndarray, widths: np.ndarray) -> int:
    """Where the data starts in a table of states, or of numbers with units: under a first row that is neither."""
    first = int(np.argmax(widths[body] >= np.median(widths[body])))
    cells = rows.row(body[first])
    recurs = pc.sum(pc.equal(_column(rows, body, 0), cells[0])).as_py() > 1
    return first if recurs or any(map(looks_like_measure, cells)) else first + 1


def _stacked_rows(rows: RawRows, above: np.ndarray, header: int) -> list[int]:
    """The rows of a header of several, as pandas and data loggers write them; else the header's alone."""
    width = len(rows.row(header))

    def belongs(row: int) -> bool:
        cells = rows.row(row) if row in above else []
        filled = sum(map(bool, cells))
        words = all(kind_of(cell) in ("text", "missing") for cell in cells) and not re.match(_COMMENT, "".join(cells))
        return (
            words
            and (len(cells) == width or rows.numeric is not None)
            and (filled > 1 or (row > header and any(cells[:1])))
        )

    stack = [header]
    while len(stack) < MAX_HEADER_ROWS and belongs(stack[0] - 1):
        stack.insert(0, stack[0] - 1)
    if belongs(header + 1) and not any(rows.row(header + 1)[1:]):  # the name of pandas' index has its own row
        stack.append(header + 1)
    return stack


def _widths(rows: RawRows, filled: np.ndarray) -> np.ndarray:
    """How far along each row its last filled cell is; 0 for a blank row."""
    places = np.concatenate([[-1], np.flatnonzero(filled)])
    last = places[np.searchsorted(places, rows.offsets[1:]) - 1]
    return np.maximum(last + 1 - rows.offsets[:-1], 0)


def _column(rows: RawRows, chosen: np.ndarray, column: int, typed: bool = False) -> Column:
    places = rows.offsets[chosen] + column
    absent = places >= rows.offsets[chosen + 1]
    cells = rows.cells.take(pa.array(places, mask=absent))
    cells = cells.fill_null("") if cells.null_count else cells
    if typed and rows.numeric is not None:
        missing = is_missing(cells)
        stored = rows.numeric[np.where(absent, 0, places)] & ~absent
        if stored.any() and (stored | missing.to_numpy(zero_copy_only=False)).all():
            with suppress(pa.ArrowInvalid):
                return pc.if_else(missing, pa.scalar(None, pa.string()), cells).cast(pa.float64())
    return cells


def _column_kinds(rows: RawRows, body: np.ndarray) -> list[Kind]:
    """What the first columns hold, judged from rows spread over the table."""
    picks = np.unique(np.linspace(0, len(body) - 1, min(len(body), 40)).astype(int))
    sample = [rows.row(row)[:50] for row in body[picks]]
    sample = [row for row in sample if {"number", "date"} & set(map(kind_of, row))]
    width = max(map(len, sample), default=0)
    return [usual_kind([row[column] for row in sample if column < len(row)]) for column in range(width)]


def _found(cells: list[str], kinds: list[Kind], kind: Kind) -> list[Kind]:
    """What a row holds in the columns that usually hold `kind`."""
    return [kind_of(cells[c]) if c < len(cells) else "missing" for c, usual in enumerate(kinds) if usual == kind]


def _is_data(cells: list[str], kinds: list[Kind]) -> bool:
    numbers = _found(cells, kinds, "number")
    if "date" in kinds:
        return "date" in _found(cells, kinds, "date") and (len(cells) > 1 or not numbers)
    # pandas names columns 0, 1, 2, ... when they have no names.
    counted = [cell for cell in cells if cell]
    if counted == [str(number) for number in range(len(counted))] and (not cells[0] or len(cells) > 2):
        return False
    years = [int(cell) for cell in cells[1:] if re.fullmatch(r"[12]\d{3}", cell)]
    if len(years) == len(cells) - 1 > 2 and not cells[0].isdecimal() and (np.abs(np.diff(years)) == 1).all():
        return False  # a column for each year
    return "number" in numbers and "text" not in numbers and "date" not in numbers


def _first_data_row(rows: RawRows, body: np.ndarray, kinds: list[Kind]) -> int:
    candidates = (i for i, row in enumerate(body) if i < MAX_TITLE_ROWS or "date" not in kinds)
    start = next((i for i in candidates if _is_data(rows.row(body[i]), kinds)), len(body))
    if start == len(body):
        return start
    while start > 0:
        cells = rows.row(body[start - 1])
        adjacent = start > 1 and body[start - 1] - body[start - 2] == 1
        if not _is_flawed_data(cells, rows.row(body[start - 2]) if adjacent else [], kinds):
            break
        start -= 1
    return start


def _is_flawed_data(cells: list[str], above: list[str], kinds: list[Kind]) -> bool:
    """Whether a row just before the clean data is data too, with missing or spoilt cells."""
    if set(map(kind_of, cells)) <= {"missing", "date"}:
        return True
    found = _found(cells, kinds, "number")
    if kind_of(cells[0]) == "number" and "text" in found and 2 * found.count("number") > len(found):
        return True
    if not len(above) == len(cells) >= len(kinds) or set(map(kind_of, above)) == {"missing"}:
        return False
    if len(kinds) == 1:  # a lone column under one word: that word is the header, not a title
        spoilt = " " not in above[0] or re.search(r"^#|^\d|\d[.,]\d", cells[0])
        return bool(spoilt) and not re.match(r"[(\[]", cells[0])
    numbers = _found(cells, kinds, "number")
    return "number" in numbers or ("text" in kinds and "date" not in kinds and set(numbers) == {"missing"})


def _end_of_data(rows: RawRows, body: np.ndarray, kinds: list[Kind]) -> int:
    end = len(body)
    for i in range(len(body) - 1, max(len(body) - 1 - MAX_FOOTER_ROWS, 0), -1):
        cells = [cell for cell in rows.row(body[i]) if cell]
        if _totals_records(rows, body[: i + 1]):
            return i
        if _is_data(rows.row(body[i]), kinds) or kind_of(cells[0]) != "text":
            break
        prose = len(cells) == 1 and cells[0] == rows.row(body[i])[0] and not cells[0][0].isdigit()
        set_apart = body[i] - body[i - 1] > 1 and not cells[0][0].isdigit() and "text" not in kinds
        if _FOOTER.match(cells[0]) or set_apart or (prose and len(kinds) > 1 and kinds[0] != "text"):
            end = i
    return end


def _totals_records(rows: RawRows, body: np.ndarray) -> bool:
    """Whether the last row is a total under a first column of names that each have several rows."""
    if not _TOTAL.fullmatch(name := rows.row(body[-1])[0]):
        return False
    names = _column(rows, body[:-1], 0).unique().to_pylist()
    return name not in names and 2 * len(names) < len(body)


def _header_row(rows: RawRows, above: np.ndarray, widths: np.ndarray, width: int, kinds: list[Kind]) -> int | None:
    """The last row above the data that names its columns, passing over units and rules."""
    needed = min(width, 2 + next((c for c, kind in enumerate(kinds) if kind != "missing"), 0))
    candidates = [row for row in above if widths[row] >= needed and re.search(r"\w", "".join(rows.row(row)))]
    plain = [row for row in candidates if not re.match(_COMMENT, rows.row(row)[0])]
    candidates = plain or [row for row in candidates if widths[row] == width > 1]
    if not candidates:
        return None
    last = candidates[-1]
    if last - 1 in candidates and widths[last - 1] >= widths[last]:
        cells, earlier = rows.row(last), rows.row(last - 1)
        bracketed = all(re.fullmatch(r"|[(\[].*[)\]]", cell) for cell in cells)
        if bracketed or (earlier[0] and re.fullmatch(r"(?i)|units?|[ymd]{2,4}\W.*", cells[0])):
            return int(last - 1)
    return int(last)


def _without_repeats(rows: RawRows, body: np.ndarray, header: int) -> np.ndarray:
    """The body less copies of the header, which joining files leaves."""
    names = rows.row(header)
    if "text" not in map(kind_of, names):
        return body
    suspects = body[pc.equal(_column(rows, body, 0), names[0]).to_numpy(zero_copy_only=False)]
    repeats = [row for row in suspects[:1000] if rows.row(row) == names]
    return body[~np.isin(body, repeats)] if repeats else body


def _refuse_long_rows(rows: RawRows, body: np.ndarray, widths: np.ndarray, width: int) -> None:
    long = body[widths[body] > width]
    if long.size:
        text = (rows.separator or " ").join(rows.row(long[0]))
        raise TassError(
            f"Line {rows.lines[long[0]]} has {widths[long[0]]} cells where the table has {width}: "
            f"{text[:80]!r}. Name every column in the header, and put quotes around any number or text "
            "that contains the separator."
        )
