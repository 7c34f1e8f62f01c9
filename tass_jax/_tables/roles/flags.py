"""Find the column that says how rows stop, and what its codes mean."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import codes, headings
from tass_jax._tables.headings import says
from tass_jax._tables.ids import is_first, is_last
from tass_jax._tables.roles import contents
from tass_jax._tables.roles.contents import MOSTLY, share
from tass_jax._tables.roles.vocabulary import FLAGS, detail_of
from tass_jax._tables.spelling import as_truth
from tass_jax._tables.table import Table

MOST_CODES = 12
_FAILS = r"\b(fail|fault|break|broke|dead|death|died)"
_FEWEST_RENEWED = 3  # endings that a record goes on after, for that to be the way of the fleet and no slip
_SHARE_RENEWED = 0.2  # of the records that have an ending


def is_truth(table: Table, name: str) -> bool:
    return table.kind(name) != "date" and as_truth(table[name]) is not None


def flag_columns(table: Table) -> list[str]:
    """The free columns that are named as a flag and hold a few codes. Those that are true or false come first."""
    named = table.free("number", "text", named=f"{headings.EVENT}|{headings.CENSORED}|{headings.CENSOR_EITHER_WAY}")
    found = [name for name in named if table[name].nunique() <= MOST_CODES]
    return [name for name in found if is_truth(table, name)] or found


def give_flag(table: Table, name: str) -> None:
    """Give a column that was found by its name the role that its name says."""
    if says(name, headings.CENSOR_EITHER_WAY):
        why = f"In a column named {name!r}, some keep 1 for an ending, which is the role 'ended', and some for none."
        raise table.refusal(why, {name: _likelier_way(table, name)})
    table.roles[name] = "censored" if says(name, headings.CENSORED) and is_truth(table, name) else "ended"


def unnamed_flag(table: Table, given: Collection[str]) -> None:
    """In a panel, the flag beside moves or stretches of time, and a log that has a row for each failure."""
    if table.column("id") is None or table.column(*FLAGS) or table.all_ended or contents.has_one_row_each(table):
        return
    state, found = table.column("state"), flag_columns(table)
    truths = [name for name in found if is_truth(table, name)]
    stretches = table.free("number", named=headings.BEGINS) and table.free("number", named=headings.FINISHES)
    if table.column("to") is not None:
        if len(truths) == 1:
            give_flag(table, truths[0])
    elif len(found) == 1 and (stretches or table.column("stop")) and (state is None or truths):
        give_flag(table, found[0])
    elif state is None and len(failures := table.free("text", named=headings.FAILURE)) == 1:
        if not table.free("number") and _lists_failures(table, failures[0]):
            table.roles[failures[0]] = "renewed"
    elif state is not None and state not in given and says(state, headings.FAILURE) and _lists_failures(table, state):
        why = (
            f"{state!r} seems to name a failure on each row, and no state that lasts, which the role 'state' would say."
        )
        raise table.refusal(why, {state: "renewed"})


def endpoints(table: Table) -> None:
    """Some tables give each subject a row for each of several endpoints, of which a model has one."""
    for name in table.free(named=headings.ENDPOINT) if table.column("id") else ():
        found = table[name].dropna().unique().tolist()
        if len(found) > 1 and not table.frame.duplicated([table.column("id"), name]).any():
            why = f"Each record has a row for each {name!r}, which are {found[:8]}. Choose one."
            raise table.refusal(why, {}, {name: codes.key(found[0])})


def _lists_failures(table: Table, name: str) -> bool:
    """Whether every row names a failure, and one kind often follows itself, as a state in a log would not."""
    is_failure = table[name].notna().to_numpy() & ~codes.matches(table[name], codes.GOES_ON)
    return bool(is_failure.all()) and table[name].nunique() <= MOST_CODES and contents.changing(table, name) < MOSTLY


def meaning_of_codes(table: Table, given: Collection[str]) -> None:
    """Settle whether the flag is a truth, a code for the outcome or a renewal, and refuse one that seems reversed."""
    name = table.column("ended", "outcome", "censored")
    if name is None or table.column("to") is not None:
        return
    if table.roles[name] == "ended":
        if not is_truth(table, name):
            table.roles[name] = _outcome(table, name)
        elif name not in given and (says(name, headings.CENSORED) or _is_reversed(table, name)):
            why = f"{name!r} seems to be true where a record has not ended. The role 'ended' would say that it has."
            raise table.refusal(why, {name: "censored"})
    if table.column("state") is None and not table.one_each:
        _renewals(table, name, given)
    if (empty := int(table[name].isna().sum())) and table.role(name) != "outcome" and table.one_each:
        table.notes.append(f"Where {name!r} is empty, the record is taken not to have ended: {empty:,} rows.")


def _in_order(table: Table) -> np.ndarray:
    time = table.column("time", "stop", "start", "age")
    return table.in_time_order(np.zeros(len(table)) if time is None else contents.points_of(table, time))


def _inner_rows(table: Table, name: str) -> np.ndarray:
    """The rows that are not their record's last, unless the column is the same throughout each record."""
    rows = _in_order(table)
    if table.one_each or contents.changing(table, name) == 0:
        return rows[:0]
    return rows[~is_last(table.record[rows])]


