"""Logs, visits and fleets keep their real times, and know up to when each record was watched."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tass_jax import TassError
from tass_jax._data.history import as_history
from tests.histories import path_of, prepared, saved_again

MONDAY, NAN = pd.Timestamp("2024-01-01"), np.nan


def at(*days):
    return MONDAY + pd.to_timedelta(days, "D")


def desk():
    """Three cases that closed, and two that are open. One has a tie, a repeat and a spell of 20 seconds."""
    rows = [
        ("a", 0, "new", 5, "Ann", 1.0), ("a", 2.5, "work", 5, "Bob", NAN), ("a", 2.5, "wait", 5, "Bob", 2.0),
        ("a", 4, "wait", 5, None, 3.0), ("a", 6, "work", 5, "Ann", NAN), ("a", 6 + 20 / 86400, "done", 5, "Ann", NAN),
        ("b", 1, "new", 7, "Ann", 4.0), ("b", 3, "work", 7, "ann ", 5.0), ("b", 9, "done", 7, "Bob", NAN),
        ("c", 2, "new", NAN, "Bob", 1.0), ("c", 5, "wait", NAN, "Bob", 1.0), ("c", 12, "done", NAN, "Ann", 2.0),
        ("d", 7.25, "new", 9, "Ann", 6.0), ("d", 8, "work", 9, "Ann", 7.0),
        ("e", 10, "new", 4, "Bob", 8.0),
    ]  # fmt: skip
    table = pd.DataFrame(rows, columns=["case", "time", "state", "amount", "clerk", "load"])
    return table.assign(time=at(*table["time"]).round("s"))


def read(table, **options):
    return as_history(table, **{"labels": "state", "id": "case", "step": "1D"} | options)


def names(history, record):
    return history.labelling.decode(history.records[record].labels).tolist()


def test_a_log_keeps_its_rows_at_their_times():
    history = read(table := desk())
    rows = history.end_to_end()
    assert (history.timing, history.shares_time, len(rows.time)) == ("exact", True, 15)
    assert history.labelling.decode(rows.labels).tolist() == table["state"].tolist()
    assert_allclose(rows.time[:6], [0, 2.5, 2.5, 4, 6, 6 + 20 / 86400])
    assert_array_equal(rows.origin, [0, 1, 2, 7.25, 10])
    assert history.times(rows.record, rows.time).tolist() == table["time"].tolist()


def test_columns_are_channels_attributes_or_categories_by_how_they_vary():
    history = read(table := desk())
    rows, (clerk,) = history.end_to_end(), history.categories
    assert (history.channels, history.attribute_names, clerk) == (("load",), ("amount",), ("clerk", ("Ann", "Bob")))
    assert_array_equal(rows.values[:, 0], table["load"])
    assert_array_equal(rows.attributes[:, 0], [5, 7, NAN, 9, 4])
    assert rows.categories[:9, 0].tolist() == [0, 1, 1, -1, 0, 0, 0, 0, 1]
    later = history.extend(table[-1:].assign(time=at(13), clerk="Cy"))
    assert (later.end_to_end().categories[-1, 0], "'Cy'" in later.notes[-1]) == (-1, True)


@pytest.mark.parametrize(("until", "today"), [(None, 12), ("2024-01-21", 20)])
def test_open_cases_are_watched_until_one_today(until, today):
    history = read(desk(), until=until)
    rows = history.end_to_end()
    assert history.has_ended.tolist() == [True] * 3 + [False] * 2
    assert_allclose(rows.watched, [6 + 20 / 86400, 8, 10, today - 7.25, today - 10])
    assert_allclose(rows.origin + rows.now, today)
    assert_array_equal(rows.entry, 0)
    assert not rows.withdrawn.any()


def test_ended_adds_a_final_regime_to_the_labels():
    table = desk().assign(closed=lambda table: table["case"].isin(["a", "b", "e"]))
    history = read(table, ended="closed", until=at(14)[0])
    assert (history.labelling.names[-1], history.labelling.final) == ("ended", (4,))
    assert (names(history, 1), names(history, 4)) == (["new", "work", "done", "ended"], ["new", "ended"])
    assert history.records[1].time.tolist() == [0, 2, 8, 8]
    assert_allclose(history.end_to_end().watched[2:], [12, 6.75, 0])
    assert history.extend(table) is history
    assert history.extend(table[-2:-1].assign(time=at(15), closed=True)).has_ended.tolist() == [
        True,
        True,
        False,
        True,
        True,
    ]


@pytest.mark.parametrize("ended", [True, "closed"])
def test_no_row_of_a_replay_is_an_ending(ended):
    table = desk().assign(closed=True) if ended == "closed" else desk()
    history = read(table[:9], ended=ended)
    later = pd.concat([table[9:], table[-1:], table[-1:].assign(state="never seen")]).iloc[[3, 0, 1, 5, 6, 2, 4, 7]]
    longer, record, row = history.continued(later)
    assert (longer.ids, longer.has_ended.tolist()) == (tuple("abdce"), [True, True, False, False, False])
    assert (record.tolist(), row.tolist()) == ([2, 3, 3, 4, 4, 3, 2, 4], [0, 0, 1, 0, 1, 2, 1, 2])
    assert names(longer, 4) == ["new", "new", None]
    with pytest.raises(TassError, match="must come after the record 'b'"):
        history.continued(table[7:8])


def test_a_reopened_case_is_kept_and_open():
    history = read(table := desk())
    reopened = history.extend(table[8:9].assign(time=at(13), state="work"))
    assert (reopened.labelling, names(reopened, 1)[-2:]) == (history.labelling, ["done", "work"])
    assert reopened.has_ended.tolist() == [True, False, True, False, False]
    assert_allclose(reopened.end_to_end().watched[3:], [5.75, 3])


def test_a_late_row_that_contradicts_the_log_is_refused_unless_it_revises():
    history, wrong = read(desk()), desk()[7:8].assign(time=at(5), state="wait")
    with pytest.raises(TassError, match=r"disagree with those held at 2024-01-06 in the record 'b'.*revise=True"):
        history.extend(wrong)
    assert names(history.extend(wrong, revise=True), 1) == ["new", "work", "wait"]


def test_the_history_as_it_stood_is_the_one_that_was_read_then():
    table = desk().drop(columns=["amount", "clerk"])
    history, cut = read(table), at(9.5)[0]
    then = read(table[table["time"] <= cut], until=cut, final="done", keep=["wait"])
    assert history.until(cut).holds_the_same(then.relabelled(history.labelling))
    assert history.until(9.5).holds_the_same(history.until("2024-01-10 12:00"))
    assert history.select([3, 1]).end_to_end().watched.tolist() == [4.75, 8]


def test_a_log_on_steps_has_the_state_that_held_at_each():
    history = read(desk())
    assert path_of(history, 0) == ["new"] * 3 + ["wait"] * 3 + ["work", "done"]
    assert path_of(history, 3) == ["work"] * 5
    assert_array_equal(history.on_steps().records[0].values[:, 0], [1, NAN, NAN, 2, 3, NAN, NAN, NAN])
    assert history.step_of(np.zeros(6, int), np.arange(6)).tolist() == [0, 3, 3, 4, 6, 7]


def test_the_span_of_a_log_costs_nothing_until_its_steps_are_asked_for():
    times = at(*np.cumsum([0, *np.random.default_rng(0).gamma(9, 40, 40)])).round("s")
    history = as_history(None, labels=pd.Series(np.resize(["on", "off"], 41), times), step="1s")
    rows = history.end_to_end()
    assert rows.time.tolist() == (times - times[0]).total_seconds().tolist()
    assert saved_again(history).holds_the_same(history)
    with pytest.raises(TassError, match=r"over the limit.*longer step="):
        history.on_steps()


def clinic():
    rows = [
        (k, t + k / 10 * (t > 0), s)
        for k in range(4)
        for t, s in [(0, "well"), (1.02, "well"), (2.31, "ill"), (4.4, "dead")]
    ]
    return pd.DataFrame(rows[:-1], columns=["id", "years", "state"]).set_index("years")


def test_visits_know_nothing_between_their_rows():
    history = as_history(clinic(), labels="state", id="id", log="visits", final="dead", step=0.5)
    assert (history.timing, history.shares_time, history.timeline.span(5)) == ("visits", False, "2.5 years")
    assert_allclose(history.end_to_end().watched, [8.8, 9, 9.2, 5.22])
    assert path_of(history) == ["well", None, None, "well", None, "ill", None, None, None, "dead"]
    assert_allclose(history.times([0, 3], [1.5, 20]), [0.75, 10])
    assert_allclose([history.steps_after(0, 0, 2), history.steps_after(0, 0, "6M")], [[4], [1]])


def test_order_may_list_the_routes():
    routes = {"well": ["ill", "dead"], "ill": ["well", "dead"]}
    history, settings, _ = prepared(
        series=clinic(), labels="state", id="id", log="visits", order=routes, regularity="memoryless"
    )
    told = history.labelling
    assert {(told.names[i], told.names[j]) for i, j in told.routes} == {(a, b) for a in routes for b in routes[a]}
    assert (told.final, settings.order, settings.regularity) == ((2,), "free", "memoryless")
    assert saved_again(history).labelling == told
    with pytest.raises(TassError, match=r"from 'well' to 'ill' at 2\.31 in the record 0, which order does not allow"):
        as_history(clinic(), labels="state", id="id", order={"well": "dead", "ill": "dead"})


def snapshots():
    """Units that failed, that were withdrawn a month ago, that missed two days, and that were seen today."""
    spans = {"f1": (0, 20), "f2": (5, 49), "gone": (3, 19), "quiet": (10, 47), "new": (40, 49)}
    table = pd.concat(pd.DataFrame({"unit": name, "day": at(*range(a, b + 1))}) for name, (a, b) in spans.items())
    return table.assign(heat=np.sin(np.arange(len(table))), failed=table["unit"].str.startswith("f")).set_index("day")


def test_snapshots_that_stop_long_before_today_were_withdrawn():
    history = as_history(snapshots(), id="unit", ended="failed", until=at(55)[0])
    rows = history.end_to_end()
    assert (history.timing, rows.time.dtype.kind) == ("steps", "i")
    assert rows.withdrawn.tolist() == [False, False, True, False, False]
    assert (rows.watched[2:].tolist(), rows.now[2:].tolist()) == ([16, 37, 9], [52, 45, 15])
    back = history.extend(pd.DataFrame({"unit": "gone", "heat": 0.5, "failed": False}, at(50)))
    assert not back.end_to_end().withdrawn.any()
    assert history.until(at(21)[0]).end_to_end().withdrawn.tolist() == [False] * 4


def lives(firsts, lasts, name, failed=True):
    times = pd.Index(np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)]), name=name)
    count = np.subtract(lasts, firsts) + 1
    return pd.DataFrame(
        {"id": np.repeat(np.arange(len(count)), count), "failed": np.repeat(np.resize(failed, len(count)), count)},
        times,
    )


def test_an_axis_of_ages_gives_each_records_entry_and_a_calendar_does_not():
    rng = np.random.default_rng(0)
    firsts, spread = rng.integers(1, 30, 30), rng.integers(-3, 4, 30)
    aged = as_history(lives(firsts, 40 + spread, "t"), id="id", ended="failed")
    assert (aged.end_to_end().entry.tolist(), aged.shares_time) == ((firsts - 1).tolist(), False)
    assert aged.like(lives([12], [15], "t", False)).end_to_end().entry.tolist() == [11]
    dated = as_history(
        lives(firsts, np.minimum(firsts + 20 + spread, 40), "t", firsts + 20 + spread < 40), id="id", ended="failed"
    )
    assert (dated.end_to_end().entry.any(), dated.shares_time) == (False, True)
    unknown = as_history(lives(firsts, 40 + spread, "t"), id="id", ended="failed", from_start=False)
    assert np.isnan(unknown.end_to_end().entry).all()


def fleet_at(times, **options):
    """Two records of 30 rows, of which the second begins at the eighth time."""
    table = pd.DataFrame({"id": np.repeat([0, 1], 30), "x": np.sin(np.arange(60))}, times[:30].append(times[7:37]))
    return as_history(table, id="id", **options)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("freq", ["D", "B", "W", "MS", "ME", "QS", "7h"])
def test_times_of_whole_steps_are_those_of_pandas(freq, zone):
    times = pd.date_range("2021-03-01", periods=60, freq=freq, tz=zone)
    history = fleet_at(times)
    assert history.times(1, np.arange(-7, 53)).tolist() == times.tolist()
    assert history.records[1].timeline.index.tolist() == times[7:37].tolist()
    halfway = history.times(0, np.arange(59) + 0.5)
    assert ((times[:-1] < halfway) & (halfway < times[1:])).all()
    assert_allclose(history.timeline.position(halfway), np.arange(59) + 0.5)


def test_a_duration_spans_the_steps_that_the_calendar_gives_it():
    months, weekdays = (fleet_at(pd.date_range("2021-01-01", periods=40, freq=freq)) for freq in ("MS", "B"))
    assert_allclose(months.steps_after(0, [0, 1, 1.5], "14D"), [14 / 31, 0.5, 0.5])
    assert_allclose(months.steps_after([0, 1], 0, "1Y"), 12)
    assert_allclose(weekdays.steps_after(0, [0, 1, 0], pd.Timedelta("3D")), [1, 3, 1])  # from a Friday, and a Monday
    assert_allclose(weekdays.steps_after(0, [0.25, 3], "7D"), 5)
    assert_allclose(weekdays.phase("week", 0, [0.5, 1.25]), [4.5 / 7, 0.25 / 7])
    assert_allclose(read(desk()).phase("day", [3, 3], [0, 0.5]), [0.25, 0.75])
    assert read(desk()).times(0, [np.inf, NAN, 1]).isna().tolist() == [True, True, False]
    with pytest.raises(TassError, match="not a length of time"):
        months.steps_after(0, 0, 3)


@pytest.mark.parametrize(("freq", "shift"), [("W", "3D"), ("MS", "14D"), ("B", "5h")])
def test_records_may_be_out_of_phase(freq, shift):
    times = pd.date_range("2021-01-01", periods=40, freq=freq)
    table = pd.DataFrame(
        {"id": np.repeat([0, 1], 30), "x": np.sin(np.arange(60))}, times[:30].append(times[:30] + pd.Timedelta(shift))
    )
    history = as_history(table[:-3], id="id").extend(table[-3:])
    assert history.times(1, np.arange(40)).tolist() == (times + pd.Timedelta(shift)).tolist()
    assert history.records[1].timeline.index.tolist() == table.index[30:].tolist()


def test_ids_are_merged_across_spellings_but_not_across_leading_zeros():
    table = lives([1] * 5, [6, 5, 7, 4, 8], "cycle")
    table["id"] = np.array(["P 1", "7", "07", "a0B5e00000AbCdE", "a0B5e00000AbCde"], object)[table["id"]]
    table.iloc[2, 0] = "p\xa01"
    history = as_history(table, id="id", ended="failed")
    assert history.ids == ("P 1", "7", "07", "a0B5e00000AbCdE", "a0B5e00000AbCde")
    assert history.end_to_end().lengths.tolist() == [7, 6, 8, 5, 9]


ROWS = st.lists(
    st.tuples(st.integers(0, 3), st.sampled_from([0, 0, 0.25, 1, 3.5]), st.sampled_from(["new", "work", "wait", None])),
    max_size=25,
)


@settings(max_examples=60)
@given(ROWS, st.integers(0, 25), st.booleans())
def test_any_log_is_the_same_in_two_parts_saved_or_on_steps(drawn, cut, overlap):
    first = desk()[["case", "time", "state"]]
    cases, gaps, states = zip(*[(0, 1, "work"), *drawn], strict=True)
    more = pd.DataFrame(
        {"case": np.array(list("defg"))[list(cases)], "time": at(*(12 + np.cumsum(gaps))), "state": states}
    )
    table, told = pd.concat([first, more], ignore_index=True), {"final": "done", "keep": ["wait"]}
    while cut + 1 < len(more) and more["time"][cut] == more["time"][cut + 1]:  # a row that ties could be one sent again
        cut += 1
    whole, part = read(table, **told), read(table[: len(first) + cut + 1], **told)
    assert saved_again(part).extend(table[0 if overlap else len(first) + cut + 1 :]).holds_the_same(whole)
    for k, (_, own) in enumerate(table.groupby("case", sort=False)):
        last = (
            own["time"].max()
            if own["state"].iloc[-1] == "done"
            else max(own["time"].max().ceil("D"), table["time"].max().floor("D"))
        )
        days = pd.date_range(own["time"].min().ceil("D"), last.ceil("D"))
        held = [own["state"][own["time"] <= day].iloc[-1] for day in days]
        assert path_of(whole, k) == [None if pd.isna(state) else state for state in held]
