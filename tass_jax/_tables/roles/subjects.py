"""Notice a table that has one row for each subject or ticket, and find how long each lasted."""

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import frame_columns, headings
from tass_jax._tables.headings import says
from tass_jax._tables.roles import contents, flags, tickets, times
from tass_jax._tables.roles.contents import MOSTLY, points_of, share
from tass_jax._tables.roles.vocabulary import FLAGS, TIMES
from tass_jax._tables.table import Table

_FEWEST_ROWS = 5  # fewer cannot be told from a series
_MOST_OUTCOMES = 3  # in a flag that is believed when nothing else is given: censored, and two ways to end
_SHORTER_BY_CHANCE = 3  # rows that are expected to be, so that the chance of there being none is 5%


def without_ids(table: Table) -> None:
    """Notice such a table where the user has named no ids."""
    if table.column("id", "to", "lifecycle") or len(table) < _FEWEST_ROWS:
        return
    flag = table.column(*FLAGS)
    if flag is not None and not table.column("duration"):
        _refuse_unnamed_records(table)
    table.one_each = tickets.overlap(table) or (_ends_again_and_again(table, flag) if flag else _holds_lifetimes(table))
    if table.one_each and (name := contents.own_ids(table)) is not None:
        table.roles[name] = "id"


def one_row_each(table: Table) -> None:
    """The times of such a table, and its flag or its status."""
    ends = table.column(*FLAGS) or table.all_ended
    is_told = ends and table.column("duration") and not table.column("id", "renewed")
    table.one_each = bool(table.one_each or is_told or contents.has_one_row_each(table))
    if not table.one_each or table.column("to", "stage"):
        return
    if (flag := table.column("ended")) is not None and table.kind(flag) == "date":
        table.roles[flag] = "ended_at"
    times.set_aside_dates(table)
    dates = [name for name in (*table.free("date"), *table.columns(*TIMES)) if table.kind(name) == "date"]
    if table.column("ended_at") or len(dates) > 1:
        tickets.by_dates(table)
    elif _find_flag(table):
        _find_length(table)
    times.leave_out_other_dates(table)
    if table.column(*FLAGS, "ended_at") or table.all_ended:
        _refuse_counts(table)


def _refuse_unnamed_records(table: Table) -> None:
    for name in table.free("text", "number"):
        if frame_columns.names_records(name) and 1 < table[name].nunique() < MOSTLY * len(table):
            raise table.refusal(f"{name!r} seems to tell records apart, and the table has no other ids.", {name: "id"})


def _ends_again_and_again(table: Table, flag: str) -> bool:
    """Whether many rows say that their record ended, in a table that has no clock and so is no one machine's."""
    if table.column("renewed") is not None:
        return False
    dates, counts = table.free("date"), table.free("number", named=f"{headings.STEP}|{headings.AGE}")
    clocks = [*table.levels, *table.columns("time", "age"), *counts, *(dates if len(dates) == 1 else ())]
    if any(table[name].is_unique and contents.moves_one_way(table, points_of(table, name)) for name in clocks):
        return False
    commonest = table[flag].value_counts(dropna=False).iloc[:2]
    return table.kind(flag) == "date" or bool(commonest.min() > 1 and (len(commonest) > 1 or _holds_lifetimes(table)))


def _holds_lifetimes(table: Table) -> bool:
    """Whether a column named as a duration is no clock of a series, nor the lengths of alternating spells."""
    state = table.column("state")
    marks = table.columns(*FLAGS) or ([state] if state else flags.flag_columns(table))
    if not (marks or table.all_ended) or (state and not says(state, headings.EVENT)) or table.free("date"):
        return False
    if not (durations := table.columns("duration") or _durations(table)) or durations[0] in table.levels:
        return False
    if marks and (table[marks[0]].nunique() > _MOST_OUTCOMES or contents.changing(table, marks[0]) >= MOSTLY):
        return False
    lengths = points_of(table, durations[0])
    steps, counts = np.diff(lengths), pd.Series(lengths).value_counts()
    stacks_series = counts.nunique() == 1 and counts.iloc[0] > 1
    is_clock = (steps > 0).all() or (steps < 0).all() or share((steps == np.median(steps)) & (steps != 0)) > 0.5
    clocks = [name for name in (*table.levels, *table.free("number", named=headings.STEP)) if name != durations[0]]
    has_clock = any(says(n, headings.STEP) and contents.moves_one_way(table, points_of(table, n)) for n in clocks)
    return not (stacks_series or is_clock or has_clock or (lengths < 0).any())


