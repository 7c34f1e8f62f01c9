"""Find the times and the state of a log, where no role gives them."""

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._limits import LIMITS
from tass_jax._tables import cells, frame_columns, headings
from tass_jax._tables.headings import says
from tass_jax._tables.logs.table import MOSTLY, LogTable, advise_id
from tass_jax._tables.roles.vocabulary import column_with, columns_with

MAX_REGIMES = 8  # a column of numbers with more kinds is not guessed to hold the labels


class SeveralRecords(TassError):
    """A column tells records apart, and was not named."""

    column = ""


def find_columns(table: LogTable) -> None:
    dates = _dates(table)
    whole = {part: name for name, parts in reversed(table.clocks.items()) for part in parts}
    roles = {whole.get(name, name): role for name, role in table.request.roles.items() if name in table.kinds}
    table.moments = columns_with(roles, "time", "start", "stage") + columns_with(roles, "stop")
    if table.moments:
        table.start, table.end = column_with(roles, "start"), column_with(roles, "stop")
    else:
        table.moments = dates or _counts(table)
        table.start, table.end = _named(table, headings.START), _named(table, headings.PAIRED_END)
        if table.start == table.end or (table.start is None and not says(table.end, headings.END)):
            table.end = None
    table.state = table.state or _guess_state(table)


def _dates(table: LogTable) -> list[str]:
    """The columns of dates. A column of clock times joins the date before it."""
    unfilled = [name for name in table.holding("empty", "text") if says(name, headings.PAIRED_END)]
    unfilled = [name for name in unfilled if not says(name, headings.STATE) and table.frame[name].nunique() < 2]
    dates = table.holding("date")
    for pattern in (headings.BOOKKEEPING, rf"^({headings.SEASON})$"):
        dates = [name for name in dates if not says(name, pattern)] or dates
    names = list(table.kinds)
    for clock in table.holding("span") if dates else ():
        timely = says(clock, f"{headings.START}|{headings.END}|^(time|clock|zeit|uhrzeit|heure|hora)\\b")
        if timely and not says(clock, headings.DURATION):
            before = [name for name in dates if names.index(name) < names.index(clock)]
            table.clocks[f"{(before or dates)[-1]} {clock}"] = (before or dates)[-1], clock
    joined = {name: date for name, (date, _) in table.clocks.items()}
    found = [name for date in dates for name in [n for n in joined if joined[n] == date] or [date]]
    second = table.request.known and len(found) == 1 and not unfilled  # a later row's second date may be empty
    return found and found + (table.holding("empty")[:1] if second else unfilled[:1])


def _counts(table: LogTable) -> list[str]:
    """Without dates, the columns that count the time."""
    free = [name for name in table.holding("number", "span", "empty") if not says(name, headings.DURATION)]
    starts, ends = ([n for n in free if says(n, pattern)] for pattern in (headings.START, headings.PAIRED_END))
    if len(starts) == len(ends) == 1 and starts != ends and table.kinds[starts[0]] != "empty":
        return [*starts, *ends]
    free = [name for name in free if table.kinds[name] != "empty"]
    timely = [n for n in free if says(n, headings.ELAPSED) or headings.unit_in(n) or table.kinds[n] == "span"]
    ranked = (
        (name for name in free if name in starts + ends and _moves_one_way(table, name)),
        (name for name in free if name == table.index and table.index != "(time)"),
        (name for name in free if says(name, headings.TIME) and name != table.index and _moves_one_way(table, name)),
        (name for name in free if name == table.index and not table.holding("number")[1:]),
        (name for name in timely if len(name) > 1 and _moves_one_way(table, name)),
        (name for name in free if name == table.index),
    )
    return next(([name] for group in ranked for name in group), [])


def _moves_one_way(table: LogTable, name: str) -> bool:
    try:
        moves = pd.Series(cells.numbers_of(table.frame[name], table.kinds[name])).groupby(table.records).diff().dropna()
    except TassError:
        return False
    return moves.empty or max((moves > 0).mean(), (moves < 0).mean()) > 0.8


