"""Find the times of records that have several rows each."""

from itertools import permutations, product

import numpy as np

from tass_jax._errors import TassError
from tass_jax._tables import headings
from tass_jax._tables.headings import says
from tass_jax._tables.roles import contents, hindsight
from tass_jax._tables.roles.contents import MOSTLY, points_of, share, stops_of
from tass_jax._tables.roles.vocabulary import FLAGS, TIMES
from tass_jax._tables.table import Table

_MOST_TRIED = 8  # columns of numbers, whose pairs are tried as a start and a stop
_XES_TIME = "^time( timestamp)?$"  # beside a start, it is the stop, as pm4py and R have it
_OWN_TIME = 0.5  # the share of the rows whose time differs from the one before, at least


def set_aside_dates(table: Table) -> None:
    """Deadlines, plans and bookkeeping are not when anything happened, as long as another date is."""
    for pattern in (headings.DUE, headings.PLANNED, headings.TOUCHED):
        found = [name for name in table.free("date", named=pattern) if name not in table.levels]
        others = [name for name in (*table.free("date"), *table.columns(*TIMES)) if name not in found]
        if pattern == headings.TOUCHED and not table.one_each:  # in a log, a row's update may be its only own time
            others = [name for name in others if contents.changing(table, name) >= _OWN_TIME]
            others = [
                name for name in others if not says(name, headings.FINISHES) or contents.changing(table, name) >= MOSTLY
            ]
        for name in found if others else ():
            if pattern == headings.DUE and table.column("deadline") is None:
                table.roles[name] = "deadline"
            else:
                table.leave_out(name, "is not the time at which anything happened to a record")


def of_records(table: Table, guess: bool) -> None:
    """Give each column of dates a role, and find the times among the numbers if there are no dates."""
    if table.one_each and not table.column("to"):
        return
    set_aside_dates(table)
    if guess or table.column(*FLAGS) or table.all_ended:
        if not table.column("start", "stop", "stage"):
            _start_and_stop(table)
        if not table.column("time", "start", "stop", "stage"):
            (_among_dates if table.free("date") else _among_numbers)(table)
        _complete_the_stretch(table)
    elif not table.free("date") and not table.column(*TIMES):
        _among_numbers(table)
    leave_out_other_dates(table)


def leave_out_other_dates(table: Table) -> None:
    """Once the rows have their times, no other date has a use."""
    has_times = table.column("time", "stop", "ended_at", "complete", "stage") or (
        table.one_each and table.column("duration")
    )
    for name in table.free("date") if has_times else ():
        table.leave_out(name, "is a date that the reading does not need")


def _start_and_stop(table: Table) -> None:
    """Two columns that bound a stretch of time on each row."""
    say_how_they_stop = bool(table.column("to", *FLAGS) or table.all_ended)
    free = table.free("date") or [name for name in table.free("number", "span") if table[name].nunique() > 2]
    begins = [name for name in free if says(name, headings.BEGINS) and not _is_fixed(table, name, unless_zero=True)]
    finishes = [name for name in free if says(name, f"{headings.FINISHES}|{_XES_TIME}") and not _is_fixed(table, name)]
    for start, stop in product(begins, finishes):
        starts, stops = points_of(table, start), stops_of(table, start, stop)
        if start == stop or not contents.never_before(stops, starts):
            continue
        plainly = says(start, headings.START) and says(stop, f"{headings.END}|{_XES_TIME}")
        if _are_periods(table, start, stops - starts):
            table.roles |= {start: "time", stop: "ignore"}
        elif say_how_they_stop:
            table.roles |= {start: "start", stop: "stop"}
        elif plainly and (says(stop, f"complet|{_XES_TIME}") or _are_activities(table, starts, stops)):
            table.roles |= {start: "start", stop: "complete"}
        elif plainly or contents.abut(table, starts, stops):
            table.roles |= {start: "start", stop: "stop"}
        else:
            continue
        return
    for start, stop in permutations(free[:_MOST_TRIED], 2):
        starts, stops = points_of(table, start), points_of(table, stop)
        if not _is_fixed(table, start) and contents.never_before(stops, starts) and contents.abut(table, starts, stops):
            if say_how_they_stop or table.kind(start) != "date":
                why = f"Each row's {stop!r} is the next one's {start!r}, so the rows seem to be stretches of time."
                raise table.refusal(why, {start: "start", stop: "stop"})
            table.roles |= {start: "start", stop: "stop"}
            return


def _are_periods(table: Table, start: str, lengths: np.ndarray) -> bool:
    """Whether labelled rows are the equal steps of a series, such as hours, which each state their end too."""
    equal = share(np.abs(lengths - np.nanmedian(lengths)) <= contents.MONTHS_DIFFER * np.nanmedian(lengths)) >= MOSTLY
    return equal and not table.column("to", *FLAGS) and contents.has_even_steps(table, start)


def _is_fixed(table: Table, name: str, unless_zero: bool = False) -> bool:
    """Whether a column is the same throughout each record, of which some have several rows."""
    if table.one_each or (unless_zero and table.kind(name) == "number" and not table[name].any()):
        return False
    return contents.changing(table, name) == 0


