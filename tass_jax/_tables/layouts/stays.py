"""Rows that each cover a stretch of a record's time, and say how it stopped."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import codes
from tass_jax._tables.cells import times_like
from tass_jax._tables.ids import is_first, is_last
from tass_jax._tables.layouts.entries import Entries
from tass_jax._tables.layouts.spans import Spans, spans_of
from tass_jax._tables.roles.vocabulary import FLAGS, detail_of
from tass_jax._tables.rows import ENDED, Form, Says
from tass_jax._tables.spelling import as_truth
from tass_jax._tables.table import Table

FIRST_STATE = "(start)"  # where the table names only the states that are entered


def read_stays(table: Table) -> Entries:
    """A record runs, or holds the row's state, from each start to its stop. A flag or a date says if it ended there."""
    spans, state, flag = spans_of(table), table.column("state"), table.column(*FLAGS)
    endings, withdrawn = _endings(table, spans)
    rows = _in_order(table, spans, pd.isna(endings), [pd.notna(endings)])
    record, ends, stops = table.record[rows], pd.notna(endings)[rows], spans.stops[rows]
    last, renewed = is_last(record), table.column("renewed") is not None
    if (unended := ends & last & np.isnan(stops)).any():
        raise TassError(
            f"The record in {table.row_in_words(rows[unended.argmax()])} has ended, but the row does not say when. "
            "Fill that in or remove the row."
        )
    # A row of an open record that has no stop holds until today. If others do have one, today is the latest of them.
    open_ended = last & np.isnan(stops) & (table.column("time") is None)
    logged = spans.dated and table.column("time") is None and bool(open_ended[last & ~ends].all())
    logged = logged and (flag is None or bool(open_ended.any()))
    if spans.dated:
        stops = np.where(open_ended, np.nanmax([spans.starts, spans.stops]), stops)
    on_every_row = np.bincount(record, ~ends)[record] == 0  # the flag is then the record's, and not the row's
    closes = (last | (ends & (renewed | ~on_every_row) & (state is None))) & ~np.isnan(stops)
    taken = np.column_stack([np.ones(len(rows), bool), closes]).ravel()
    source, at_stop = np.repeat(rows, 2)[taken], np.resize([False, True], len(taken))[taken]
    one_each = last.all() and state is None
    form = Form(
        "exact",
        logged=logged,
        counts_age=False if renewed else True if one_each and table.column("start") is None else None,
        has_stops=True,
        meaning="a row for each record" if one_each else "stretches of time, each of which says how it stopped",
    )
    return Entries(
        source,
        times_like(spans.axis, np.column_stack([spans.starts[rows], stops]).ravel()[taken]),
        form,
        None if state is None else codes.labels_of(table[state])[source],
        np.where(at_stop, Says.STILL, Says.STATE),
        np.where(at_stop, endings[source], np.array(None)),
        withdrawn[source],
        at_stop,
    )


def read_moves(table: Table) -> Entries:
    """A state is held until the row's stop, where another may be entered. Each move at risk may have its own row."""
    spans, to, state, flag = spans_of(table), str(table.column("to")), table.column("state"), table.column(*FLAGS)
    entered = codes.labels_of(table[to])
    made = pd.notna(entered) & ~codes.matches(table[to], codes.NO_MOVE)
    made &= ~codes.flagged(table[to], table.roles[to]) if detail_of(table.roles[to]) else True
    made &= True if flag is None else pd.notna(codes.endings(table[flag], table.roles[flag]))
    held = np.full(len(table), None) if state is None else codes.labels_of(table[state])
    rows = _in_order(table, spans, ~made, [_keys(held), _keys(np.where(made, entered, np.array(None)))], to)
    record, starts, stops = table.record[rows], spans.starts[rows], spans.stops[rows]
    held, entered, made, last = held[rows], entered[rows], made[rows], is_last(record)
    if state is None:
        so_far = pd.Series(entered).where(made).groupby(record).ffill().groupby(record).shift().to_numpy(object)
        held = np.where(pd.notna(so_far), so_far, np.where(table.continues[rows], np.array(None), FIRST_STATE))
    if (untimed := made & np.isnan(stops)).any():
        raise TassError(f"The move in {table.row_in_words(rows[untimed.argmax()])} has no time. Fill it in.")
    opens, keys = ~np.isnan(starts) & pd.notna(held), _keys(np.append(held, entered)).reshape(2, -1)
    said_next = ~last & np.roll(opens, -1) & (np.roll(starts, -1) == stops) & (np.roll(keys[0], -1) == keys[1])
    closes = np.where(made, ~said_next, last & ~np.isnan(stops))
    taken = np.column_stack([opens, closes]).ravel()

    def paired(at_start: Any, at_stop: Any) -> np.ndarray:
        return np.column_stack(np.broadcast_arrays(at_start, at_stop, rows)[:2]).ravel()[taken]

    # Where no row stops without a move, the table is a log, and its silence says that nothing has changed since.
    logged = spans.dated and not (closes & ~made).any()
    meaning = "stays, each with the state entered at its stop" + (
        ", if any" if flag is None else f" if {flag!r} says so"
    )
    return Entries(
        paired(rows, rows),
        times_like(spans.axis, paired(starts, stops)),
        Form("exact", logged=logged, has_stops=True, meaning=meaning),
        paired(held, np.where(made, entered, held)),
        paired(Says.STATE, np.where(made, Says.STATE, Says.STILL)),
        at_stop=paired(False, True),
    )


