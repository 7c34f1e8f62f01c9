import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tass_jax._data.history import as_history
from tass_jax._errors import TassError
from tests.histories import contents, saved_again

DAYS = pd.date_range("2021-03-01", periods=60, freq="D")
CODES = np.arange(60) // 5 % 3
WORDS = np.array(["dry", "wet", "thaw"], object)[CODES]
NOISE = np.random.default_rng(0).normal(size=(60, 2))
FRAME = pd.DataFrame({"heat": NOISE[:, 0], "flow": NOISE[:, 1], "regime": WORDS}, DAYS)
PANEL = pd.concat([FRAME.assign(id=name) for name in "ab"])
HOURS = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 7, 21, 41, 60, 83], "h")
LOG = pd.Series(["off", "on"] * 3, HOURS)
HOURLY = np.repeat([0, 1, 0, 1, 0, 1], [7, 14, 20, 19, 23, 1])


def same(one, other):
    assert contents(one) == contents(other)


@pytest.mark.parametrize(
    "call",
    [
        {"data": FRAME, "labels": "regime"},
        {"data": FRAME.iloc[::-1].reset_index(), "labels": "regime"},
        {"data": FRAME.set_axis(DAYS.astype(str)).reset_index(), "labels": "regime"},
        {"data": FRAME, "labels": FRAME.regime},
        {"data": FRAME[["heat", "flow"]], "labels": list(WORDS)},
        {"data": FRAME[["heat", "flow"]], "labels": FRAME.regime[::-1].astype("category")},
        {"data": FRAME[["heat", "flow"]], "labels": FRAME.regime[::5], "until": DAYS[-1]},
        {"data": FRAME.assign(flat=1.0, empty=np.nan, twin=FRAME.heat * 1.8 + 32), "labels": "regime"},
    ],
)
def test_labels_come_in_the_order_of_the_cycle_however_they_are_given(call):
    history = as_history(**call)
    (record,) = history.on_steps().records
    assert (history.labelling.names, history.channels) == (("dry", "wet", "thaw"), ("heat", "flow"))
    assert_array_equal(record.labels, CODES)
    assert_array_equal(record.values, NOISE)
    assert record.timeline.index.tolist() == DAYS.tolist()
    again = saved_again(history)
    assert (contents(again), again.labelling) == (contents(history), history.labelling)


def test_labels_are_plain_values_and_empty_ones_are_unknown():
    for labels, names in [([0.0, 1.0, np.nan, 0.0], (0, 1)), ([True, False, None, True], (False, True))]:
        history = as_history(None, labels=pd.Series(labels))
        assert repr(history.labelling.names) == repr(names)
        assert history.on_steps().records[0].labels[2] == -1
        assert history.on_steps().records[0].values.shape == (4, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"data": FRAME.heat, "labels": ["a"] * 60}, "one label only"),
        ({"data": FRAME[:9], "labels": "regime"}, "no complete spell"),
        ({"data": FRAME.heat, "labels": WORDS[:50]}, "do not line up"),
        ({"data": FRAME.heat, "labels": FRAME.regime.shift(6, "h")}, "do not line up"),
        ({"data": FRAME.heat, "labels": FRAME.regime.shift(600, "D")}, "do not line up"),
        ({"data": FRAME[["heat", "flow"]], "labels": "flow"}, "60 distinct"),
        ({"data": FRAME, "labels": "regime", "above": 0}, "one of them"),
        ({"data": FRAME, "labels": "state"}, "no column 'state'"),
        ({"data": FRAME}, "labels='regime'.*id='regime'"),
        ({"data": FRAME.heat, "above": 9}, "one label only"),
        ({"data": PANEL, "labels": "regime"}, "id='id'.*fit_batch"),
        ({"data": FRAME, "labels": "regime", "id": "site"}, "no column or index level"),
        ({"data": pd.concat([PANEL, FRAME[::7].assign(id="c")]), "labels": "regime", "id": "id"}, "same step"),
        ({"data": None, "labels": LOG, "until": "2020-01-02"}, "before the last"),
        ({"data": None, "labels": LOG, "step": "soon"}, "not a length of time"),
    ],
)
def test_bad_calls_are_refused_by_name(call, message):
    with pytest.raises(TassError, match=message):
        as_history(**call)


def test_labels_may_come_with_the_rows_apart_or_later():
    whole, start = as_history(FRAME, labels="regime"), as_history(FRAME[:40], labels="regime")
    bare = FRAME[40:].drop(columns="regime")
    same(start.extend(FRAME[35:]), whole)
    same(start.extend(bare, labels=WORDS[40:]), whole)
    same(start.extend(bare).extend(None, labels=FRAME.regime[38:]), whole)
    same(start.extend(bare[:5]).extend(bare[5:], labels=FRAME.regime), whole)
    same(start.extend(FRAME.iloc[40]).extend(NOISE[41], labels=WORDS[41]), whole.head(42))
    assert (start.extend(bare).on_steps().records[0].labels[40:] == -1).all()
    for new, message in [
        (FRAME[40:].assign(regime="fog"), "'fog' is new"),
        (FRAME[40:].drop(columns="flow"), "no column 'flow'"),
        (FRAME[30:].assign(regime="wet"), "disagree"),
    ]:
        with pytest.raises(TassError, match=message):
            start.extend(new)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from([-1.0, 1.0, np.nan]), min_size=1, max_size=30), st.integers(1, 4), st.integers(0, 30))
