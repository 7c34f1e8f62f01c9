"""Find the roles in a table that has one row for each record, with the dates on which it began and ended."""

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import codes, headings
from tass_jax._tables.headings import says
from tass_jax._tables.roles import contents, flags
from tass_jax._tables.roles.contents import MOSTLY, points_of, share, stops_of
from tass_jax._tables.roles.vocabulary import FLAGS
from tass_jax._tables.table import Table

_FEWEST_AT_ONCE = 3  # rows that are open at a typical moment, for each to be a record and no episode of one series


def overlap(table: Table) -> bool:
    """Whether rows that each have an id of their own run from one date to another, several at a time."""
    begins = table.columns("start") or table.free("date", named=headings.BEGINS)
    finishes = table.columns("stop", "ended_at") or table.free("date", named=headings.FINISHES)
    finishes = [name for name in finishes if name not in begins]
    if not begins or not finishes or table.kind(begins[0]) != "date":
        return False
    starts, stops = pd.Series(points_of(table, begins[0])), pd.Series(stops_of(table, begins[0], finishes[0]))
    at_once = (stops.fillna(starts.max()) - starts).sum() >= _FEWEST_AT_ONCE * (starts.max() - starts.min()) > 0
    return bool(at_once and (contents.own_ids(table) or stops.isna().sum() >= _FEWEST_AT_ONCE))


def by_dates(table: Table) -> None:
    """The start, the stop, and what says that the record ended there. More dates than two may be stages."""
    dates = _earliest_first(table)
    if table.column("start") is None:
        if not (dates := table.columns("time") or dates):
            raise TassError("Each record has one row, and no column says when it began. Add one.")
        table.roles[dates[0]] = "start"
    start, dates = str(table.column("start")), _earliest_first(table)
    if not table.column("stop", "ended_at"):
        says_how = table.column(*FLAGS, "state") or table.all_ended or _truths(table)
        if len(dates) > 1 and not says_how:
            table.roles |= dict.fromkeys([start, *dates], "stage")
            table.roles |= dict.fromkeys(table.free("text", named=headings.STATE), "ignore")
            return
        _find_stop(table, start, dates)
    _find_ending(table, start, str(table.column("ended_at") or table.column("stop")))


def _earliest_first(table: Table) -> list[str]:
    """The free dates, by how long after their row's earliest they come."""
    points = pd.DataFrame({name: points_of(table, name) for name in table.free("date")})
    return points.sub(points.min(axis=1), axis=0).mean().sort_values(kind="stable").index.tolist()


def _truths(table: Table) -> list[str]:
    return [name for name in flags.flag_columns(table) if flags.is_truth(table, name) or table.kind(name) == "number"]


def _find_stop(table: Table, start: str, dates: list[str]) -> None:
    finishes = [name for name in dates if says(name, headings.FINISHES)]
    if not (found := finishes or dates):
        raise TassError("Each record has one row, and no column says when it ended. Add one.")
    is_named = finishes or says(start, headings.BEGINS)
    if len(found) > 1 or not is_named or not contents.never_before(points_of(table, found[0]), points_of(table, start)):
        likeliest = {start: "start"} | dict.fromkeys(dates, "ignore") | {found[0]: "stop"}
        if (
            len(finishes) == 2 and table[finishes[0]].hasnans != table[finishes[1]].hasnans
        ):  # a death and a last contact
            likeliest |= {name: "ended_at" if table[name].hasnans else "stop" for name in finishes}
        raise table.refusal("It is not clear between which two dates each record ran.", likeliest)
    table.roles[found[0]] = "stop"


def _find_ending(table: Table, start: str, stop: str) -> None:
    """Where some stops are empty, the others are endings, which a status may name. Otherwise a flag says which are."""
    flag, state, has_stop = table.column(*FLAGS), table.column("state"), ~np.isnan(stops_of(table, start, stop))
    if flag is not None:
        is_status = table.roles[flag] == "ended" and table.kind(flag) == "text" and not flags.is_truth(table, flag)
        if has_stop.all() or not is_status:
            return
    elif state is None and not table.all_ended and table.role(stop) == "stop":
        if has_stop.all() and len(found := flags.flag_columns(table)) == 1:
            return flags.give_flag(table, found[0])
        for name in _truths(table):
            agreement = share(codes.matches(table[name], codes.GOES_ON) != has_stop)
            if 1 - MOSTLY < agreement < MOSTLY:
                why = f"{name!r} may say which records ended, though {stop!r} is filled in for others too."
                raise table.refusal(why, {name: "censored" if says(name, headings.CENSORED) else "ended"})
    table.roles[stop] = "ended_at"
    status = flag or state or _status(table, has_stop)
    if status is not None and table.column("status") is None:
        table.roles[status] = "status"


def _status(table: Table, has_stop: np.ndarray) -> str | None:
    """The column that is named as the status, or else one whose few words tell the open records from the ended."""
    few = [name for name in table.free("text") if table[name].nunique() <= min(flags.MOST_CODES, len(table) / 3)]
    full = [name for name in few if not table[name].hasnans and not has_stop.all()]
    telling = [name for name in full if not set(table[name][has_stop]) & set(table[name][~has_stop])]
    return next(iter(table.free("text", named=headings.STATUS) or telling), None)