def _is_reversed(table: Table, name: str) -> bool:
    """Whether the flag is true all the while, and false only on a last row, in a table of observations."""
    if table.column("stop", "duration") or not len(_inner_rows(table, name)):
        return False
    return _likelier_way(table, name) == "censored" and contents.has_even_steps(table, table.column("time", "age"))


def _likelier_way(table: Table, name: str) -> str:
    truths, inner = as_truth(table[name]), _inner_rows(table, name)
    if truths is None or not len(inner):
        return "ended" if truths is None or headings.words(name) == "cens" else "censored"
    return "censored" if (truths[inner] == 1).all() else "ended"


def _outcome(table: Table, name: str) -> str:
    """The role of a column of codes, with the code for going on if that is no usual one."""
    cells, inner = table[name], _inner_rows(table, name)
    found = cells.dropna().unique().tolist()
    if len(found) > MOST_CODES:
        raise TassError(
            f"The column {name!r} must say whether a record ended, as true or false, 1 or 0, or a code for how, but it "
            f"holds {len(found):,} values, such as {found[:4]}. Name another."
        )
    goes_on = cells.isna().to_numpy() | codes.matches(cells, codes.GOES_ON)
    failures = [cell for cell in found if says(cell, _FAILS)]
    if len(inner):
        usual = cells.iloc[inner].value_counts(dropna=False, normalize=True)
        if goes_on[inner].any():
            return "outcome"
        if failures and len(failures) < len(found) and codes.is_among(cells.iloc[inner], failures).any():
            return f"ended:{','.join(map(str, failures))}"  # the others are such as installations and repairs
        is_usual = usual.iloc[0] >= MOSTLY and usual.index[0] not in failures and not goes_on.any()
        return f"outcome:{codes.key(usual.index[0])}" if is_usual else "outcome"
    if len(failures) == len(found):
        return "outcome"
    if goes_on.any() and (len(found) == 1 or codes.matches(cells, codes.GOES_ON).any() or share(cells.isna()) > 0.05):
        return "outcome"
    why = f"{name!r} holds {found}, and it is not clear which of these mean that a record has ended."
    if table.kind(name) == "number":  # R's survival takes 1 for censored, and 2 for an ending
        least, *others = sorted(map(codes.key, found), key=lambda code: (len(code), code))
        raise table.refusal(why, {name: f"ended:{others[0]}" if len(others) == 1 else f"outcome:{least}"})
    closed = [cell for cell in found if says(cell, rf"{headings.EVENT}|{codes.CLOSED.pattern}")]
    going = [cell for cell in found if cell not in closed]
    why += " After 'outcome:' come those that mean that it has not, if any."
    raise table.refusal(why, {name: f"outcome:{','.join(map(str, going))}" if closed and going else "outcome"})


def _renewals(table: Table, name: str, given: Collection[str]) -> None:
    """Records that go on after an ending are renewed by it. If only a few do, that is in doubt."""
    rows = _in_order(table)
    endings = codes.endings(table[name], table.roles[name])
    ends = pd.notna(endings)
    inner = rows[~is_last(table.record[rows])]
    if not (early := inner[ends[inner]]).size:
        return
    time, stretches = table.column("time", "age"), table.column("stop", "duration")
    are_steps = not stretches and contents.has_even_steps(table, time)
    if contents.changing(table, name) == 0 and not table.column("duration"):  # the flag is then the record's
        if ends.all() and not (are_steps or stretches or table.free("number")):
            why = f"Every row has {name!r}, and the rows come at uneven times, as in a log of failures."
            if name not in given:
                raise table.refusal(
                    f"{why} The role 'ended' would say that a record ends at its last row.", {name: "renewed"}
                )
        return
    role, where = f"renewed:{detail_of(table.roles[name])}".removesuffix(":"), table.row_in_words(int(early[0]))
    if table.role(name) == "censored" or (table.role(name) == "outcome" and role != "renewed"):
        raise TassError(f"{name!r} says that the record ended in {where}, but it has later rows. Remove those.")
    last_only = pd.Series(endings[ends]).loc[lambda found: ~found.isin(endings[early])].value_counts()
    if table.role(name) == "outcome" and last_only.max() >= _FEWEST_RENEWED:
        why = (
            f"Records go on after some of the codes in {name!r} and never after {last_only.idxmax()!r}, as with states."
        )
        raise table.refusal(why, {name: "to" if table.column("stop", "duration") else "state"})
    renewed, ended = (len(np.unique(table.record[chosen])) for chosen in (early, ends))
    stays_on = are_steps and np.roll(ends[rows], -1)[np.isin(rows, early)].all()
    if len(early) < _FEWEST_RENEWED or renewed < _SHARE_RENEWED * ended or stays_on:
        why = (
            f"{name!r} says that the record ended in {where}, but it has later rows. Unless it was renewed there, "
            "remove those, or mark only its last row, or all its rows."
        )
        raise TassError(why) if stays_on else table.refusal(why, {name: role})
    table.roles[name] = role
    if time and table.kind(time) == "number" and not stretches and share(ends) > 0.5 and _counts_from_new(table, time):
        table.roles[time] = "stop"


def _counts_from_new(table: Table, time: str) -> bool:
    """Whether each machine's first failure comes about as long after 0 as its others come after one another."""
    rows = _in_order(table)
    points, first = contents.points_of(table, time)[rows], is_first(table.record[rows])
    return bool(points.min() > 0 and np.median(points[first]) <= 3 * np.median(np.diff(points)[~first[1:]]))