def test_a_threshold_is_causal(tail, spell, cut):
    values = [-1.0] * 4 + [1.0] * 4 + [-1.0] * 4 + tail
    expected, state, run = [], 0, 0
    for value in values:
        if not np.isnan(value):
            run = run + 1 if (value > 0) != state else 0
            state, run = (1 - state, 0) if run == spell else (state, run)
        expected.append(-1 if np.isnan(value) else state)
    grown = as_history(values[: 12 + cut], above=0, shortest_spell=spell).extend(values[12 + cut :])
    assert_array_equal(grown.on_steps().records[0].labels, expected)
    assert grown.labelling.names == ("not above 0", "above 0")


def test_flicker_is_named_and_the_advice_cures_it():
    values = np.sin(np.arange(800) / 8) + np.random.default_rng(1).normal(0, 0.3, 800)
    (caution,) = as_history(values, above=0).cautions
    spell = int(caution.partition("shortest_spell=")[2].split()[0])
    assert not as_history(values, above=0, shortest_spell=spell).cautions


@pytest.mark.parametrize(
    "states",
    [
        LOG,
        LOG[::-1].reset_index(),
        LOG.asfreq("h").ffill(),
        LOG.tz_localize("Europe/Paris"),
        LOG.set_axis(HOURS - HOURS[0]),
        LOG.set_axis([0, 7, 21, 41, 60, 83]),
    ],
)
def test_a_log_is_the_column_of_states_that_it_stands_for(states):
    assert_array_equal(as_history(None, labels=states).on_steps().records[0].labels, HOURLY)


def test_logs_and_intervals_take_a_step_an_end_and_more_rows():
    whole = as_history(None, labels=LOG)
    assert "in steps of 1 hour" in whole.notes[0]
    same(as_history(None, labels=LOG[:4]).extend(LOG[4:5]).extend(None, labels=LOG), whole)
    assert len(as_history(None, labels=LOG, step="30min", until="2020-01-05").on_steps().records[0]) == 193
    now = as_history(None, labels=LOG, step="D", until="now").on_steps().records[0].timeline.index[-1]
    assert pd.Timedelta(0) <= pd.Timestamp.now() - now < pd.Timedelta(25, "h")
    table = pd.DataFrame({"start": HOURS[1::2], "end": [*HOURS[2::2], pd.NaT]})
    assert_array_equal(as_history(None, labels=table).on_steps().records[0].labels, HOURLY[7:])
    assert_array_equal(as_history(None, labels=table[:2]).extend(table[2:]).on_steps().records[0].labels, HOURLY[7:])
    values = pd.Series(np.arange(90.0), pd.date_range(HOURS[0], periods=90, freq="h"))
    assert_array_equal(
        as_history(values, labels=table).on_steps().records[0].labels, [-1] * 7 + [*HOURLY[7:]] + [-1] * 6
    )


@pytest.mark.parametrize(("scale", "step"), [(1 / 24, 0.02), (0.001, 0.001), (1e4, 1e4)])
def test_a_log_on_a_numeric_axis_gets_a_round_step(scale, step):
    log = LOG.set_axis(39814 + scale * np.array([0, 7, 21, 41, 60, 83]))
    assert as_history(None, labels=log).on_steps().records[0].timeline.grid.step == step


def test_a_log_to_the_second_gets_a_round_step():
    ragged = LOG.set_axis(HOURS + pd.to_timedelta([3, 11, 47, 5, 29, 13], "s"))
    assert as_history(None, labels=ragged).on_steps().records[0].timeline.unit == "30-minute step"


@pytest.mark.parametrize("panel", [PANEL, PANEL.set_index("id", append=True).swaplevel(), PANEL.reset_index(drop=True)])
def test_a_known_record_goes_on_and_a_new_one_starts(panel):
    start = as_history(panel[:40], labels="regime", id="id")
    later = panel[40:].iloc[np.r_[20:30, 0:20, 30:80]]
    history, records, positions = start.continued(later)
    same(history, as_history(panel, labels="regime", id="id"))
    assert history.ids == ("a", "b")
    assert_array_equal(records, np.repeat([1, 0, 1], [10, 20, 50]))
    assert_array_equal(positions, np.r_[0:10, 40:60, 10:60])
    assert history.select([1]).ids == ("b",)
    fresh = history.like(FRAME[["flow", "heat"]][3:9])
    assert fresh.ids is None
    assert_array_equal(fresh.on_steps().records[0].values, NOISE[3:9])


def test_a_new_record_takes_the_step_of_the_others_whatever_rows_follow():
    start = as_history(PANEL, labels="regime", id="id")
    assert_array_equal(start.continued(FRAME.iloc[[0, 2, 4]].assign(id="c"))[2], [0, 2, 4])


def test_later_rows_must_follow_the_end():
    frame = FRAME.reset_index(drop=True)
    start = as_history(frame[:40], labels="regime")
    for later in (frame[40:], frame[40:].reset_index(drop=True)):
        assert_array_equal(start.continued(later)[2], np.arange(40, 60))
    for later in (frame[39:], frame):
        with pytest.raises(TassError, match="must come after"):
            start.continued(later)
