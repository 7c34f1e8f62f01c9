"""One known fleet and one known set of cases, written down in each way that people keep them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

RNG, DAY0 = np.random.default_rng(3), pd.Timestamp("2021-03-01")
N = 40
IDS = [f"U{k}" for k in range(N)]


def day(days):
    return DAY0 + pd.to_timedelta(np.asarray(days, float), "D")


class Shape(NamedTuple):
    """`truth` has, each record's states with their times, and then None with the end of its follow-up if open."""

    table: pd.DataFrame
    asked: dict
    truth: list
    advised: bool = False  # it is refused first, with advice that works


# Lives. Each began on day BORN, and on day TODAY those that have not ended are still watched.
BORN, LIFE, TODAY = np.sort(RNG.integers(0, 75, N)), RNG.integers(22, 45, N), 80
SEEN, DIED = np.minimum(LIFE, TODAY - BORN), LIFE <= TODAY - BORN
ENTRY, DOSE, CAUSE = (SEEN * RNG.random(N)).astype(int), RNG.normal(size=N).round(2), RNG.integers(0, 2, N)
FLAG = DIED.astype(int)


def lives(first=0, last=SEEN, names="ended"):
    first, last, names = (np.broadcast_to(part, N).tolist() for part in (first, last, np.array(names, object)))
    return [
        [("running", a), (name if died else None, b)] for a, b, name, died in zip(first, last, names, DIED, strict=True)
    ]


def subjects(**columns):
    return pd.DataFrame({"id": IDS, "dose": DOSE} | columns)


def where_died(then, otherwise=None):
    return pd.Series(np.broadcast_to(np.array(then, object), N)).where(DIED, otherwise).infer_objects()


def split(start="tstart", stop="tstop", **flags):
    """Each life in two rows. A flag is given as its cell on the first row, and its cells on the last."""
    middle = SEEN // 2
    early = subjects(**{start: 0, stop: middle, "dose": DOSE + 1}, **{n: cells[0] for n, cells in flags.items()})
    late = subjects(**{start: middle, stop: SEEN}, **{n: cells[1] for n, cells in flags.items()})
    return pd.concat([early, late]).sort_index(kind="stable").reset_index(drop=True)


def snapshots(first=BORN * 0, **flags):
    """A row a day, up to the day before each ending. A flag is given as for `split`."""
    lengths = SEEN - first + ~DIED
    unit = np.repeat(np.arange(N), lengths)
    age = np.concatenate([np.arange(a, a + n) for a, n in zip(first, lengths, strict=True)])
    table = pd.DataFrame({"date": day(BORN[unit] + age), "id": np.array(IDS)[unit], "age": age})
    is_last = np.diff(unit, append=-1) != 0
    table["heat"] = np.random.default_rng(0).normal(size=len(unit)).round(2)
    for name, (inner, last) in flags.items():
        table[name] = pd.Series(np.array(last, object)[unit]).where(is_last, inner).infer_objects()
    return table


