"""One known path of states, written down in each way that people keep a log, must be read back as that path."""

import io

import numpy as np
import pandas as pd
import pytest

from tass_jax._data.history import as_history
from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_many
from tests.histories import contents, path_of
from tests.io.files.support import history_of, in_two, saved

LENGTHS = np.array([21, 6, 25, 4, 19, 7, 23, 5, 27, 6, 22, 4, 24, 7, 9])
EDGES = np.append(0, LENGTHS.cumsum())
WORDS = np.resize(["dry", "wet"], len(LENGTHS))
PATH = np.repeat(WORDS, LENGTHS).tolist()
DAYS, HOURS = (pd.Timestamp("2019-03-14") + pd.to_timedelta(EDGES, unit) for unit in "Dh")
SPELLS = pd.DataFrame({"Phase": WORDS, "validFrom": DAYS[:-1], "validTo": DAYS[1:]})
LOG = pd.DataFrame({"when": DAYS[:-1], "pump": WORDS})
WET = pd.DataFrame({"began": DAYS[1:-1:2], "ended": DAYS[2::2]})
DAILY = pd.DataFrame({"day": pd.date_range(DAYS[0], periods=len(PATH)), "pump": PATH})
TO_LAST_CHANGE = PATH[: EDGES[-2] + 1]
ON_OFF = [{"wet": "on", "dry": "off"}[word] for word in TO_LAST_CHANGE[EDGES[1] :]]
EVENTS = ["on" if step in EDGES[1:-1:2] else "off" for step in range(EDGES[1], EDGES[-3] + 1)]
ONE_DAY = pd.Timedelta("1D")


def timed(**lengths):
    return pd.DataFrame({"start": HOURS[:-1], "mode": WORDS, **lengths})


def open_until(end):
    return SPELLS.assign(validTo=[*DAYS[1:-1].astype(str), end])


def clock(hours):
    return [f"{hour}:00:00" for hour in hours]


