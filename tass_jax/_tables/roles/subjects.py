"""Find the roles in a table that has one row for each subject or ticket."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import codes, frame_columns, headings
from tass_jax._tables.headings import says
from tass_jax._tables.roles import contents, flags, times
from tass_jax._tables.roles.contents import MOSTLY, points_of, share
from tass_jax._tables.roles.vocabulary import FLAGS, TIMES
from tass_jax._tables.table import Table

_COUNTS = r"^(count|counts|freq|frequency|n|qty|quantity|number in state|n (risk|at risk))$"
_FEWEST_ROWS = 5
_SHORTER_BY_CHANCE = 3  # rows that are expected to be, so that the chance of there being none is 5%
_FEWEST_AT_ONCE = 3  # rows whose stretches overlap at a typical moment, for each to be a record of its own


def without_flags(table: Table) -> None:
    """Notice such a table where the user has named neither its ids nor its flag."""
    if table.column("id", "to", "lifecycle") or len(table) < _FEWEST_ROWS or table.all_ended:
        return
    state, flag = table.column("state"), table.column(*FLAGS)
    if flag is not None and not table.column("duration"):
        _refuse_unnamed_records(table)
    if _overlapping_dates(table) or (flag is not None and _ends_again_and_again(table, flag)):
        _find_ids(table)
        table.one_each = True
    elif not table.free("date") and (flag or flags.flag_columns(table) or (state and says(state, headings.EVENT))):
        durations = table.columns("duration") or _durations(table)
        marks = flag or state or flags.flag_columns(table)[0]
        if durations and table[marks].nunique() <= 3 and _are_lifetimes(table, durations[0], marks):
            _find_ids(table)
            table.one_each = True


def _refuse_unnamed_records(table: Table) -> None:
    for name in table.free("text", "number"):
        if frame_columns.names_records(name) and 1 < table[name].nunique() < MOSTLY * len(table):
            raise table.refusal(f"{name!r} seems to tell records apart, and the table has no other ids.", {name: "id"})


def _ends_again_and_again(table: Table, flag: str) -> bool:
    """Whether many rows say that their record ended, in a table that has no clock and so is no one machine's."""
    clocks = [
        *table.levels,
        *table.columns("time", "age"),
        *table.free("number", named=f"{headings.STEP}|{headings.AGE}"),
    ]
    clocks += table.free("date") if len(table.free("date")) == 1 else []
    if any(table[name].is_unique and contents.moves_one_way(table, points_of(table, name)) for name in clocks):
        return False
    return table.kind(flag) == "date" or table[flag].value_counts().iloc[:2].min() >= 2


def _find_ids(table: Table) -> None:
    found = (name for name in table.free("text", "number") if frame_columns.names_records(name))
    if (name := next((name for name in found if table[name].is_unique and not table[name].hasnans), None)) is not None:
        table.roles[name] = "id"


def _overlapping_dates(table: Table) -> bool:
    begins = table.columns("start") or table.free("date", named=headings.BEGINS)
    finishes = table.columns("stop", "ended_at") or table.free("date", named=headings.FINISHES)
    finishes = [name for name in finishes if name not in begins]
    if not begins or not finishes or table.kind(begins[0]) != "date":
        return False
    for name in table.free("text", "number"):
        if frame_columns.names_records(name) and table[name].is_unique:
            starts, stops = points_of(table, begins[0]), points_of(table, finishes[0])
            stops = np.where(np.isnan(stops), np.nanmax(starts, initial=0), stops)
            return (
                bool(np.nansum(stops - starts) >= _FEWEST_AT_ONCE * np.ptp(starts[~np.isnan(starts)]) > 0)
                if not np.isnan(starts).all()
                else False
            )
    return False


def _are_lifetimes(table: Table, name: str, flag: str) -> bool:
    """Whether a column is not the clock of a series, nor of several, nor the lengths of a log's alternating spells."""
    lengths = points_of(table, name)
    if name in table.levels or not (lengths[~np.isnan(lengths)] >= 0).all() or contents.changing(table, flag) >= MOSTLY:
        return False
    steps, counts = np.diff(lengths), pd.Series(lengths).value_counts()
    if (steps > 0).all() or (steps < 0).all() or (counts.nunique() == 1 and counts.iloc[0] > 1):
        return False
    is_clock = share(steps == np.median(steps)) > 0.5 and np.median(steps) != 0
    others = [other for other in table.free("number") if other != name and says(other, headings.STEP)]
    return not is_clock and not any(contents.moves_one_way(table, points_of(table, other)) for other in others)


