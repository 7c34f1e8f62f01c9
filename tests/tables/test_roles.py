"""Roles that the user gives and sees, refusals and their advice, and the tables that need more than one truth."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tass_jax as tass
from tass_jax import TassError
from tass_jax._data.history import as_history
from tass_jax._tables.roles.vocabulary import ROLES
from tests.io.files.support import history_of
from tests.support import ROOT
from tests.tables import shapes
from tests.tables.shapes import (
    BORN,
    BY_EVENT,
    BY_STATE,
    DIED,
    ENTRY,
    FAILURE_LOG,
    FAILURES,
    FLAG,
    GAPS,
    IDS,
    LOG,
    RENEWALS,
    SEEN,
    SHAPES,
    TODAY,
    day,
)
from tests.tables.support import advised_arguments, advised_options, as_options, paths

FOLDER = ROOT / "tests" / "fixtures" / "tables"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_open_records_of_each_sample_are_found_with_no_advice(read, name):
    flags = EXPECTED[name]["flags"]
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    history = history_of(read((FOLDER / name).read_text(), **options))
    is_open = ~history.has_ended & ~history.rows.withdrawn
    assert sorted(np.array(history.ids)[is_open]) == EXPECTED[name]["open"]


def test_a_model_shows_its_roles_keeps_them_when_saved_and_updates_by_them(tmp_path):
    table = pd.DataFrame({"tenure": SEEN, "churned": DIED, "notes": IDS, "name": IDS, "plan": shapes.WAYS})
    roles = {"tenure": "duration", "churned": "ended", "notes": "ignore", "name": "id"}
    tass.fit(table, roles=roles, extend=False).save(tmp_path / "model.json")
    model = tass.load(tmp_path / "model.json")
    assert model.roles == roles | {"plan": "attribute"}
    newer = model.update(table[-1:].assign(tenure=SEEN[-1] + 20, churned=True, censored=True, duration=1))
    assert paths(newer._posterior.history)[-1] == [("running", 0), ("ended", SEEN[-1] + 20)]
    with pytest.raises(TassError, match="no column 'tenure', which has the role duration"):
        model.update(table[-1:].rename(columns={"tenure": "duration"}))


def test_the_command_takes_the_advice_that_it_gives_and_shows_the_roles(command):
    table = shapes.subjects(**{"order, by": SEEN, "it's over": FLAG + 1})
    table[:-1].to_csv("fleet.csv", index=False)
    table[-1:].to_csv("more.csv", index=False)
    asked = ["predict", "fleet.csv", "--id-column", "id", "--ended", "it's over", "--no-extend"]
    for _ in range(2):
        status, _, err = command(*asked)
        assert (status, "roles=" in err) == (2, False)
        asked += [word for role in advised_options(err)["role"] for word in ("--role", role)]
    status, out, err = command(*asked, "--verbose", "--save", "model.json")
    assert err.startswith("Read 39 rows of 39 records: 'id' as id; 'order, by' as duration; \"it's over\" as ended.")
    assert (status, ["dose", "attribute"] in map(str.split, out.splitlines())) == (0, True)
    answer = json.loads(command("update", "model.json", "more.csv", "--json")[1])
    assert (answer["roles"]["it's over"], len(answer["records"])) == ("ended:2", len(table))
    assert command("update", "model.json", "more.csv", "--role", "dose=ignore")[0] == 2


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"roles": {"T": "duraton"}}, "Did you mean 'duration'"),
        ({"roles": {"t": "duration"}}, "no column 't'"),
        ({"roles": {"T": "duration:furlongs"}}, "comes a unit"),
        ({"roles": {"T": "duration", "dose": "duration"}}, "Only one column"),
        ({"roles": {"id": "duration"}}, "holds text"),
        ({"roles": {"dose": "censored"}}, "true or false"),
        ({"roles": ["T"]}, "must map columns"),
        ({"where": {"E": 7}}, "No row's 'E' is '7'"),
        ({"roles": {"E": "ended"}, "above": 1}, "Give one of them"),
        ({"roles": {"E": "ignore"}, "id": "id"}, "no column says which records ended"),
    ],
)
def test_wrong_roles_are_named(asked, words):
    with pytest.raises(TassError, match=words):
        as_history(SHAPES["lifelines"].table, **asked)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            shapes.subjects(T=np.where(np.arange(40) == 3, np.nan, SEEN), event=FLAG),
            r"no 'T' in row 4 \(the record 'U3'",
        ),
        (shapes.subjects(entry=SEEN + (np.arange(40) == 2), exit=SEEN, event=FLAG), "comes before the start"),
        (shapes.subjects(T=SEEN, event=FLAG, count=ENTRY + 1), "how many records each row stands for"),
        (shapes.split(event=(0, FLAG)).assign(tstop=lambda t: t.tstop + 2), "before another stops"),
        (shapes.snapshots(event=(0, FLAG))[["id", "heat"]].assign(event=1).groupby("id").head(1), "how long it lasted"),
        (pd.DataFrame({"id": [0] * 30 + list(range(1, 21)), "event": [0] * 30 + [1] * 20}), "after one step"),
    ],
)
def test_what_cannot_be_records_is_refused(table, words):
    with pytest.raises(TassError, match=words):
        as_history(table, **BY_EVENT)


def test_what_gives_the_future_away_or_repeats_the_time_is_left_out():
    table = shapes.subjects(time=SEEN, event=FLAG, years=(SEEN / 365).round(4), ptime=SEEN - (BORN % 3 == 0))
    assert as_history(table.assign(cause=shapes.where_died(7)), **BY_EVENT).attribute_names == ("dose",)
    daily = shapes.DAILY.assign(n=lambda table: (table.date - shapes.DAY0).dt.days)
    assert as_history(daily, **BY_EVENT).channels == ("heat",)
    assert as_history(daily, **BY_EVENT, roles={"n": "value"}).channels == ("heat", "n")


def test_one_of_several_endpoints_is_chosen():
    one = shapes.subjects(time=SEEN, event=FLAG, etype=2)
    table = pd.concat([one, one.assign(time=SEEN // 2, etype=1)]).sort_index(kind="stable")
    with pytest.raises(TassError) as refusal:
        as_history(table, **BY_EVENT)
    assert paths(as_history(table, **BY_EVENT, **advised_arguments(refusal.value))) == shapes.lives()


def test_an_age_beside_dates_is_the_entry_in_its_own_unit(read):
    table = shapes.snapshots(ENTRY, event=(0, FLAG))
    hours = table.rename(columns={"age": "smart_9_raw"}).assign(smart_9_raw=24 * table.age)
    for history in (as_history(table, **BY_EVENT), history_of(read(hours.to_csv(index=False), **as_options(BY_EVENT)))):
        assert (history.rows.entry.tolist(), history.channels) == (ENTRY.tolist(), ("heat",))
    unnamed = table.rename(columns={"age": "x"})
    with pytest.raises(TassError, match="keeps pace") as refusal:
        as_history(unnamed, **BY_EVENT)
    assert as_history(unnamed, **BY_EVENT, **advised_arguments(refusal.value)).rows.entry.tolist() == ENTRY.tolist()


def test_loans_by_month_close_with_a_code_or_are_withdrawn(read):
    codes = shapes.where_died(np.array(["prepaid", "withdrawn"])[shapes.CAUSE])
    table = shapes.snapshots(ENTRY, code=(None, codes))
    months = (table.pop("date") - shapes.DAY0).dt.days
    table = table.assign(period=200001 + months // 12 * 100 + months % 12).rename(columns={"age": "loan_age"})
    asked = {"id": "id", "ended": "code"}
    for history in (as_history(table, **asked), history_of(read(table.to_csv(index=False), **as_options(asked)))):
        assert (history.labelling.names, history.timeline.unit) == (("running", "prepaid"), "month")
        assert history.rows.withdrawn.tolist() == (codes == "withdrawn").tolist()
        assert_allclose(history.rows.entry, ENTRY, rtol=0.01)


def test_a_ticket_that_was_reopened_is_open_and_one_closed_without_a_date_gets_no_prediction():
    table = shapes.TICKETS.assign(Status=shapes.STATUS)
    table.loc[0, "Status"], table.loc[1, "Resolved"], table.loc[1, "Status"] = "Reopened", pd.NaT, "Done"
    history = as_history(table, **shapes.BY_KEY)
    assert paths(history)[0] == [("running", BORN[0]), (None, TODAY)]
    assert np.flatnonzero(history.rows.withdrawn).tolist() == [1]


def test_a_deadline_is_a_date_a_length_or_one_allowance_for_all(read):
    table = shapes.TICKETS.assign(promised=day(BORN + ENTRY), sla_hours=24 * ENTRY)
    for deadline, days in (("promised", ENTRY), ("sla_hours", ENTRY), ("5D", 5)):
        first = read(table[:-2].to_csv(index=False), id_column="Issue key", deadline=deadline)
        history = history_of(first).extend(**read(table[-2:].to_csv(index=False), after=first).update_arguments)
        assert_allclose(history.rows.deadline, days)
    assert_allclose(as_history(SHAPES["Jira"].table, **shapes.BY_KEY).rows.deadline, 30)


def test_the_command_reads_visits(read):
    table = LOG.assign(years=(LOG["at"] - shapes.DAY0).dt.days / 7.3)[["id", "years", "state"]]
    history = history_of(read(table.to_csv(index=False), id_column="id", labels="state", log="visits"))
    assert (history.timing, history.shown_roles["years"], len(history.rows.time)) == ("visits", "time", len(table))


def test_activities_on_one_row_each_have_waits_between_them():
    table = shapes.activities(wait=0.25).rename(columns={"start": "start_timestamp", "complete": "time:timestamp"})
    history = as_history(table, **BY_STATE)
    new, work = shapes.NEW[0], shapes.WORK[0]
    assert paths(history)[0] == [
        (state, BORN[0] + after)
        for state, after in (("new", 0), ("new complete", new - 0.25), ("work", new), ("work complete", new + work))
    ]
    assert history.has_ended.tolist() == [path[-1][0] is not None for path in shapes.ACTIVE]


def test_a_completion_may_come_in_a_later_file():
    table = shapes.lifecycle("lifecycle", "start", "complete")
    early = table["at"] <= day([60])[0]
    history = as_history(table[early], labels="state", id="id").extend(table[~early], until=BY_STATE["until"])
    assert paths(history) == shapes.ACTIVE


def test_a_reopening_in_an_update_spoils_no_other_row():
    table = LOG.drop(columns="old")
    later = pd.DataFrame({"id": [IDS[0], IDS[-1]], "state": "work", "at": day([TODAY + 1] * 2)})
    history = as_history(table, **BY_STATE).extend(later)
    assert (history.has_ended[0], paths(history)[-1][-2][0], len(history.labelling.final)) == (False, "work", 2)


@pytest.mark.parametrize("name", RENEWALS)
def test_each_life_of_a_machine_counts(read, name):
    table, asked = RENEWALS[name]
    for history in (as_history(table, **asked), history_of(read(table.to_csv(index=False), **as_options(asked)))):
        lengths = np.array([path[-1][1] - path[0][1] for path in paths(history)])
        assert sorted(lengths[history.has_ended]) == sorted(GAPS.ravel())
        assert np.array(history.ids)[~history.has_ended].tolist() == list("abcdef")
        assert lengths[~history.has_ended].tolist() == (120 - GAPS.sum(axis=1)).tolist()
        assert not history.rows.entry.any()


def test_a_flag_on_every_row_at_uneven_times_is_in_doubt():
    with pytest.raises(TassError, match="log of failures") as refusal:
        as_history(FAILURE_LOG.assign(event=1), **BY_EVENT)
    assert advised_arguments(refusal.value) == {"roles": {"event": "renewed"}}


def test_snapshots_of_machines_that_fail_again_and_again():
    days = pd.DataFrame({"id": np.repeat(list("acdef"), 121), "day": np.tile(np.arange(121), 5)})
    table = days.merge(FAILURES.rename(columns={"stop": "day"}), how="left").fillna(0)
    history = as_history(table.assign(heat=np.sin(table.index)), **BY_EVENT)
    assert sorted(history.rows.watched[history.has_ended]) == sorted(np.delete(GAPS, 1, axis=0).ravel())


@pytest.mark.parametrize("asked", [{"labels": "state"}, {"ended": "event"}])
def test_resampling_loses_no_ending(read, asked):
    table = shapes.DAILY.assign(state=np.where(shapes.DAILY.event, "dead", "alive"))
    table = table.drop(columns="event" if "labels" in asked else "state")[table.id.isin(IDS[:30])]
    history = history_of(read(table.to_csv(index=False), id_column="id", resample="3D", **asked))
    assert history.has_ended.tolist() == DIED[:30].tolist()


def test_a_series_takes_roles_and_a_filter_too(read):
    table = shapes.DAILY.assign(noise=np.cos(shapes.DAILY.index))
    reading = read(table.to_csv(index=False), where="id=u2", role=["noise=ignore", "event=ignore"])
    assert reading.series.tolist() == table.heat[table.id == "U2"].tolist()
    assert reading.roles == {"date": "time", "id": "ignore", "heat": "value", "event": "ignore", "noise": "ignore"}
    history = as_history(table, where={"id": "U2"}, roles={"noise": "exog", "event": "ignore"})
    assert (history.channels, history.exog_names) == (("heat",), ("noise",))


@pytest.mark.parametrize(
    ("roles", "first"),
    [({"a": "time"}, ("new", 0)), ({"b": "stop"}, ("work", 8)), ({"a": "time", "n": "duration"}, ("new", 0))],
)
def test_a_lone_log_takes_its_layout_from_the_roles(roles, first):
    table = pd.DataFrame({"s": ["new", "work"] * 4, "b": np.cumsum([8, 3, 9, 4, 7, 2, 8, 5])})
    table = table.assign(a=table.b.shift(fill_value=0), n=table.b.diff().fillna(8))
    history = as_history(table, roles=dict.fromkeys("abn", "ignore") | roles | {"s": "state"})
    (path,) = paths(history)
    assert (first in path, ("new", 11) in path, history.timing) == (True, True, "exact")


def test_the_docs_list_every_role():
    page = (ROOT / "docs" / "files.md").read_text()
    assert [role for role in ROLES if f"`{role}`" not in page] == []


def test_records_without_ids_are_updated_only_by_the_whole_table_or_by_its_index():
    table, asked = SHAPES["no ids"][:2]
    history = as_history(table[:-2], **asked)
    assert paths(history.extend(table[-2:])) == paths(history.extend(table)) == shapes.lives()
    with pytest.raises(TassError, match="no ids but their rows' numbers"):
        history.extend(table[-2:].reset_index(drop=True))


def test_a_replay_takes_only_the_rows_that_the_model_reads():
    table, asked = SHAPES["Jira's changelog"][:2]
    history, later = as_history(table[table.id != "U39"], **asked), table[table.id == "U39"]
    assert history.continued(later[later.field == "status"])[2].tolist() == list(range(len(later) // 2))
    with pytest.raises(TassError, match="pass only those"):
        history.continued(later)


def test_a_replay_of_renewals_answers_in_the_order_of_its_rows():
    table, asked = RENEWALS["a log with installations"]
    later = pd.DataFrame({"id": list("bab"), "date": day([130, 125, 140]), "event": [0, 0, 0]})
    longer, record, row = as_history(table, **asked).continued(later)
    assert ([longer.ids[k] for k in record], row.tolist()) == (list("bab"), [1, 1, 2])


@pytest.mark.parametrize(("origin", "unit"), [("1899-12-30", "1D"), ("1970-01-01", "1s")])
def test_a_tickets_dates_may_be_written_as_numbers(read, origin, unit):
    dates = shapes.TICKETS.set_index("Issue key")
    text = ((dates - pd.Timestamp(origin)) / pd.Timedelta(unit)).to_csv()
    assert paths(history_of(read(text, **as_options(shapes.BY_KEY)))) == shapes.DATED


def test_a_model_of_a_log_reads_a_new_record_that_has_no_times_as_steps():
    history = as_history(LOG.drop(columns="old"), **BY_STATE)
    fresh = history.like(pd.DataFrame({"id": "x", "state": ["new", "new", "work"]}))
    assert paths(fresh) == [[("new", 0), ("work", 2), (None, 2)]]