def _durations(table: Table) -> list[str]:
    """The columns that are named as a length of follow-up, or failing that as a unit of time."""
    free = [n for n in table.free("number", "span") if not says(n, headings.ENTRY) and table[n].nunique() > 2]
    named = [name for name in free if says(name, headings.FOLLOW_UP) or table.kind(name) == "span"]
    in_units = [name for name in free if table.unit(name) and not says(name, r"\bage\b|^year$")]
    return [name for name in named if says(name, headings.DURATION)] or named or in_units


def _find_flag(table: Table) -> bool:
    """Whether the records end. If not, each row is no more than a measurement."""
    if table.column(*FLAGS) or table.all_ended:
        return True
    if (state := table.column("state")) is not None:
        why = f"Each record has one row, so {state!r} can show no change of state. It may say which records ended."
        raise table.refusal(why, {state: "ended"} | ({} if _durations(table) else _likeliest_duration(table)))
    found = flags.flag_columns(table)
    if len(found) > 1:
        raise table.refusal(f"Any of {found} could say which records ended.", {found[0]: "ended"})
    if found:
        flags.give_flag(table, found[0])
    elif _durations(table) or table.column("duration"):
        why = "Each record has one row, and no column says which records ended. If all did, give ended=True (--ended)."
        truths = [name for name in table.free("number", "text") if flags.is_truth(table, name)]
        raise table.refusal(why, {truths[-1]: "ended"}) if truths else TassError(why)
    return bool(found)


def _find_length(table: Table) -> None:
    if not table.column("duration", "stop"):  # on a record's only row, its time or its age is how long it lasted
        table.roles |= {name: "duration" for name in table.columns("time", "age")[:1] if table.kind(name) != "date"}
    if not table.column("duration", "stop"):
        stops = [name for name in table.free("number", named=headings.FINISHES) if table[name].nunique() > 2]
        if len(found := _durations(table) or stops) != 1:
            why = "Each record has one row, so a column must say how long it lasted, and it is not clear which."
            raise table.refusal(why, {found[0]: "duration"} if found else _likeliest_duration(table))
        table.roles[found[0]] = "stop" if says(found[0], headings.EXIT) else "duration"
    if not table.column("start", "age"):
        _find_entry(table, str(table.column("duration", "stop")))


def _likeliest_duration(table: Table) -> dict[str, str]:
    """Of the columns that are never negative, that of whole numbers with the most distinct values."""
    if table.column("duration", "stop", "time"):
        return {}
    found = [name for name in table.free("number", "span") if not (points_of(table, name) < 0).any()]
    if not found:
        raise TassError("Each record has one row, and no column says how long it lasted. Add one.")
    whole = [name for name in found if not np.nansum(points_of(table, name) % 1)]
    return {max(whole or found, key=lambda name: table[name].nunique()): "duration"}


def _find_entry(table: Table, length: str) -> None:
    """A date or an age at entry. The length may count from birth, as lifelines has it, or from the entry."""
    dates = table.free("date", named=headings.BEGINS)
    if dates and table.unit(length) and table.role(length) == "duration":
        table.roles[dates[0]] = "start"
        return
    entries = table.free("number", "span", named=rf"{headings.ENTRY}|{headings.START}|^t ?(start|0)$")
    if not (entries := [name for name in entries if not says(name, r"\b(year|date)$") or says(name, "age")]):
        return
    entry, ages, lengths = entries[0], np.nan_to_num(points_of(table, entries[0])), points_of(table, length)
    from_birth = not (lengths < ages).any()
    # If follow-ups were independent of the ages, so many would be shorter than their record's age.
    by_chance = np.searchsorted(np.sort(lengths), ages).mean()
    if table.role(length) == "stop" or not ages.any() or (from_birth and by_chance >= _SHORTER_BY_CHANCE):
        table.roles |= {entry: "start", length: "stop"}
    elif not from_birth and table.unit(entry) and table.unit(length):
        table.roles[entry] = "age"
    else:
        why = (
            f"{entry!r} may be the age at which each record was first seen. {length!r} then counts from birth "
            "(the roles 'start' and 'stop') or from that age ('age' and 'duration'). If not, it is an 'attribute'."
        )
        raise table.refusal(why, {entry: "start", length: "stop"} if from_birth else {entry: "age", length: "duration"})


def _refuse_counts(table: Table) -> None:
    for name in table.free("number", named=headings.COUNT):
        counts = points_of(table, name)
        if (counts % 1 == 0).all() and counts.min() >= 0 and counts.max() > 1 and not table[name].is_unique:
            raise TassError(
                f"{name!r} seems to say how many records each row stands for. Repeat each row so many times, as "
                "frame.loc[frame.index.repeat(counts)] does, or if it is no count, give it the role attribute."
            )