KINDS = {
    "starts": (LOG, TO_LAST_CHANGE),
    "newest first": (LOG[::-1], TO_LAST_CHANGE),
    "two exports": (pd.concat([LOG[:9], LOG[5:]]), TO_LAST_CHANGE),
    "a tie": (pd.concat([LOG[:3], LOG[3:4].assign(pump="dry"), LOG[3:]]), TO_LAST_CHANGE),
    "a tie, newest first": (pd.concat([LOG[:4], LOG[4:5].assign(pump="wet"), LOG[4:]])[::-1], TO_LAST_CHANGE),
    "each state closed by a row": (
        pd.DataFrame({"when": DAYS.repeat(2)[1:-2], "pump": WORDS.repeat(2)[:-1]}),
        TO_LAST_CHANGE,
    ),
    "from and to states": (
        LOG.assign(old_state=np.roll(WORDS, 1)).rename(columns={"pump": "new_state"}),
        TO_LAST_CHANGE,
    ),
    "a second stamp": (LOG.assign(last_updated=DAYS[-1], entity_id="switch.pump"), TO_LAST_CHANGE),
    "a date and a clock": (
        pd.DataFrame({"Date": HOURS[:-1].date, "Time": HOURS[:-1].strftime("%I:%M %p"), "pump": WORDS}),
        TO_LAST_CHANGE,
    ),
    "ends": (pd.DataFrame({"pump": WORDS, "finishedAt": DAYS[1:]}), PATH[EDGES[1] :]),
    **{
        f"ends named {name}": (pd.DataFrame({"pump": WORDS, name: DAYS[1:]}), PATH[EDGES[1] :])
        for name in ("left_at", "Exit Time", "expires", "lasted_until")
    },
    "who made each change": (LOG.assign(user=list("aabababbbaabbab")), TO_LAST_CHANGE),
    "two exports, named": (pd.concat([LOG[:9].assign(export="a"), LOG[5:].assign(export="b")]), TO_LAST_CHANGE),
    "dates as numbers": (LOG.assign(when=DAYS[:-1].strftime("%Y%m%d").astype(int)), TO_LAST_CHANGE),
    "intervals": (SPELLS, PATH),
    "a flag on the open interval": (open_until("9999-12-31").assign(is_current=[*"N" * 14, "Y"]), TO_LAST_CHANGE),
    "an end of -1": (pd.DataFrame({"stage": WORDS, "start": EDGES[:-1], "end": [*EDGES[1:-1], -1]}), TO_LAST_CHANGE),
    "intervals, newest first and twice": (pd.concat([SPELLS, SPELLS[3:6]])[::-1], PATH),
    "intervals with their last day": (SPELLS.assign(validTo=DAYS[1:] - ONE_DAY), PATH),
    **{
        f"an end of {end!r}": (open_until(end), TO_LAST_CHANGE) for end in (None, "ongoing", "9999-12-31", "2099-12-31")
    },
    **{f"an end of {end}": (open_until(end), TO_LAST_CHANGE) for end in ("2038-01-19", "1900-01-01", "0000-00-00")},
    "a start long ago": (SPELLS.assign(validFrom=["1900-01-01", *DAYS[1:-1].astype(str)]), PATH[EDGES[1] :]),
    "episodes": (WET, ON_OFF),
    "episodes that overlap": (pd.concat([WET, WET[2:5].assign(began=WET.began[2:5] + ONE_DAY)]), ON_OFF),
    "episodes that overlap, from two sources": (
        pd.concat([WET.assign(source="watch"), WET[2:5].assign(began=WET.began[2:5] + ONE_DAY, source="phone")]),
        ON_OFF,
    ),
    "episodes with remarks": (WET.assign(remark=list("abcdefg"), episode_id=range(7), days=LENGTHS[1::2]), ON_OFF),
    "episodes past midnight": (
        pd.DataFrame({"date": HOURS[1:-1:2].date, "start": clock(HOURS[1:-1:2].hour), "end": clock(HOURS[2::2].hour)}),
        ON_OFF,
    ),
    "episodes of two kinds": (
        WET.assign(cause=list("xyxxyyx")),
        np.repeat([state for cause in "xyxxyyx" for state in (cause, "off")], [*LENGTHS[1:-1], 1]).tolist(),
    ),
    "a unit in the header": (timed(**{"Length (min)": 60 * LENGTHS}), PATH),
    "a unit for a header": (timed(secs=3600 * LENGTHS), PATH),
    "units in the cells": (timed(duration=[f"{n - 1}h 60min" for n in LENGTHS]), PATH),
    "one unit in the cells": (timed(lasted=[f"{n} hours" for n in LENGTHS]), PATH),
    "h:mm:ss": (timed(duration=clock(LENGTHS)), PATH),
    "ISO durations": (timed(duration=[f"PT{n}H" for n in LENGTHS]), PATH),
    "a unit that the starts show": (timed(duration=3_600_000 * LENGTHS), PATH),
    "a duration under any name": (timed(xyz=60 * LENGTHS), PATH),
    "an end and a duration": (pd.DataFrame({"logged": HOURS[1:], "mode": WORDS, "duration": LENGTHS}), PATH),
    "onsets": (pd.DataFrame({"onset": 30.0 * EDGES[:-1], "duration": 30.0 * LENGTHS, "description": WORDS}), PATH),
    "onsets and minutes": (pd.DataFrame({"start_s": 60 * EDGES[:-1], "dur_min": LENGTHS, "stage": WORDS}), PATH),
    "elapsed times": (pd.DataFrame({"Time": clock(EDGES[:-1]), "Duration": clock(LENGTHS), "stage": WORDS}), PATH),
    "durations alone": (pd.DataFrame({"stage": WORDS, "duration": LENGTHS}), PATH),
    "lengths of episodes": (pd.DataFrame({"date": WET.began, "length": LENGTHS[1::2]}), ON_OFF),
    "lengths of cycles too": (
        pd.DataFrame({"start": WET.began, "cycle_length": LENGTHS[1::2] + LENGTHS[2::2], "length": LENGTHS[1::2]}),
        ON_OFF,
    ),
    "events": (pd.DataFrame({"Datum": WET.began}), EVENTS),
    "events with remarks": (pd.DataFrame({"id": range(7), "on": WET.began, "note": list("abcdefg")})[::-1], EVENTS),
    "events with a tick": (pd.DataFrame({"date": WET.began, "count": 1}), EVENTS),
    "years of events": (pd.DataFrame({"year": 1700 + EDGES[1:-1:2]}), EVENTS),
    "days of spells": (DAILY[DAILY.pump == "wet"][["day"]], ON_OFF[:-1]),
    "days of one state": (
        DAILY[DAILY.pump == "wet"].rename(columns={"pump": "status"}),
        [state.replace("on", "wet") for state in ON_OFF[:-1]],
    ),
    "a state a day, twice": (pd.concat([DAILY[:90], DAILY[60:]]), PATH),
    "a state a day, with holes": (
        DAILY.drop([*range(5, 9), *range(40, 44), *range(66, 70), *range(95, 99)]),
        [None if any(0 <= step - hole < 4 for hole in (5, 40, 66, 95)) else word for step, word in enumerate(PATH)],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_log_is_read_as_the_path_that_it_was_written_from(read, kind):
    table, path = KINDS[kind]
    text = table.to_csv(index=False)
    from_file = history_of(read(text))
    assert path_of(from_file) == path
    for frame in (table, pd.read_csv(io.StringIO(text))):
        assert contents(as_history(None, labels=frame)) == contents(from_file)
    if kind != "years of events" and "tick" not in kind:  # bare numbers are a series
        assert contents(as_history(table)) == contents(from_file)
    if column := from_file.labelling.column:
        assert contents(as_history(table, labels=column)) == contents(from_file)


GROWING = [
    kind for kind in KINDS if not any(word in kind for word in ("first", "alone", "overlap", "remarks", "closed"))
]


@pytest.mark.parametrize("kind", GROWING)
def test_later_rows_are_read_as_the_first_were(read, kind):
    table, path = KINDS[kind]
    assert path_of(in_two(read, table.to_csv(index=False), 1)) == path
    first = as_history(None, labels=table[:-2])
    assert path_of(first.extend(table[-2:-1]).extend(None, labels=table[-1:])) == path
    assert path_of(first.extend(table).extend(table)) == path


@pytest.mark.parametrize("kind", ["ends", "an end of None", "h:mm:ss", "events"])
def test_a_log_in_a_workbook_or_with_day_first_dates(read, kind):
    table, path = KINDS[kind]
    for content in (
        saved(lambda file: table.to_excel(file, index=False)),
        saved(table.to_parquet),
        table.to_csv(index=False, sep=";", date_format="%d.%m.%Y %H:%M"),
    ):
        assert path_of(history_of(read(content))) == path


@pytest.mark.parametrize(
    ("kind", "held"), [("starts", "dry"), ("ends", "dry"), ("episodes", "off"), ("days of spells", "off")]
)
def test_until_holds_the_last_state(kind, held):
    (table, path), until = KINDS[kind], DAYS[-1] + 3 * ONE_DAY
    for history in (
        as_history(None, labels=table, until=until),
        as_history(None, labels=table).extend(None, until=until),
    ):
        assert history.on_steps().records[0].timeline.index[-1] == until
        assert path_of(history) == path + [held] * (len(history.on_steps().records[0]) - len(path))


def test_until_may_follow_a_state_a_day_or_cut_the_last_interval_short():
    assert path_of(as_history(DAILY, labels="pump", until=DAYS[-1] + ONE_DAY)) == [*PATH, "dry", "dry"]
    assert path_of(as_history(None, labels=WET, until=DAYS[-2] - 2 * ONE_DAY)) == ON_OFF[:-2]


def test_the_days_of_a_spell_keep_their_kinds():
    days = DAILY[DAILY.pump == "wet"].assign(
        pump=[("heavy", "light")[day > 1] for n in LENGTHS[1::2] for day in range(n)]
    )
    path = path_of(as_history(None, labels=days))
    assert path[:32] == ["heavy"] * 2 + ["light"] * 4 + ["off"] * 25 + ["heavy"]


YEARS = np.arange(2001, 2009)
THAWS = pd.to_datetime([f"{year}-04-{13 + year % 7}" for year in YEARS])
FROSTS = pd.to_datetime([f"{year}-12-{20 + year % 5}" for year in YEARS])


@pytest.mark.parametrize(
    "columns",
    [
        {"Year": YEARS, "Thaw": THAWS, "Frost": FROSTS},
        {"Year": YEARS, "Frost": FROSTS, "Thaw": THAWS},
        {"Year": YEARS, "Thaw": THAWS.strftime("%b %d"), "Frost": FROSTS.strftime("%b %d")},
        {"Year": YEARS, "Thaw": THAWS.strftime("%m/%d"), "Frost": FROSTS.strftime("%m/%d")},
        {"Year": YEARS, "Thaw": THAWS.strftime("%b-%d"), "Frost": FROSTS.strftime("%b-%d")},
        {"Year": YEARS, "Thaw": THAWS.strftime("%d %B"), "Frost": FROSTS.strftime("%d %B")},
        {"Year": YEARS, "thaw_doy": THAWS.day_of_year, "frost_doy": FROSTS.day_of_year},
        {
            "Season": [f"{y}-{y % 100 + 1:02}" for y in YEARS],
            "Thaw": THAWS,
            "Frost": FROSTS,
            "Days": (FROSTS - THAWS).days,
        },
    ],
)
def test_a_row_a_year(read, columns):
    table = pd.DataFrame(columns)
    for history in (history_of(read(table.to_csv(index=False), step="1D")), as_history(None, labels=table, step="1D")):
        (record,) = history.on_steps().records
        changes = record.timeline.index[np.flatnonzero(np.diff(record.labels, prepend=-1))]
        assert (changes.tolist(), path_of(history)[0]) == (sorted([*THAWS, *FROSTS]), "on")


def test_a_season_may_end_in_one_row_after_it_began_in_the_one_before():
    history = as_history(pd.DataFrame({"Year": YEARS, "end": THAWS, "start": FROSTS}), step="1D")
    path = pd.Series(path_of(history), history.on_steps().records[0].timeline.index)
    assert (set(path[FROSTS]), set(path[THAWS[1:] - ONE_DAY]), set(path[THAWS[1:]])) == ({"on"}, {"on"}, {"off"})


def test_the_order_of_the_rows_settles_day_or_month_first_unless_they_are_sorted_as_text(read):
    dates = pd.to_datetime([f"{2019 + n // 12}-{n % 12 + 1}-{n * 5 % 12 + 1}" for n in range(5, 17)])
    for spelling in ("%d/%m/%Y", "%m/%d/%Y"):
        assert read("\n".join(["date", *dates.strftime(spelling)])).fit_arguments["labels"].date.tolist() == list(dates)
    with pytest.raises(TassError, match="ambiguous"):
        read("\n".join(["date", *sorted(dates[:7].strftime("%d/%m/%Y"))]))


def test_until_shows_that_numbers_are_states(read):
    days = DAILY[DAILY.pump == "wet"].assign(pump=[3 - 2 * (day > 1) for n in LENGTHS[1::2] for day in range(n)])
    for history in (history_of(read(days.to_csv(index=False), until="2019-11-01")), as_history(days, until=DAYS[-1])):
        assert path_of(history)[:32] == [3] * 2 + [1] * 4 + ["off"] * 25 + [3]


def test_an_empty_cell_between_other_years_is_unknown_and_no_long_spell():
    table = pd.DataFrame({"Thaw": THAWS.where(YEARS != 2003), "Frost": FROSTS.where(YEARS != 2006)})
    history = as_history(None, labels=table, step="1D")
    path = pd.Series(path_of(history), history.on_steps().records[0].timeline.index)
    unknown = [*pd.date_range(FROSTS[1], FROSTS[2] - ONE_DAY), *pd.date_range(THAWS[5], THAWS[6] - ONE_DAY)]
    assert path.index[path.isna()].tolist() == unknown


STAGES = ["new", "checked", "paid"]
CASES = pd.DataFrame(
    {"ticket": [f"T{n}" for n in range(8)]}
    | {
        stage: DAYS[0] + pd.to_timedelta(3 * np.arange(8) + k * LENGTHS[1::2].take(range(8), mode="wrap"), "D")
        for k, stage in enumerate(STAGES)
    }
).assign(paid=lambda table: table.paid.where(table.index < 7))
LONG = CASES.melt("ticket", var_name="step", value_name="at").dropna().sort_values("at")


@pytest.mark.parametrize("table", [CASES, LONG])
def test_cases_by_id(read, tmp_path, table):
    text = table.to_csv(index=False)
    with pytest.raises(TassError, match="--id-column ticket"):
        read(text)
    for history in (history_of(read(text, id_column="ticket")), as_history(None, labels=table, id="ticket")):
        assert history.has_ended.tolist() == [True] * 7 + [False]
        assert path_of(history, 2) == ["new"] * 7 + ["checked"] * 7 + ["paid"]
    (tmp_path / "cases.csv").write_text(text)
    many = read_many(tmp_path / "cases.csv", ReadOptions(id_column="ticket"))
    assert path_of(as_history(many["T2"], **many.fit_arguments)) == path_of(history, 2)


def test_cases_whose_last_interval_closes_have_ended():
    table = pd.concat(
        CASES[["ticket"]].assign(stage=stage, start=CASES[stage], end=CASES[STAGES[k + 1]])
        for k, stage in enumerate(STAGES[:2])
    )
    history = as_history(table, labels="stage", id="ticket")
    assert (history.has_ended.sum(), path_of(history, 2)) == (7, ["new"] * 7 + ["checked"] * 7 + ["ended"])


@pytest.mark.parametrize("kind", ["starts", "intervals", "ends"])
def test_a_logs_drivers_hold_with_its_states(read, kind):
    table = KINDS[kind][0].assign(load=np.arange(15.0))
    history = history_of(read(table.to_csv(index=False), driver="load"))
    begin = EDGES[1] * (kind == "ends")
    assert history.on_steps().records[0].drivers[EDGES[2:-2] + 1 - begin, 0].tolist() == list(range(2, 14))


def test_a_log_labels_values_that_came_apart():
    values = pd.Series(np.sin(np.arange(len(PATH))), DAILY.day)
    assert path_of(as_history(values, labels=SPELLS)) == PATH
    assert path_of(as_history(values, labels=list(WET.began), until=DAYS[-1]))[EDGES[1] :] == EVENTS + ["off"] * 15


def test_series_of_values_are_no_logs(read):
    slept = DAILY[["day"]].assign(duration=np.arange(len(PATH)) % 5 + 400)
    assert read(slept.to_csv(index=False)).series.tolist() == slept.duration.tolist()
    assert as_history(slept.assign(pump=PATH), labels="pump").channels == ("duration",)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (LOG.assign(when=[*DAYS[:-2], pd.Timestamp("2099-01-01")]), {}, "2099-01-01"),
        (SPELLS.assign(validTo=DAYS[1:] + 3 * ONE_DAY + pd.to_timedelta(range(15), "D")), {}, "before 'dry' ends"),
        (WET.assign(ended=WET.ended - 5 * ONE_DAY), {}, "ends before it starts"),
        (pd.DataFrame({"start": HOURS[1:-1:2], "duration": 19}), {"log": "sideways"}, "must be one of"),
        (pd.DataFrame({"start": DAYS[1:-1:2] + pd.Timedelta("1h"), "duration": 10}), {}, "unit of 'duration'"),
        (LOG.assign(light=np.resize(list("rgb"), 15)), {}, "Several columns"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(table, options, words):
    with pytest.raises(TassError, match=words):
        as_history(None, labels=table, **options)


def test_a_log_of_ages_before_the_present_runs_forwards(read):
    table = pd.DataFrame({"yr BP": 9000 - EDGES[:-1], "climate": WORDS})
    assert path_of(history_of(read(table.to_csv(index=False), step="1"))) == TO_LAST_CHANGE