def _are_activities(table: Table, starts: np.ndarray, stops: np.ndarray) -> bool:
    """Whether the records are cases: most begin with one state, and have a few rows with waits between them."""
    rows = table.in_time_order(starts)
    first = rows[np.diff(table.record[rows], prepend=-1) != 0]
    states = table[table.column("state")]
    if len(first) < _MOST_TRIED or states.nunique() < 2 or contents.changing(table, str(states.name)) < _OWN_TIME:
        return False
    before, after = contents.successive(table, np.arange(len(table)))
    waits = np.abs(starts[after] - stops[before]) > 0.05 * np.nanmedian(stops - starts)
    unlike = len(np.unique((starts[after] - stops[before])[waits])) > 2  # and not all one tick, as inclusive ends are
    return unlike and states.iloc[first].value_counts(normalize=True).max() >= 0.5


def _among_dates(table: Table) -> None:
    dates = table.free("date")
    may_be_stops = says(dates[0], headings.END) or table.free("span", named=f"{headings.START}|{headings.END}")
    if len(dates) == 1 and not table.column("to", "lifecycle", *FLAGS) and may_be_stops:
        return  # which `logs` settles
    own = [name for name in dates if name in table.levels]
    own = own or [name for name in dates if contents.changing(table, name) >= _OWN_TIME] or dates
    if len(own) > 1:
        own = [name for name in own if contents.moves_one_way(table, points_of(table, name), strictly=False)] or own
    if len(own) > 1:  # a date of closing that stands still while the rows go on is a plan
        own = [n for n in own if not says(n, headings.FINISHES) or contents.changing(table, n) >= MOSTLY] or own
    if len(own) > 1:
        likeliest = max(own, key=lambda name: (not says(name, headings.FINISHES), contents.changing(table, name)))
        why = f"Any of {own} could be the time of each row."
        raise table.refusal(why, dict.fromkeys(own, "ignore") | {likeliest: "time"})
    table.roles[own[0]] = "time"


def _among_numbers(table: Table) -> None:
    """The index, or a column that is named as a time and keeps the rows of each record in order."""
    free = [name for name in table.free("number", "span") if not says(name, headings.DURATION)]
    own = [name for name in free if name in table.levels]
    moving = [name for name in free if not _is_fixed(table, name)]
    ranked = (
        own,
        (n for n in moving if says(n, headings.TIME) and n.lower() != "t" and _tells_rows_apart(table, n)),
        *(
            [n for n in moving if says(n, named) and contents.moves_one_way(table, points_of(table, n), strictly)]
            for named, strictly in ((headings.STEP, False), (headings.AGE, True), (headings.OBSERVED_AT, True))
        ),
    )
    name = next((name for group in ranked for name in group), None)
    if name is None or (table.column("age") and not own):
        return
    if table.column("to", *FLAGS) and not own and _is_sojourn(table, name):
        table.roles[name] = "duration"
    else:
        is_life = table.column("state", "to") is None and table.column("age") is None
        table.roles[name] = "age" if is_life and says(name, headings.AGE) else "time"


def _tells_rows_apart(table: Table, name: str) -> bool:
    return contents.changing(table, name) >= _OWN_TIME or contents.moves_one_way(table, points_of(table, name), False)


def _is_sojourn(table: Table, name: str) -> bool:
    """Whether the times go up and down in records whose rows are in order, as the lengths of their stays do."""
    points, state, to = points_of(table, name), table.column("state"), table.column("to")
    if to is None or state is None:
        few_rows = len(table) <= _MOST_TRIED * (table.record.max() + 1)
        return few_rows and not contents.moves_one_way(table, points, strictly=False)
    entered, held = (table[column].astype(str).to_numpy() for column in (to, state))
    chained = contents.successive(table, entered)[0] == contents.successive(table, held)[1]
    before, after = contents.successive(table, points)
    if share(chained) < MOSTLY:
        return False
    if 0 < share(after < before) < 1 - MOSTLY:
        why = f"{name!r} falls in a few records, so it may be the length of each stay. If not, correct those rows."
        raise table.refusal(why, {name: "duration"})
    return bool((after < before).any())


def _complete_the_stretch(table: Table) -> None:
    """What else says how long the rows of lives and moves last."""
    time, to = table.column("time"), table.column("to")
    if not (to or table.column(*FLAGS) or table.all_ended):
        return
    durations = table.free("number", "span", named=headings.FOLLOW_UP)
    if table.column("stop"):
        hindsight.of_stays(table)
    elif time is None and not table.column("age", "duration", "stage"):
        lengths = [
            name
            for name in table.free("number", "span", named=rf"{headings.DURATION}|\b(gap|between|sojourn)")
            if not _is_fixed(table, name)
        ]
        stops = [name for name in table.free("number", named=headings.END) if not _is_fixed(table, name)]
        if lengths and (to or len(table) <= _MOST_TRIED * (table.record.max() + 1)):
            table.roles[lengths[0]] = "duration"
        elif stops and contents.moves_one_way(table, points_of(table, stops[0])):
            table.roles[stops[0]] = "stop"
    elif time is not None and to is not None:
        if born := [name for name in table.free("date", named=headings.BEGINS) if _is_fixed(table, name)]:
            table.roles[born[0]] = "start"
    elif time is not None and table.kind(time) == "number":
        # Visits, beside a follow-up that is the same on all the rows of a record and outlasts them.
        outlasting = (n for n in durations + table.free("number", named=headings.STEP) if _is_fixed(table, n))
        for name in [n for n in outlasting if contents.never_before(points_of(table, n), points_of(table, time))][:1]:
            if says(name, headings.FOLLOW_UP) or table.unit(name) == table.unit(time):
                table.roles[name] = "stop"
    if to is not None and not table.column("time", "stop", "duration"):
        raise TassError("The moves have no times. Give a column the role time, stop or duration.")
