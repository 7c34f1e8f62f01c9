"""Find the columns that say which state a row is about: in a changelog, a table of moves, or a log of activities."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from tass_jax._limits import LIMITS
from tass_jax._tables import codes, headings
from tass_jax._tables.headings import says
from tass_jax._tables.layouts.activities import COMPLETES, STARTS
from tass_jax._tables.roles import contents
from tass_jax._tables.roles.contents import MOSTLY, share
from tass_jax._tables.roles.vocabulary import FLAGS
from tass_jax._tables.spelling import as_truth
from tass_jax._tables.table import Table

_STANDARD = {"case:concept:name": "id", "concept:name": "state"}  # of XES, and so of pm4py
_MOST_STATES = 2 * LIMITS["regimes"].most  # with room for other spellings
_MOST_NUMBERED_STATES = 12  # more numbers than these, under "from" and "to", are times
_OFTEN_CHANGES = 0.4  # the share of a log's rows that bring a new state, at least
_STATE_FIELD = r"\b(state|status|stage|phase)( name| id)?$"


def standard_names(table: Table) -> None:
    for name, role in _STANDARD.items():
        if name in table.free() and table.column(role) is None and not (role == "state" and table.column(*FLAGS)):
            table.roles[name] = role


def state_of_a_log(table: Table) -> None:
    """In a panel, the one column that is named as a state, and changes from row to row."""
    if table.column("id") is None or table.column("state", "to", "stage", *FLAGS) or table.all_ended:
        return
    found = [name for name in table.free("text", named=headings.STATE) if not says(name, headings.HELD)]
    found = [name for name in found if _has_few(table, name) and contents.changing(table, name) >= _OFTEN_CHANGES]
    if len(found) == 1 and not _pairs(table, found[0]):
        table.roles[found[0]] = "state"


def changelog(table: Table) -> None:
    """Where each row changes one of many fields, only the rows of one field hold states."""
    new = table.column("to", "state") or next(iter(table.free("text", named=headings.ENTERED)), None)
    if new is None or table.where or (table.column("id") is None and table.column("state") is None):
        return
    for name in table.free("text"):
        fields = table[name].dropna().unique().tolist()
        if not 2 <= len(fields) <= len(table) / 2 or contents.changing(table, name) == 0:
            continue
        of_states = [field for field in fields if says(field, _STATE_FIELD)]
        of_states = [field for field in of_states if says(field, "^(status|state)$")] or of_states
        named = says(name, headings.FIELD)
        if named and len(of_states) == 1:
            return _keep_field(table, name, str(of_states[0]))
        if (named and of_states) or (
            _keep_apart(table, new, name) and (named or of_states or _chained_within(table, new, name))
        ):
            why = f"{name!r} seems to say which of {len(fields):,} fields each row changes. Only one holds states."
            raise table.refusal(why, {}, {name: str(of_states[0] if of_states else _likeliest_field(table, new, name))})


def _keep_field(table: Table, name: str, field: str) -> None:
    records = table.record.max() + 1
    table.keep_rows({name: field})
    if lost := records - table.record.max() - 1:
        table.notes.append(f"Records that have no such row are left out: {lost:,}.")


def _chained_within(table: Table, new: str, fields: str) -> bool:
    """Whether some column holds the value before each row's, but only among the rows of one field."""
    within, overall = (table[new].groupby(keys).shift() for keys in ([table.record, table[fields]], table.record))
    return any(
        _agreement(table[name], within) >= MOSTLY > _agreement(table[name], overall) for name in table.free("text")
    )


def _agreement(one: pd.Series, other: pd.Series) -> float:
    """The share of the rows that have both on which they are the same."""
    both = one.notna() & other.notna()
    return share((one[both].astype(object) == other[both].astype(object)).to_numpy())


def _keep_apart(table: Table, values: str, fields: str) -> bool:
    """Whether each value belongs to one field, and the fields have several values each."""
    counts = table.frame.groupby([values, fields], observed=True).size()
    return counts.groupby(level=0).max().sum() >= MOSTLY * counts.sum() and len(counts) > 1.5 * table[fields].nunique()


def _likeliest_field(table: Table, values: str, fields: str) -> object:
    groups = table.frame.groupby(fields, observed=True)[values]
    return (groups.size() * groups.nunique().between(2, LIMITS["regimes"].most)).idxmax()


def moves(table: Table, given: Collection[str]) -> None:
    """The state held and the state entered. Naming either as the labels, or the latter as `ended`, finds both."""
    state, flag = table.column("state"), table.column(*FLAGS)
    if table.column("to") is None and table.column("id") is not None:
        pairs = [
            pair for pair in _pairs(table, state, flag) if state in (None, *pair) and not {*pair} & {*given} - {state}
        ]
        if len(pairs) == 1 and not (state in given and state == pairs[0][1]):
            table.roles |= dict(zip(pairs[0], ("state", "to"), strict=True))
        elif state is not None and state not in given and _names_events(table, state):
            table.roles[state] = "to"
        elif state is not None:
            _unnamed_partner(table, state)
    if (to := table.column("to")) is not None and to not in given:
        _codes_for_no_move(table, to)


