"""Read numbers from text, settling the decimal mark from the whole column."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.cells import Column, FileTable
from tass_jax._io.files.units import refuse_mixed_currencies

ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!", "#field!", "#nv"}
    | {"#wert!", "#bezug!", "#zahl!", "#valeur!", "#nom?", "#nombre!", "#¡div/0!", "#¡valor!", "#¡ref!", "#n/d"}
    | {"#valore!", "#rif!", "#deel/0!", "#waarde!", "#n/b", *(f"err:{code}" for code in range(501, 541))}
)
LIMIT_SIGN = r"^[<>≤≥]=? ?"
MISSING = ERRORS | frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"}
    | {"-", "--", "–", "—", ".", "..", "...", "?", "\\n", "***", "****", "*****"}
)
_MISSING = pa.array(sorted(MISSING))

# The spellings of one number, rewritten in turn until only digits, a sign and marks remain.
_TIDYING = (
    ("[\u00a0\u202f\u2009]", " "),
    ("[−–]", "-"),
    (r"^'| ?[$€£¥₹%] ?", ""),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"^\+", ""),
    (r"(\d)[ '’](\d{3})", r"\1\2"),
    (r"(\d)[ '’](\d{3})", r"\1\2"),
)
_POINT = r"^-?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?$"
_COMMA = r"^-?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:[eE][-+]?\d+)?$"
_PATTERNS = {".": _POINT, ",": _COMMA}
_EITHER = re.compile(f"{_POINT}|{_COMMA}|^-?(?i:inf|infinity)$", re.ASCII)


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where they are missing or `bad`."""

    values: np.ndarray
    bad: np.ndarray
    decimal: str | None = None
    notes: tuple[str, ...] = ()


def looks_like_number(text: str) -> bool:
    if _EITHER.match(text):
        return True
    text = re.sub(LIMIT_SIGN, "", text)
    for pattern, replacement in _TIDYING:
        text = re.sub(pattern, replacement, text)
    return bool(_EITHER.match(text))


def is_missing(texts: Column) -> Column:
    return pc.is_in(pc.ascii_lower(texts), _MISSING)


def parse_numbers(table: FileTable, column: int, decimal: str | None) -> Numbers:
    """The column as numbers. Text and infinities are marked bad, for the caller to refuse."""
    cells = table.columns[column]
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return _finite(_floats(cells))
    cells = cells.cast(pa.string())
    missing = is_missing(cells)
    cells = pc.if_else(missing, pa.scalar(None, pa.string()), cells)
    with suppress(pa.ArrowInvalid):
        plain = _floats(cells)
        if decimal == "." or (decimal is None and not _could_be_grouped(cells, plain)):
            return _finite(plain)
    refuse_mixed_currencies(table, column, cells)
    for pattern, replacement in _TIDYING:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    fits = {mark: _matches(cells, pattern) for mark, pattern in _PATTERNS.items()}
    notes: tuple[str, ...] = ()
    if decimal is None:
        decimal, notes = _settle_decimal(table, column, cells, fits)
    mark = decimal or "."
    cells = pc.if_else(pa.array(fits[mark]), cells, pa.scalar(None, pa.string()))
    values = _floats(pc.replace_substring(pc.replace_substring(cells, _other(mark), ""), ",", "."))
    bad = ~np.isfinite(values) & ~missing.fill_null(True).to_numpy(zero_copy_only=False)
    return Numbers(np.where(bad, np.nan, values), bad, decimal, notes)


def bad_number(table: FileTable, column: int, row: int) -> TassError:
    """The error for a cell marked bad."""
    text = str(table.columns[column][row].as_py())
    cell = f"{text[:60]!r}{table.where(row)}, in the column {table.name(column)!r},"
    if re.fullmatch(r"(?i)[-+]?(inf(inity)?|∞|[\d.]+e\+?\d{3,})", text):
        return TassError(f"{cell} is infinite. Correct it, or leave the cell empty to mark it as missing.")
    if re.fullmatch(r"(?i)<.*[a-z].*|n\.?d\.?|b[dq]l|bloq|lo[dq]|trace", text):
        return TassError(f"{cell} gives no limit. Write the detection limit after a less-than sign, as in <0.5.")
    if looks_like_number(text):
        return TassError(
            f"{cell} does not have the decimal mark that the column is read with. "
            "Write every number the same way, and check --decimal."
        )
    code = shlex.quote(text[:60])
    return TassError(f"{cell} is text, not a number. Correct it, or if it marks a missing value give --missing {code}.")


def _floats(cells: Column) -> np.ndarray:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _finite(values: np.ndarray) -> Numbers:
    bad = np.isinf(values)
    return Numbers(np.where(bad, np.nan, values), bad)


def _matches(cells: Column, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _could_be_grouped(cells: Column, plain: np.ndarray) -> bool:
    """Whether every point might separate thousands, as in 1.234."""
    fractions = plain[np.isfinite(plain) & (plain != np.rint(plain))]
    if not fractions.size or np.abs(fractions).min() < 1 or np.abs(fractions).max() >= 1000:
        return False
    return bool(
        pc.max(pc.binary_length(cells)).as_py() <= 8 and pc.all(pc.match_substring_regex(cells, _COMMA)).as_py()
    )


def _settle_decimal(
    table: FileTable, column: int, cells: Column, fits: dict[str, np.ndarray]
) -> tuple[str | None, tuple[str, ...]]:
    """The decimal mark if the column shows one, and a note if it rests on convention."""
    only_point, only_comma = np.sum(fits["."] & ~fits[","]), np.sum(fits[","] & ~fits["."])
    if only_point or only_comma:
        return "." if only_point >= only_comma else ",", ()
    marked = fits["."] & _matches(cells, "[.,]")
    if not marked.any():
        return None, ()
    row = int(marked.argmax())
    example = cells[row].as_py()
    mark = "," if "," in example else "."
    # A program that writes 987 for a whole number does not write 1.230 for a fraction.
    if _matches(cells, r"^-?[1-9]\d{2}$").any() and _matches(cells, r"[.,]\d\d0$").any():
        return _other(mark), ()
    if mark == "." and table.separator != ";":
        return ".", ()
    if mark == "," and table.separator in (",", ";"):
        decimal = "." if table.separator == "," else ","
        value = example.replace(",", "" if decimal == "." else ".")
        return decimal, (f"{example!r} is read as {value}. If that is wrong, give --decimal '{_other(decimal)}'.",)
    raise TassError(
        f"{example!r}{table.where(row)} is ambiguous: its {mark!r} may mark decimals or thousands, and no "
        f"other row of {table.name(column)!r} settles it. Give --decimal '.' or --decimal ','."
    )