def _durations(table: Table) -> list[str]:
    """The columns that are named as a length of follow-up, likeliest first."""
    free = [name for name in table.free("number", "span") if not says(name, headings.ENTRY)]
    free = [name for name in free if table[name].nunique() > 2]
    named = [name for name in free if says(name, headings.FOLLOW_UP) or table.kind(name) == "span"]
    in_units = [name for name in free if table.unit(name) and not says(name, r"\bage\b|^year$")]
    return [name for name in named if says(name, headings.DURATION)] or named or in_units


def one_row_each(table: Table, given: Collection[str]) -> None:
    """The times of such a table, and its flag or its status."""
    told = table.column("id") is None and table.column("duration") and (table.column(*FLAGS) or table.all_ended)
    table.one_each = bool(table.one_each or told or contents.has_one_row_each(table))
    if not table.one_each or table.column("to", "stage"):
        return
    if (flag := table.column("ended")) is not None and table.kind(flag) == "date":
        table.roles[flag] = "ended_at"
    times.set_aside_dates(table)
    dates = [name for name in (*table.free("date"), *table.columns(*TIMES)) if table.kind(name) == "date"]
    if table.column("ended_at") or len(dates) > 1:
        _by_dates(table, given)
    else:
        _by_numbers(table, given)
    for name in table.free("date") if table.column(*TIMES) else ():
        times.leave_out(table, name, "is a date that the reading does not need")
    if table.column(*FLAGS, "ended_at") or table.all_ended:
        _refuse_counts(table)
        _leave_out_other_follow_ups(table)
        _leave_out_what_tells_the_end(table)


def _refuse_counts(table: Table) -> None:
    for name in table.free("number", named=_COUNTS):
        counts = points_of(table, name)
        if (counts % 1 == 0).all() and counts.min() >= 0 and counts.max() > 1 and not table[name].is_unique:
            raise TassError(
                f"{name!r} seems to say how many records each row stands for. Repeat each row so many times, as "
                "frame.loc[frame.index.repeat(counts)] does, or if it is no count, give it the role attribute."
            )


def _leave_out_other_follow_ups(table: Table) -> None:
    """The time to another event, or the same time in other units, gives away how long a record will last."""
    if (length := table.column("duration", "stop", "ended_at")) is None:
        return
    lengths = points_of(table, length)
    if table.role(length) != "duration" and (start := table.column("start")) is not None:
        lengths = lengths - points_of(table, start)
    for name in table.free("number", "span"):
        others = points_of(table, name)
        if contents.says_the_same(others, lengths) or share(others == lengths) > 0.5:
            times.leave_out(table, name, "tells how long each record lasted")


def _by_dates(table: Table, given: Collection[str]) -> None:
    dates = sorted(table.free("date"), key=lambda name: _typical_delay(table, name))
    if not table.column("start"):
        table.roles[first := dates.pop(0)] = "start"
        named = says(first, headings.BEGINS)
    else:
        first, named = str(table.column("start")), True
    flag, state = table.column(*FLAGS), table.column("state")
    found = flags.flag_columns(table)
    if not table.column("stop", "ended_at"):
        if len(dates) > 1 and not (flag or state or table.all_ended or any(table.kind(n) == "number" for n in found)):
            table.roles |= dict.fromkeys([first, *dates], "stage")
            table.roles |= dict.fromkeys(table.free("text", named=headings.STATE), "ignore")
            return
        finishes = [name for name in dates if says(name, headings.FINISHES)]
        last = (finishes or dates)[0]
        agrees = contents.never_before(points_of(table, last), points_of(table, first))
        if not agrees or len(finishes or dates) > 1 or not (named or finishes):
            likeliest = {first: "start"} | dict.fromkeys(dates, "ignore") | {last: "stop"}
            if len(finishes) == 2 and table[finishes[0]].isna().any() != table[finishes[1]].isna().any():
                likeliest |= {name: "ended_at" if table[name].hasnans else "stop" for name in finishes}
            raise table.refusal("It is not clear between which two dates each record ran.", likeliest)
        table.roles[last] = "stop"
    stop = str(table.column("ended_at", "stop"))
    has_open = np.isnan(times.stops_of(table, first, stop)).any()
    if flag is None and state is None and not has_open and len(found) == 1:
        flags.give_flag(table, found[0])
    elif flag is None or (
        has_open and table.roles[flag] == "ended" and table.kind(flag) == "text" and flags.as_truth(table[flag]) is None
    ):
        table.roles[stop] = "ended_at"
        status = flag or state or next(iter(table.free("text", named=r"\b(status|state|stage( name)?)$")), None)
        if status is not None and not table.column("status"):
            table.roles[status] = "status"