def _endings(table: Table, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """The regime that each row ends in, and whether it was closed at a time that the table does not give."""
    flag, status, none = table.column(*FLAGS), table.column("status"), np.array(None)
    if flag is not None:
        return codes.endings(table[flag], table.roles[flag]), np.zeros(len(table), bool)
    if status is None:
        return np.where(spans.has_end | table.all_ended, ENDED, none), np.zeros(len(table), bool)
    names = codes.labels_of(table[status])
    if (reopened := spans.has_end & codes.matches(table[status], codes.GOES_ON)).any():
        spans.stops[reopened] = np.nan
        table.notes.append(f"Open by their {status!r}, though they have a date of ending: {reopened.sum():,} rows.")
    endings = np.where(spans.has_end & ~reopened, np.where(pd.isna(names), ENDED, names), none)
    return endings, ~spans.has_end & codes.matches(table[status], codes.CLOSED)


def _keys(labels: np.ndarray) -> np.ndarray:
    """A number for each label, whatever its spelling. It is -1 where there is none."""
    rows, found = pd.factorize(labels)
    return np.append(pd.factorize(pd.Index([codes.key(label) for label in found], object))[0], -1)[rows]


def _in_order(
    table: Table, spans: Spans, later: np.ndarray, telling: list[np.ndarray], to: str | None = None
) -> np.ndarray:
    """The rows by record and time, less those that repeat another in all that is `telling`. Overlaps are refused.

    With `to`, the rows of one stay are its moves at risk, and those that are `later` stand back for one that was made.
    """
    starts, stops = np.nan_to_num(spans.starts, nan=-np.inf), np.nan_to_num(spans.stops, nan=np.inf)
    rows = np.lexsort((stops, starts, table.record))
    stay = pd.DataFrame({"record": table.record, "start": starts, "stop": stops})
    whole = stay.assign(**{f"telling {k}": part for k, part in enumerate(telling)})
    # Two endings at one time both count, so a row that lasts no time repeats no other.
    lasts = (starts < stops) | (table.column("renewed") is None)
    rows = rows[~(whole.iloc[rows].duplicated().to_numpy() & lasts[rows])]
    if to is not None:
        stay = stay.assign(held=telling[0])
        has_move = pd.Series(~later).groupby([stay[name] for name in stay]).transform("any").to_numpy()
        rows = rows[~(later & has_move)[rows]]
    overlaps = ~is_first(table.record[rows]) & (
        starts[rows] < np.roll(np.where(stops < np.inf, stops, starts)[rows], 1)
    )
    if overlaps.any() and table.column("time") is None:
        raise _overlap(table, spans, int(rows[overlaps.argmax()]), to)
    return rows


def _overlap(table: Table, spans: Spans, row: int, to: str | None) -> TassError:
    why = f"The stretch in {table.row_in_words(row)} starts at {spans.show(spans.starts[row])}, before another stops."
    start, stop = table.column("start"), table.column("stop")
    flags = [name for name in table.free("number", "text") if as_truth(table[name]) is not None]
    if to is not None and flags and table.column(*FLAGS) is None:
        return table.refusal(
            f"{why} If each move at risk has a row, a flag must say which was made.", {flags[0]: "ended"}
        )
    if start is not None and stop is not None and not spans.starts.any():
        return table.refusal(
            f"{why} The clock seems to start again with each row.", {start: "ignore", stop: "duration"}
        )
    return TassError(f"{why} Correct it, or if the rows belong to several records, give the column of their ids.")
