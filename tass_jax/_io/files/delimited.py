"""Split text into rows of cells, finding the separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.cells import RawRows, check_cell_count, trimmed
from tass_jax._io.files.number_text import looks_like_number
from tass_jax._io.files.units import looks_like_measure
from tass_jax._time.date_text import looks_like_date

SPACES = " "
ONE_COLUMN = ""


def split_rows(text: str, decimal: str | None) -> RawRows:
    """The text's rows. Blank lines are rows too, so that line numbers hold."""
    if re.match(r'\s*(\{\s*"|\[\s*[\[{\d-]|<[?!a-zA-Z]|%PDF)', text):
        raise TassError("The file holds JSON or markup, not a table. Save it as CSV, Excel, Parquet or XES.")
    declared = re.match(r'(?i)"?sep=(.)"?.*', text)  # Excel's own hint
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _find_separator(_sample(text), decimal)
    check_cell_count(text.count("\n") + (text.count(separator) if separator.strip(" ") else 0))
    if separator == SPACES:
        text = re.sub(r'(?m)("[^"\n]*")|^ +| +$', r"\1", text)
        text = re.sub(r'(?i)("[^"\n]*"|(?<=\d) (?:\d\d?:\d\d|[ap]m\b))|[ \t]+', lambda m: m[1] or "\t", text)
    elif separator == ONE_COLUMN:
        text = re.sub(r'(?m)^""$', "NA", text)  # how a missing value is written in a lone column
    mark = {SPACES: "\t", ONE_COLUMN: "\x1f"}.get(separator, separator)
    rows, lines = _split_quoted(text, mark) if '"' in text else _split_plain(text, mark)
    return RawRows(trimmed(rows.flatten()), rows.offsets.to_numpy(), lines, separator)


def _split_plain(text: str, mark: str) -> tuple[pa.Array, np.ndarray]:
    lines = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    return pc.split_pattern(lines, mark), np.arange(1, len(lines) + 1)


def _split_quoted(text: str, mark: str) -> tuple[pa.Array, np.ndarray]:
    reader = csv.reader(io.StringIO(text + "\n\x1e"), delimiter=mark, skipinitialspace=True)
    chunks, ends = [], [0]

    def numbered_rows() -> Iterator[list[str]]:
        for row in reader:
            ends.append(reader.line_num)
            yield row

    usual_limit = csv.field_size_limit(len(text) + 2)  # the file's own limit is enough
    try:
        while chunk := list(islice(numbered_rows(), 500)):
            chunks.append(pa.array(chunk, pa.list_(pa.string())))
    finally:
        csv.field_size_limit(usual_limit)
    rows = pa.concat_arrays(chunks)
    if rows[-1].as_py() != ["\x1e"]:  # an open quote swallows the end marker
        raise _unclosed_quote(ends[-2] + 1)
    return rows[:-1], np.array(ends[:-2]) + 1


def _unclosed_quote(line: int) -> TassError:
    return TassError(f'A quotation mark (") on line {line} is never closed. Close it or remove it.')


def _sample(text: str) -> list[str]:
    """The first lines and the last, with quoted text masked."""
    start, end = text[:2_000_000].split("\n", 100)[:100], text[-500_000:].rsplit("\n", 100)[1:]
    lines = start + end if text.count("\n") > 200 else text.split("\n")
    kept = (line for line in lines if line.strip() and not re.match(r"#(?![A-Z/0]+[!?]?$)", line))
    return [re.sub(r'"[^"]*"', "q", line) for line in kept]


def _find_separator(lines: list[str], decimal: str | None) -> str:
    # Titles and footnotes say nothing about the separator; lines that start with data do.
    data = [line for line in lines if re.match(r"\W*(\d|q\b)", line)]
    data = data if 4 * len(data) >= len(lines) else lines
    for separator in "\t;|；":
        if _usual_count(data, separator):
            return separator
    whole = sum(looks_like_number(line.strip()) or looks_like_date(line) for line in data)
    if lines and "," not in lines[0] and not re.search(r"\S\s+[^\s(\[]", lines[0]):  # one heading, over "9.8 kW"
        whole += sum(looks_like_measure(line.strip()) for line in data)
    if _usual_count(data, ","):
        return ONE_COLUMN if whole >= 0.9 * len(data) and _commas_are_inside(lines, decimal) else ","
    if _usual_count(data, "，") and whole < len(data) / 2:
        return "，"
    if whole >= len(data) / 2:
        grouped = all(re.fullmatch(r"\d+ \d{3}(\.\d+)?", line) for line in data)
        return SPACES if grouped and _counts_up(data, " ") else ONE_COLUMN
    return SPACES if _usual_count([" ".join(line.split()) for line in data], " ") else ONE_COLUMN


def _usual_count(lines: list[str], separator: str) -> int:
    counts = Counter(line.count(separator) for line in lines)
    return max(counts, key=lambda count: (counts[count], count), default=0)


def _commas_are_inside(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as 12,5 are one number each, not two."""
    numbers = [line for line in lines if looks_like_number(line.strip()) or looks_like_measure(line.strip())]
    if not numbers:  # dates such as Jan 5, 2020
        return all(looks_like_date(line) and not re.search(r"\d,\d", line) for line in lines if "," in line)
    above = lines[: lines.index(numbers[0])]
    if above and "," in above[-1]:
        return False
    return decimal == "," or (bool(above) and not _counts_up(numbers, ","))


def _counts_up(lines: list[str], separator: str) -> bool:
    firsts = [line.partition(separator)[0].strip() for line in lines[:50]]
    if len(firsts) < 3 or not all(first.isdecimal() and len(first) < 18 for first in firsts):
        return False
    return bool((np.diff([int(first) for first in firsts]) == 1).all())
