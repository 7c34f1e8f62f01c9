"""Read a table as a log of states, in the layout that its roles and its rows show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import cells, frame_columns
from tass_jax._tables.headings import DURATION, SEASON, says
from tass_jax._tables.logs.layouts import LAYOUTS
from tass_jax._tables.logs.table import OFTEN, Entries, LogTable, Request
from tass_jax._tables.roles.logs import find_columns, refuse_several_records
from tass_jax._tables.roles.vocabulary import column_with, detail_of
from tass_jax._tables.rows import Rows
from tass_jax._tables.table import Known


@dataclass(frozen=True, eq=False)
class Log:
    """A table of states as read."""

    frame: pd.DataFrame  # indexed by time, with the state first, and then any id and kept columns
    column: str | None  # the table's column of states, if it has one
    layout: str
    meaning: str
    otherwise: str
    source: np.ndarray
    notes: tuple[str, ...]
    unused: tuple[str, ...]  # columns
    roles: Mapping[str, str]  # of its times, durations and states
    by_row: bool  # each of the table's rows is the start of a state, and the frame has them in their order

    @property
    def covers(self) -> str:
        return _covers(self.layout)


def read(frame: pd.DataFrame, request: Request) -> Log | None:
    """The log that a table is, or None if it is something else, such as a series of values."""
    name, detail = _checked(request.layout or _layout_of(frame, request))
    if request.state is not None and request.state == request.id_column:
        raise TassError(f"The column {request.state!r} cannot be both the labels and the id. Name two columns.")
    if frame.empty:
        return None
    table = LogTable(frame_columns.with_text_names(frame), request)
    find_columns(table)
    if not name and _plainly_values(table):
        return None
    if not table.values:
        refuse_several_records(table)
    if name:
        entries = LAYOUTS[name].read(table, True, detail)
        if entries is None:
            raise TassError(f"The table is no log of {name}: its columns are {list(frame.columns[:12])}. {_NEEDS}")
    else:
        name, detail = _checked(request.known.layout if request.known else None)
        entries = LAYOUTS[name].read(table, True, detail) if name not in ("", "steps") else None
        entries = entries or next(filter(None, (layout.read(table, False, "") for layout in LAYOUTS.values())), None)
    if entries is None:
        return None
    refuse_several_records(table)
    return _log(table, entries)


def _layout_of(frame: pd.DataFrame, request: Request) -> str | None:
    """The layout that the settled roles amount to, if they leave no choice."""
    roles = {name: role for name, role in request.roles.items() if name in frame.columns or name in frame.index.names}
    start, stop, duration = (column_with(roles, kind) for kind in ("start", "stop", "duration"))
    if request.known is not None:
        return None
    if column_with(roles, "stage") is not None:
        return "milestones"
    if start is not None and stop is not None:
        return None if request.state is None and request.id_column is None else "intervals"
    if duration is not None:
        unit, way = detail_of(roles[duration]), "forward" if stop is None else "back"
        return f"durations:{unit and f'{unit}:'}{way}:{duration}"
    return None if stop is None else "ends"


def _roles_of(table: LogTable, entries: Entries) -> dict[str, str]:
    layout = entries.layout.partition(":")[0]
    roles = {} if table.state is None else {table.state: "state"}
    if layout == "milestones":
        roles |= dict.fromkeys(table.moments, "stage")
    elif layout in ("intervals", "episodes"):
        roles |= dict(zip(map(str, entries.used), ("start", "stop"), strict=True))
    elif table.time is not None:
        roles[table.time] = "stop" if layout == "ends" or ":back" in entries.layout else "time"
    roles |= dict.fromkeys(map(str, entries.used), "duration") if layout == "durations" else {}
    calendar = {date for date, _ in table.clocks.values()} | {
        name for name in table.others if table.has_years and says(name, SEASON)
    }
    roles = {table.clocks.get(name, (name,))[-1]: role for name, role in roles.items()}
    return dict.fromkeys(calendar, "calendar") | roles


_NEEDS = "A log needs a column of times, and one of states, of ends or of durations. Leave log= (--log) out."


def _checked(layout: Any) -> tuple[str, str]:
    name, _, detail = str(layout or "").partition(":")
    if layout is not None and name not in LAYOUTS:
        raise TassError(f"log= (--log) must be one of {', '.join(LAYOUTS)}, not {layout!r}.")
    if detail and (details := LAYOUTS[name].details) is not None and detail not in details:
        raise TassError(f"After {name!r}, log= (--log) takes {' or '.join(details) or 'nothing'}.")
    return name, detail


def _plainly_values(table: LogTable) -> bool:
    """A quick test that spares most series the parsing of their times."""
    if not table.values or len(table.moments) > 1 or set(table.values) <= set(table.lengths):
        return False
    if table.state is None:
        return not table.lengths
    order = np.argsort(table.records, kind="stable")
    return bool(np.mean(np.diff(table.codes[order], prepend=-2) != 0) < (OFTEN if table.is_panel_of_states else 0.5))


def _log(table: LogTable, entries: Entries) -> Log:
    request, source = table.request, entries.source
    if not source.size:
        raise TassError("No row of the log has a time. Fill them in.")
    index = table.times(entries.points) if entries.points.size else None
    taken = [*request.keep, request.id_column]
    column = table.state or next(name for name in ("state", "(state)") if name not in taken)
    frame = pd.DataFrame({column: pd.Series(entries.states, dtype=object)})
    unused = tuple(name for name in table.others if name not in entries.used)
    carried = [name for name in unused if table.given and table.ids is not None and entries.layout == "starts"]
    carried = [name for name in carried if table.kinds[name] in ("number", "text", "empty")]
    for name in (name for name in (*request.keep, *carried) if name in table.frame):
        frame[name] = table.frame[name].iloc[source].reset_index(drop=True)
    if table.ids is not None:
        frame[str(request.id_column)] = pd.Series(table.ids[source], dtype=object)
    frame = frame if index is None else frame.set_axis(index)
    unused = tuple(name for name in unused if name not in carried)
    varied = [name for name in unused if table.frame[name].astype(str).nunique() > 1 and not says(name, SEASON)]
    notes = list(entries.notes)
    varied = [name for name in varied if entries.meaning or table.kinds[name] == "number"]
    notes += [f"Left out of the log: {', '.join(map(repr, varied[:8]))}."] * bool(varied)
    by_row = _covers(entries.layout) in ("after", "own") and np.array_equal(source, np.arange(len(table)))
    roles = {name: "ignore" for name in table.kinds if name not in carried} | _roles_of(table, entries)
    return Log(
        frame,
        table.state,
        entries.layout,
        entries.meaning,
        entries.otherwise,
        source,
        tuple(notes),
        unused,
        roles,
        by_row,
    )


def take(
    data: Any,
    labels: Any,
    id_column: str | None = None,
    *,
    keep: Sequence[Any] = (),
    layout: str | None = None,
    step: Any = None,
    until: Any = None,
    known: Known | None = None,
    guess: bool = False,
    every_row: bool = False,
    roles: Mapping[str, str] | None = None,
) -> tuple[Any, Any, Log | None]:
    """The data and labels of a call, with any log among them as a plain frame of its changes, and that log.

    With `guess`, a table may be a log although no labels are named.
    """
    data, labels = frame_columns.as_pandas(data), frame_columns.as_pandas(labels)
    request = Request(None, id_column, [name for name in keep if isinstance(name, str)], layout, step, until, known)
    request = replace(request, every_row=every_row, roles=roles or {})
    has_values, given = known is not None and known.has_values, data
    if isinstance(labels, str | int):
        request = replace(request, state=str(labels))
        if has_values or not isinstance(data, pd.DataFrame) or str(labels) not in map(str, data.columns):
            given = None
    elif labels is not None:
        given, request = labels, replace(request, states_only=True, beside=data is not None or has_values)
        shares_rows = isinstance(data, pd.Series | pd.DataFrame) and isinstance(labels, pd.Series)
        given = None if shares_rows and layout is None and labels.index.equals(data.index) else given
    elif (
        layout is not None
        or column_with(request.roles, "start", "stop", "duration", "stage")
        or (known is not None and not has_values)
    ):
        request = replace(request, states_only=True)
    elif not (guess and isinstance(data, pd.DataFrame)) or (until is None and _only_numbers(data, [id_column, *keep])):
        given = None
    frame, state = _as_frame(given)
    log = None if frame is None else read(frame, replace(request, state=state or request.state))
    if log is None and frame is not None and labels is None and until is not None:  # only a log takes it
        log = read(frame, replace(request, states_only=True))
    if log is None and layout is not None:
        raise TassError("log= (--log) describes a table of states with their times, and there is none. Leave it out.")
    plain = log and log.by_row and _is_plain(frame, log) and (labels is not None or known is not None)
    if log is None or (log.layout == "steps" and (request.beside or plain)):
        return data, labels, None
    log = replace(log, column=None) if state and given.name is None else log
    return (data, log.frame, log) if request.beside else (log.frame, log.frame.columns[0], log)


def _only_numbers(frame: pd.DataFrame, spoken_for: list[Any]) -> bool:
    """Whether a frame holds nothing but numbers and their times, and none of the numbers is named as a length."""
    kinds = {name: cells.kind_of(column) for name, column in frame.items() if name not in spoken_for}
    dates = list(kinds.values()).count("date")
    if dates and (len(kinds) == 1 or any(says(str(name), DURATION) for name in kinds)):
        return False
    return dates < 2 and not {"text", "span"} & set(kinds.values())


def _as_frame(given: Any) -> tuple[pd.DataFrame | None, str | None]:
    """A table, a Series of states or a list of dates as a frame, and the column of states if that is plain."""
    if isinstance(given, list | tuple | pd.Index) or (isinstance(given, np.ndarray) and given.ndim == 1):
        dated = len(given) > 0 and cells.kind_of(pd.Series(given[:1])) == "date"
        given = pd.Series(given).rename("date") if dated else None
    if not isinstance(given, pd.Series):
        return given if isinstance(given, pd.DataFrame) else None, None
    name = "labels" if given.name is None else str(given.name)
    return given.to_frame(name), None if cells.kind_of(given) == "date" else name


def _is_plain(frame: Any, log: Log) -> bool:
    """Whether a table with a row for each step needs no reading here."""
    return not log.unused and (frame.shape[1] == log.frame.shape[1] or isinstance(log.frame.index, pd.RangeIndex))


def is_numeric_log(rows: Rows) -> bool:
    """Whether a lone channel is really a log of numbered states."""
    if rows.values.shape[1] != 1 or rows.times is None:
        return False
    frame = pd.DataFrame({"value": rows.values[:, 0]} | ({} if rows.ids is None else {"id": rows.ids}))
    try:
        return read(frame.set_axis(rows.times.rename("time")), Request(id_column="id")) is not None
    except TassError:
        return False


def _covers(layout: str | None) -> str:
    return LAYOUTS[_checked(layout or "starts")[0]].covers