BY_ID, DATED = {"id": "id"}, lives(BORN, BORN + SEEN)
BY_EVENT, WAYS = BY_ID | {"ended": "event"}, np.array(["worn", "burst"])[CAUSE]
TICKETS = pd.DataFrame({"Issue key": IDS, "Created": day(BORN), "Resolved": pd.Series(day(BORN + SEEN)).where(DIED)})
BY_KEY, STATUS = (
    {"id": "Issue key", "until": day([TODAY])[0]},
    where_died(np.array(["Done", "Won't Do"])[CAUSE], "Open"),
)
DAILY = snapshots(event=(0, FLAG)).drop(columns="age")
LIVES = {
    "lifelines": Shape(subjects(T=SEEN, E=FLAG), BY_ID, lives()),
    "no flags at all": Shape(subjects(duration=SEEN, observed=DIED), {}, lives()),
    "no ids": Shape(subjects(week=SEEN, arrest=FLAG, age=ENTRY + 20).drop(columns="id"), {"ended": "arrest"}, lives()),
    "churn": Shape(subjects(tenure=SEEN, Churn=where_died("Yes", "No")), BY_ID | {"ended": "Churn"}, lives()),
    "1 and 2": Shape(subjects(time=SEEN, status=FLAG + 1, age=60), BY_ID | {"ended": "status"}, lives(), True),
    "two ways to end": Shape(subjects(time=SEEN, event=FLAG * (1 + CAUSE)), BY_EVENT, lives(names=1 + CAUSE)),
    "dead or alive": Shape(subjects(months=SEEN, event=where_died("dead", "alive")), BY_EVENT, lives(names="dead")),
    "censored": Shape(subjects(duration=SEEN, censored=~DIED), BY_ID, lives()),
    "censored, as ended": Shape(subjects(days=SEEN, censored=~DIED), BY_ID | {"ended": "censored"}, lives(), True),
    "ADaM": Shape(subjects(AVAL=SEEN, CNSR=1 - FLAG), BY_ID, lives()),
    "cens": Shape(subjects(time=SEEN, cens=FLAG), BY_ID, lives(), True),
    "the flag as labels": Shape(subjects(time=SEEN, status=FLAG), BY_ID | {"labels": "status"}, lives(), True),
    "a duration under any name": Shape(subjects(xyz=SEEN, event=FLAG), BY_EVENT, lives(), True),
    "an entry": Shape(subjects(entry=ENTRY, T=SEEN, event=FLAG), BY_EVENT, lives(ENTRY)),
    "ages in and out": Shape(subjects(entry_age=ENTRY, exit_age=SEEN, event=FLAG), BY_EVENT, lives(ENTRY)),
    "an age and a follow-up": Shape(
        subjects(age_at_entry=ENTRY, duration=SEEN - ENTRY, event=FLAG), BY_EVENT, lives(ENTRY), True
    ),
    "a date and days": Shape(subjects(installed=day(BORN), days=SEEN, event=FLAG), BY_EVENT, DATED),
    "two dates and a flag": Shape(subjects(start=day(BORN), end=day(BORN + SEEN), event=FLAG), BY_EVENT, DATED),
    "dates and clock times": Shape(
        subjects(start_date=day(BORN), start_time="06:00", end_date=day(BORN + SEEN), end_time="18:00", event=FLAG),
        BY_EVENT,
        lives(BORN + 0.25, BORN + SEEN + 0.75),
    ),
    "a date of death and a last contact": Shape(
        subjects(enrolled=day(BORN), death_date=TICKETS.Resolved, last_contact=day(BORN + SEEN), event=FLAG),
        BY_EVENT,
        DATED,
        True,
    ),
    "tickets": Shape(TICKETS.assign(Status=STATUS), BY_KEY, lives(BORN, BORN + SEEN, STATUS)),
    "tickets with a status under any name": Shape(TICKETS.assign(x=STATUS), BY_KEY, lives(BORN, BORN + SEEN, STATUS)),
    "tickets with no status": Shape(TICKETS, BY_KEY, DATED),
    "tickets with no flags": Shape(TICKETS, {"until": BY_KEY["until"]}, DATED),
    "tickets, ended by their date": Shape(TICKETS, BY_KEY | {"ended": "Resolved"}, DATED),
    **{
        f"tickets with their status as {option}": Shape(
            TICKETS.assign(Status=STATUS), BY_KEY | {option: "Status"}, lives(BORN, BORN + SEEN, STATUS)
        )
        for option in ("labels", "ended")
    },
    "Jira": Shape(
        TICKETS.assign(
            Status=STATUS,
            Resolution=where_died("Fixed"),
            Priority=WAYS,
            Updated=day(BORN + SEEN // 2),
            **{"Due Date": day(BORN + 30)},
        )[::-1],
        BY_KEY,
        lives(BORN, BORN + SEEN, STATUS)[::-1],
    ),
    "start, stop and event": Shape(split(event=(0, FLAG)), BY_ID, lives()),
    "time1 and time2": Shape(split("time1", "time2", died=(False, DIED)), BY_ID | {"ended": "died"}, lives()),
    "stretches under any names": Shape(split("a", "b", event=(0, FLAG)), BY_EVENT, lives(), True),
    "stretches without their ids": Shape(split(event=(0, FLAG)), {"ended": "event"}, lives(), True),
    "stretches with the record's flag": Shape(split("start", "stop", event=(FLAG, FLAG)), BY_EVENT, lives()),
    "stretches with codes": Shape(split(event=("censor", where_died(WAYS, "censor"))), BY_EVENT, lives(names=WAYS)),
    "visits beside a follow-up": Shape(
        split("day", "futime", event=(FLAG, FLAG)).assign(futime=SEEN.repeat(2)), BY_EVENT, lives()
    ),
    "snapshots": Shape(DAILY, BY_EVENT, DATED),
    "snapshots, by day": Shape(DAILY.sort_values("date", kind="stable"), BY_EVENT, DATED),
    "snapshots with codes": Shape(
        snapshots(event=(None, where_died(WAYS))).drop(columns="age"), BY_EVENT, lives(BORN, BORN + SEEN, WAYS)
    ),
    "snapshots with a word for going on": Shape(
        snapshots(event=("spinning", where_died(WAYS, "spinning"))), BY_EVENT, lives(BORN, BORN + SEEN, WAYS)
    ),
    "snapshots with a reversed flag": Shape(snapshots(event=(1, 1 - FLAG)), BY_EVENT, DATED, True),
    "snapshots from mid-life": Shape(snapshots(ENTRY, event=(0, FLAG)), BY_EVENT, lives(BORN + ENTRY, BORN + SEEN)),
}

# Cases. Each is new, then in work, and then done or dropped. Some have not come that far.
NEW, WORK = RNG.integers(3, 12, N), RNG.integers(8, 30, N)
STAYS = pd.concat(
    [
        pd.DataFrame({"id": IDS, "held": "new", "to": "work", "a": 0, "b": NEW}),
        pd.DataFrame(
            {"id": IDS, "held": "work", "to": np.array(["done", "dropped"])[CAUSE], "a": NEW, "b": NEW + WORK}
        ),
    ]
).sort_index(kind="stable")
STAYS = STAYS.assign(born=BORN[STAYS.index], made=STAYS.b <= (TODAY - BORN)[STAYS.index])
STAYS = STAYS.assign(b=np.minimum(STAYS.b, TODAY - STAYS.born)).query("a < b").reset_index(drop=True)
NUMBERS = {"new": 1, "work": 2, "done": 3, "dropped": 4}


def cases(dated=False, rename=lambda name: name):
    truth = []
    for _, own in STAYS.groupby("id", sort=False):
        shift, last = own.born.iloc[0] * dated, own.iloc[-1]
        ends = [(rename(last.to), last.b + shift)] if last.made else []
        ends += [] if last.made and last.to != "work" else [(None, last.b + shift)]
        truth.append([(rename(stay.held), stay.a + shift) for stay in own.itertuples()] + ends)
    return truth


def stays(held, to, start, stop, none="cens"):
    table = pd.DataFrame(
        {"id": STAYS.id, held: STAYS.held, to: STAYS.to.where(STAYS.made, none), start: STAYS.a, stop: STAYS.b}
    )
    return table.drop(columns=[name for name in table if name.startswith("-")])


def at_risk():
    moves = pd.DataFrame({"from": [1, 1, 2, 2], "to": [2, 4, 3, 4], "trans": [1, 2, 3, 4]})
    table = STAYS.assign(**{"from": STAYS.held.map(NUMBERS)}, made=STAYS.to.map(NUMBERS) * STAYS.made).drop(
        columns="to"
    )
    table = table.merge(moves).rename(columns={"a": "Tstart", "b": "Tstop"})
    table = table.assign(time=table.Tstop - table.Tstart, status=(table.made == table.to).astype(int))
    return table[["id", "from", "to", "trans", "Tstart", "Tstop", "time", "status"]]


LOG = pd.DataFrame(
    [(name, state, at) for name, path in zip(IDS, cases(True), strict=True) for state, at in path if state],
    columns=["id", "state", "at"],
).assign(at=lambda table: day(table["at"]))
LOG["old"] = LOG.groupby("id").state.shift()
BY_STATE = {"id": "id", "labels": "state", "until": day([TODAY])[0]}


def changelog(field, old, new, name):
    others = LOG.assign(field=np.resize(["owner", "priority"], len(LOG)), old=None)
    others["state"] = np.resize(["Ann", "High", "Bob", "Low"], len(LOG))
    table = pd.concat([LOG.assign(field=name), others]).sort_index(kind="stable")
    return table.rename(columns={"field": field, "old": old, "state": new})


def edits():
    """A row at each change, and another a day later for some. The date of closing is a plan, which slips."""
    again = LOG[LOG.state.isin(["new", "work"]) & (LOG["at"] < day([TODAY])[0])][::2]
    table = pd.concat([LOG, again.assign(at=again["at"] + pd.Timedelta("1D"))]).sort_index(kind="stable")
    plan = table.groupby("id")["at"].transform("min") + pd.to_timedelta(30 + 7 * (table.state != "new"), "D")
    return table.drop(columns="old").assign(CloseDate=plan, Probability=table.state.map(NUMBERS) * 20)


def activities(wait=0):
    """Each stay is an activity, and a case is over once "work" is complete. "new" is complete `wait` days early."""
    done = pd.Series(day(STAYS.born + STAYS.b - wait * (STAYS.held == "new") * (1 + STAYS.index % 3))).where(STAYS.made)
    return pd.DataFrame({"id": STAYS.id, "state": STAYS.held, "start": day(STAYS.born + STAYS.a), "complete": done})


def lifecycle(name, start, complete):
    table = activities().melt(["id", "state"], var_name=name, value_name="at", ignore_index=False).dropna()
    return table.sort_index(kind="stable").replace({name: {"start": start, "complete": complete}})


def worked(name):
    return "work complete" if name in ("done", "dropped") else name


# A case whose "new" is complete just today has no row of "work" yet.
ACTIVE = [[(state, at) for state, at in path if (state, at) != ("work", TODAY)] for path in cases(True, worked)]
XES_NAMES = {"id": "case:concept:name", "state": "concept:name", "at": "time:timestamp"}
CASES = {
    "mstate": Shape(at_risk(), BY_ID | {"labels": "from"}, cases(rename=NUMBERS.get)),
    "mstate by its moves": Shape(at_risk(), BY_ID | {"labels": "to"}, cases(rename=NUMBERS.get)),
    "mstate by its flag": Shape(at_risk(), BY_ID | {"ended": "status"}, cases(rename=NUMBERS.get)),
    "moves at risk under any names": Shape(
        at_risk().rename(columns={"from": "x", "to": "y"}), BY_ID | {"labels": "x"}, cases(rename=NUMBERS.get), True
    ),
    "etm": Shape(stays("from", "to", "entry", "exit"), BY_ID | {"labels": "from"}, cases()),
    "etm with one time": Shape(stays("from", "to", "-", "time"), BY_ID, cases()),
    "sojourns": Shape(
        stays("state.h", "state.j", "-", "-b", STAYS.held).assign(time=STAYS.b - STAYS.a), BY_ID, cases(), True
    ),
    **{
        f"survival with {asked}": Shape(stays("istate", "event", "tstart", "tstop", "censor"), BY_ID | asked, cases())
        for asked in ({"labels": "istate"}, {"labels": "event"}, {"ended": "event"})
    },
    "survival with events alone": Shape(
        stays("-", "event", "tstart", "tstop", "censor"),
        BY_ID | {"labels": "event"},
        cases(rename=lambda name: name.replace("new", "(start)")),
    ),
    "a state and the next": Shape(
        stays("state", "next_state", "start", "stop", None), BY_ID | {"labels": "state"}, cases()
    ),
    "a log": Shape(LOG.drop(columns="old"), BY_STATE, cases(True)),
    "a log by its old states": Shape(
        LOG.rename(columns={"old": "from_status", "state": "to_status"}),
        BY_STATE | {"labels": "from_status"},
        cases(True),
    ),
    "Jira's changelog": Shape(
        changelog("field", "fromString", "toString", "status"), BY_STATE | {"labels": "toString"}, cases(True)
    ),
    "Salesforce's history": Shape(
        changelog("Field", "OldValue", "NewValue", "StageName"), BY_STATE | {"labels": None}, cases(True)
    ),
    "Bugzilla's activity": Shape(
        changelog("what", "removed", "added", "bug_status"), BY_STATE | {"labels": "added"}, cases(True)
    ),
    "a changelog under any names": Shape(
        changelog("x", "old", "new", "Status"), BY_STATE | {"labels": "new"}, cases(True), True
    ),
    "a changelog of unusual fields": Shape(
        changelog("field", "old", "new", "column"), BY_STATE | {"labels": "new"}, cases(True), True
    ),
    "a changelog in another language": Shape(
        changelog("Feld", "alt", "neu", "Zustand"), BY_STATE | {"labels": "neu"}, cases(True), True
    ),
    "a planned date beside a date of change": Shape(
        edits().rename(columns={"at": "LastModified"}), BY_STATE, cases(True)
    ),
    "a planned date": Shape(edits(), BY_STATE, cases(True)),
    "an expected date": Shape(
        edits().rename(columns={"CloseDate": "expected", "at": "modified"}), BY_STATE, cases(True)
    ),
    "a date of opening on each row": Shape(
        LOG.drop(columns="old")
        .assign(opened_at=LOG.groupby("id")["at"].transform("min"))
        .rename(columns={"at": "sys_updated_at"}),
        BY_STATE,
        cases(True),
    ),
    "pm4py": Shape(
        lifecycle("lifecycle:transition", "start", "complete").rename(columns=XES_NAMES),
        {"until": BY_STATE["until"]},
        ACTIVE,
    ),
    "starts and completions under any name": Shape(lifecycle("kind", "BEGIN", "END"), BY_STATE, ACTIVE, True),
}
SHAPES = LIVES | CASES

# Machines that are renewed at each failure, and are watched until day 120.
GAPS = np.random.default_rng(1).integers(5, 30, (6, 4)) * (np.arange(24).reshape(6, 4) != 6)  # two failures coincide
FAILURES = pd.DataFrame({"id": np.repeat(list("abcdef"), 4), "stop": GAPS.cumsum(axis=1).ravel(), "event": 1})
WATCHED = pd.concat([FAILURES, FAILURES[3::4].assign(stop=120, event=0)]).sort_index(kind="stable")
INSTALLED = pd.concat([FAILURES[::4].assign(stop=0, event=0), FAILURES]).sort_index(kind="stable")
FAILURE_LOG = INSTALLED.assign(stop=day(INSTALLED.stop)).rename(columns={"stop": "date"})
UNTIL = {"id": "id", "until": day([120])[0]}
RENEWALS = {
    "Andersen and Gill": (WATCHED.assign(start=WATCHED.groupby("id").stop.shift(fill_value=0)), BY_EVENT),
    "hours at each failure": (WATCHED.rename(columns={"stop": "hours"}), BY_EVENT),
    "gaps": (
        WATCHED.assign(gap_time=WATCHED.groupby("id").stop.diff().fillna(WATCHED.stop)).drop(columns="stop"),
        BY_EVENT,
    ),
    "a log with installations": (FAILURE_LOG, UNTIL | {"ended": "event"}),
    "in words": (FAILURE_LOG.replace({"event": {0: "install", 1: "failure"}}), UNTIL | {"ended": "event"}),
    "components": (
        FAILURE_LOG.drop(columns="event").assign(failure=np.resize(["a", "a", "b"], len(FAILURE_LOG))),
        UNTIL,
    ),
    "failures alone": (FAILURE_LOG.assign(event=1), UNTIL | {"roles": {"event": "renewed"}}),
}