def _named(table: LogTable, pattern: str) -> str | None:
    found = [name for name in table.moments if says(name, pattern)]
    return found[0] if len(found) == 1 else None


def _guess_state(table: LogTable) -> str | None:
    if known := table.request.known:
        names = {str(name).casefold() for name in known.names}
        free = [name for name in table.others if table.kinds[name] == "text" or name not in table.lengths]
        return next((n for n in free if any(str(c).casefold() in names for c in table.frame[n].dropna())), None)
    free = [name for name in table.others if table.kinds[name] in ("text", "number")]
    counts = {name: table.frame[name].astype(str).str.casefold()[table.frame[name].notna()].nunique() for name in free
              if table.frame[name].iloc[:1000].astype(str).nunique() <= 4 * LIMITS["regimes"].most}  # fmt: skip
    few = [name for name, count in counts.items() if count <= min(LIMITS["regimes"].most, max(2, len(table) / 2))]
    named = [name for name in few if says(name, headings.STATE) and not says(name, headings.EARLIER)]
    few = [name for name in few if name in named or not says(name, headings.REMARK)]
    words = [name for name in few if table.kinds[name] == "text" and counts[name] > 1]
    words = [
        name
        for name in words
        if not frame_columns.names_records(name) or (headings.words(name), len(words)) == ("name", 1)
    ]
    found = [name for name in named if name in words] or [name for name in named if counts[name] > 1] or words
    if len(found) > 1 and len(table.frame[found].astype(str).drop_duplicates()) > min(map(counts.__getitem__, found)):
        if table.values:
            return None
        raise TassError(
            f"Several columns could hold the states: {', '.join(map(repr, found))}. Name one with labels= (--labels)."
        )
    lone = [name for name in table.others if table.kinds[name] == "number" and not says(name, headings.COUNTER)]
    lone = [name for name in lone if name not in table.lengths and not frame_columns.names_records(name)]
    if not found and len(lone) == 1 and 1 < counts.get(lone[0], 0) <= MAX_REGIMES and lone[0] in few:
        found = lone if len(table.moments) < 2 and not table.lengths else []
    state = next(iter(found or named), None)
    table.doubtful = table.kinds.get(str(state)) == "number" and not (table.request.states_only or table.request.layout)
    return state


def refuse_several_records(table: LogTable) -> None:
    """Refuse a column that tells records apart, unless it was named as their id."""
    for name in table.others if table.ids is None and not table.request.one_record else ():
        ids, found = pd.factorize(table.frame[name].astype(str))
        if table.kinds[name] not in ("text", "number") or not 1 < len(found) <= len(table) / 1.5:
            continue
        if table.state and len(np.unique(ids * (table.codes.max() + 2) + table.codes)) == len(found):
            continue  # another name for the state
        together, apart = _changing(table, table.records), _changing(table, ids)
        if frame_columns.names_records(name):
            several = not (together > 0.95 and apart < 0.8)  # else it only says who made each change
        else:
            several = table.kinds[name] == "text" and apart > 0.95 and together < MOSTLY
            several = several and not says(name, headings.REMARK)
        if several:
            error = SeveralRecords(
                f"The log holds {len(found):,} records, told apart by {name!r}. Give {advise_id(name)}, or drop "
                "that column if the rows make one record."
            )
            error.column = name
            raise error


def _changing(table: LogTable, ids: np.ndarray) -> float:
    """The share of the rows that bring a new state, within these records; NaN if too few tell."""
    if not table.state or table.time is None:
        return np.nan
    rows = table.order[np.argsort(ids[table.order], kind="stable")]
    changes = (np.diff(table.codes[rows]) != 0)[np.diff(ids[rows]) == 0]
    return float(changes.mean()) if changes.size > 5 else np.nan