def _typical_delay(table: Table, name: str) -> float:
    """How long after the row's earliest date this one comes."""
    earliest = np.fmin.reduce([points_of(table, other) for other in table.free("date")])
    return float(np.nan_to_num(pd.Series(points_of(table, name) - earliest).mean(), nan=np.inf))


def _by_numbers(table: Table, given: Collection[str]) -> None:
    if not table.column("duration", "stop"):  # on a record's only row, its time or its age is how long it lasted
        table.roles |= {name: "duration" for name in table.columns("time", "age")[:1] if table.kind(name) != "date"}
    state, durations = table.column("state"), _durations(table)
    stops = [
        name for name in table.free("number", named=headings.FINISHES) if table[name].nunique() > flags.MOST_CODES / 2
    ]
    if state is not None and not table.column(*FLAGS):
        why = f"Each record has one row, so {state!r} can show no change of state. It may say which records ended."
        raise table.refusal(
            why, {state: "ended"} | ({} if durations or table.column(*TIMES) else _likeliest_duration(table))
        )
    if not (table.column(*FLAGS) or table.all_ended):
        if not (found := flags.flag_columns(table)):
            if durations or table.column("duration"):
                raise TassError(
                    "Each record has one row, and no column says which records ended. Give it the role ended or "
                    "censored. If all of them did, give ended=True (--ended)."
                )
            return
        if len(found) > 1:
            raise table.refusal(f"Any of {found} could say which records ended.", {found[0]: "ended"})
        flags.give_flag(table, found[0])
    if not table.column("duration", "stop"):
        found = durations or stops
        if len(found) != 1:
            why = "Each record has one row, so a column must say how long it lasted, and it is not clear which."
            raise table.refusal(why, {found[0]: "duration"} if found else _likeliest_duration(table))
        is_exit = says(found[0], rf"{headings.END}|\bexit\b|^t ?(stop|end)$")
        table.roles[found[0]] = "stop" if is_exit else "duration"
    if not table.column("start", "age"):
        _entry(table, str(table.column("duration", "stop")), given)


def _likeliest_duration(table: Table) -> dict[str, str]:
    found = [name for name in table.free("number", "span") if np.nanmin(points_of(table, name), initial=0) >= 0]
    if not found:
        raise TassError("Each record has one row, and no column says how long it lasted. Add one.")
    whole = [name for name in found if not np.nansum(points_of(table, name) % 1)]
    return {max(whole or found, key=lambda name: table[name].nunique()): "duration"}


def _entry(table: Table, length: str, given: Collection[str]) -> None:
    """An age at entry. The length may count from birth, as lifelines has it, or from the entry."""
    if dates := table.free("date", named=headings.BEGINS):
        if table.unit(length) and table.role(length) == "duration":
            table.roles[dates[0]] = "start"
        return
    entries = table.free("number", "span", named=rf"{headings.ENTRY}|{headings.START}|^t ?(start|0)$")
    if not (entries := [name for name in entries if not says(name, r"\b(year|date)$") or says(name, "age")]):
        return
    entry, ages, lengths = entries[0], points_of(table, entries[0]), points_of(table, length)
    from_birth = bool((lengths >= ages)[~np.isnan(lengths - ages)].all())
    # If follow-ups were independent of the ages, some would be shorter than their record's age.
    telling = (
        np.searchsorted(np.sort(lengths), ages[~np.isnan(ages)]).mean() >= _SHORTER_BY_CHANCE
        if np.nansum(ages)
        else True
    )
    if table.role(length) == "stop" or not np.nansum(ages) or (from_birth and telling):
        table.roles |= {entry: "start", length: "stop"}
    elif not from_birth and table.unit(entry) and table.unit(length):
        table.roles[entry] = "age"
    else:
        why = (
            f"{entry!r} may be the age at which each record was first seen. {length!r} then counts from birth "
            "(the roles 'start' and 'stop') or from that age ('age' and 'duration'). If not, it is an 'attribute'."
        )
        raise table.refusal(why, {entry: "start", length: "stop"} if from_birth else {entry: "age", length: "duration"})


def _leave_out_what_tells_the_end(table: Table) -> None:
    """A column that is filled in only once a record has ended would give its future away."""
    name = table.column(*FLAGS, "ended_at")
    if name is None:
        return
    if table.role(name) == "ended_at":
        is_open = table[name].isna().to_numpy()
    else:
        is_open = table[name].isna().to_numpy() | codes.matches(table[name], codes.GOES_ON)
    for other in table.free() if min(is_open.sum(), (~is_open).sum()) >= _FEWEST_ROWS else ():
        by_side = [set(pd.factorize(table[other])[0][side]) for side in (is_open, ~is_open)]
        if min(map(len, by_side)) == 1 and not by_side[0] & by_side[1]:
            times.leave_out(table, other, "only says again which records have ended")