def _unnamed_partner(table: Table, state: str) -> None:
    """Another column of the same states, which differ from the row's own, is the state before or the state after."""
    for name in table.free(table.kind(state)):
        if not (_has_few(table, name) and _share_states(table, state, name)) or contents.changing(table, name) == 0:
            continue
        if _agreement(table[name], table[state].groupby(table.record).shift()) >= MOSTLY:
            if _agreement(table[name], table[state]) < 1 - _OFTEN_CHANGES:
                table.leave_out(name, "only says again what the state before was")
        elif _agreement(table[name], table[state]) <= 1 - MOSTLY and _leads_on(table, state, name):
            raise table.refusal(f"{name!r} seems to hold the state that each row leads to.", {name: "to"})


def _leads_on(table: Table, held: str, entered: str) -> bool:
    """Whether each new state of a record was named on one of the rows of the state before."""
    states, named = (table[name].map(codes.key, na_action="ignore") for name in (held, entered))
    earlier = states.groupby(table.record).shift()
    changes = (earlier.notna() & (earlier != states)).to_numpy()
    offered = pd.MultiIndex.from_arrays([table.record, states, named])
    made = pd.MultiIndex.from_arrays([table.record, earlier, states])[changes]
    return share(made.isin(offered)) >= MOSTLY and share(changes) >= _OFTEN_CHANGES / 2


def _share_states(table: Table, held: str, entered: str) -> bool:
    """Whether about half of the states held are entered too. The first of all need not be."""
    first, second = ({codes.key(cell) for cell in table[name].dropna().unique().tolist()} for name in (held, entered))
    return len(first & second) >= max((len(first) - 1) / 2, 1)


def _names_events(table: Table, name: str) -> bool:
    """Whether a column says what happened at each stop. A state is never "censored", but an event may be."""
    has_stops = table.column("stop") or table.free("number", "date", named=headings.FINISHES)
    return bool(has_stops and codes.matches(table[name], codes.NO_MOVE).any()) and not contents.has_one_row_each(table)


def _pairs(table: Table, *taken: str | None) -> list[tuple[str, str]]:
    """Each two columns that are named as a state held and a state entered, and hold the same few states."""
    names = [*table.free(), *filter(None, taken)]
    held = [name for name in names if says(name, f"{headings.HELD}|{headings.STATE}") or name == table.column("state")]
    entered = [name for name in names if says(name, f"{headings.ENTERED}|{headings.EVENT}|{headings.STATE}")]
    return [(a, b) for a in held for b in entered if a != b and _is_pair(table, a, b)]


def _is_pair(table: Table, held: str, entered: str) -> bool:
    before, after = says(held, headings.HELD), says(entered, headings.ENTERED)
    if says(held, headings.ENTERED) or says(entered, headings.HELD):
        return False
    if not all(table.kind(name) in ("text", "number") and _has_few(table, name) for name in (held, entered)):
        return False
    if before and after:
        return True
    if (
        not (before or after or codes.matches(table[entered], codes.NO_MOVE).any())
        or as_truth(table[entered]) is not None
    ):
        return False
    return _share_states(table, held, entered)


def _has_few(table: Table, name: str) -> bool:
    most = _MOST_NUMBERED_STATES if table.kind(name) == "number" else _MOST_STATES
    return table[name].nunique() <= most


def _codes_for_no_move(table: Table, to: str) -> None:
    """A code such as 0 or "none" that is entered and never held says that no move was made."""
    state = table.column("state")
    held = [] if state is None else table[state].dropna().unique().tolist()
    idle = codes.matches(table[to], re.compile("0|none|no(change|move)?|stay(ed)?|(still)?alive"))
    if not len(found := table[to][idle & ~codes.is_among(table[to], held)].unique()):
        return
    role = f"to:{','.join(map(codes.key, found.tolist()))}"
    if table.kind(to) == "number" and says(to, headings.ENTERED):
        raise table.refusal(f"In {to!r}, 0 may be a state, which the role 'to' would say, or no move.", {to: role})
    table.roles[to] = role


def plain_log(table: Table, given: Collection[str]) -> None:
    """Moves that each have one date, and none of which is censored, are a log of the states entered."""
    state, to, time = (table.column(role) for role in ("state", "to", "time"))
    if to is None or time is None or table.kind(time) != "date" or table.column("start", "duration", *FLAGS):
        return
    if table.roles[to] == "to" and not codes.matches(table[to], codes.NO_MOVE).any() and table[to].notna().all():
        table.roles |= {to: "state"} | ({} if state is None else {state: "ignore"})


def lifecycle(table: Table) -> None:
    """A column that says whether each row starts or completes its activity."""
    if table.column("state") is None or table.column("lifecycle", "to"):
        return
    for name in table.free("text"):
        if table[name].iloc[:1000].nunique() > _MOST_NUMBERED_STATES:
            continue
        starts, completes = (codes.matches(table[name], words) for words in (STARTS, COMPLETES))
        named = says(name, headings.LIFECYCLE)
        if named and starts.any() and completes.any():
            table.roles[name] = "lifecycle"
        elif min(share(starts), share(completes)) > 0.25 and _both_for_each(table, starts, completes):
            raise table.refusal(
                f"{name!r} seems to say whether a row starts or completes its activity.", {name: "lifecycle"}
            )


def _both_for_each(table: Table, starts: np.ndarray, completes: np.ndarray) -> bool:
    activity = pd.factorize(table[table.column("state")])[0]
    return share(np.isin(activity[starts], activity[completes])) >= MOSTLY
