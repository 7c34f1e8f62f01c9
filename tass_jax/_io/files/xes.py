"""Read an XES event log as a stream, into a row for each event. Columns are named as pm4py names them."""

import re
from collections.abc import Iterable
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from tass_jax._errors import TassError
from tass_jax._io.files.cells import FileTable, check_cell_count, trimmed

_CASE = "case:concept:name"
_ATTRIBUTES = ("string", "date", "int", "float", "boolean", "id")
_DEEPEST = 100  # elements inside one another. An attribute of an event lies at 4.


def is_xes(start: bytes) -> bool:
    """Whether a file that starts so is XML whose outermost element is a log."""
    text = re.sub(rb"(?s)<!--.*?-->", b"", start[:100_000].replace(b"\0", b""))
    return bool(re.match(rb"[\xef\xbb\xbf\xfe\xff\s]*(<\?xml[^>]*>\s*)?<(!DOCTYPE\s+)?(\w+:)?log[\s>\[]", text))


def read_xes(chunks: Iterable[bytes]) -> FileTable:
    """The events, each with the attributes of its case. Those nested in another attribute are left out."""
    parser = expat.ParserCreate()
    log = _Log(parser)
    parser.StartElementHandler, parser.EndElementHandler = log.opened, log.closed
    parser.StartDoctypeDeclHandler = _refuse_declarations  # where any entity would be declared
    try:
        for chunk in chunks:
            parser.Parse(chunk)
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        if isinstance(error, TassError):
            raise
        raise TassError(f"The XES file is damaged or cut short ({error}). Export it again.") from None
    if not log.lines:
        raise TassError("The XES file has no events.")
    cells = [column + [""] * (len(log.lines) - len(column)) for column in log.columns.values()]
    return FileTable(list(log.columns), [trimmed(pa.array(c, pa.string())) for c in cells], np.array(log.lines), ",")


def _refuse_declarations(*_: Any) -> None:
    raise TassError("The XES file has a DOCTYPE, which could declare entities, and is not read. Remove that part.")


class _Log:
    """Gathers the columns. It holds the events of one trace at a time."""

    def __init__(self, parser: Any) -> None:
        self.parser, self.path, self.traces = parser, list[str](), 0
        self.columns: dict[str, list[str]] = {_CASE: []}
        self.lines: list[int] = []
        self.case: dict[str, str] = {}
        self.events: list[tuple[int, dict[str, str]]] = []

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        within = self.path[1:]
        self.path.append(tag := tag.rpartition(":")[2])
        if len(self.path) > _DEEPEST:
            raise TassError(
                f"The XES file nests elements over {_DEEPEST} deep, on line {self.parser.CurrentLineNumber}."
            )
        if tag in _ATTRIBUTES and "key" in attributes and within == ["trace", "event"]:
            self.events[-1][1][attributes["key"]] = attributes.get("value", "")
        elif tag in _ATTRIBUTES and "key" in attributes and within == ["trace"]:
            self.case[f"case:{attributes['key']}"] = attributes.get("value", "")
        elif tag == "event" and within == ["trace"]:
            self.events.append((self.parser.CurrentLineNumber, {}))

    def closed(self, _: str) -> None:
        if self.path[1:] == ["trace"]:
            self.traces += 1
            for line, event in self.events:
                self._add(line, {_CASE: f"trace {self.traces}"} | event | self.case)
            self.case, self.events = {}, []
        self.path.pop()

    def _add(self, line: int, cells: dict[str, str]) -> None:
        check_cell_count((len(self.lines) + 1) * len(self.columns.keys() | cells.keys()))
        for name, cell in cells.items():
            column = self.columns.setdefault(name, [])
            column += [""] * (len(self.lines) - len(column)) + [cell]
        self.lines.append(line)
