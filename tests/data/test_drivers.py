import numpy as np
import pandas as pd
import pytest

from tass_jax import TassError
from tass_jax._data.history import as_history
from tests.histories import saved_again

DAYS = pd.date_range("2021-01-01", periods=40)


def table():
    state = np.tile(np.repeat(["on", "off"], 5), 4)
    return pd.DataFrame({"x": np.sin(np.arange(40.0)), "load": np.arange(40.0), "state": state}, DAYS)


def driven(frame, **options):
    return as_history(frame, labels="state", **{"drivers": ["load"]} | options)


def planned():
    frame = table()
    frame.loc[DAYS[30] :, ["x", "state"]] = np.nan
    return frame


def machines():
    frame = pd.concat([table()[:20].assign(id=k, kind=kind) for k, kind in enumerate(["big", "small", "Small "])])
    return driven(frame, id="id", drivers=["load", "kind"])


def plan_of(history, record=0):
    plan = history.on_steps().records[record].plan
    return None if plan is None else plan[:, 0].tolist()


def test_numbers_truth_values_and_categories_become_drivers():
    frame = table().assign(wet=np.arange(40) % 2 == 0, shift=["day", "day", "night", "late"] * 10, site="A")
    history = driven(frame, drivers=["load", "wet", "shift", "site"])
    assert (history.channels, history.driver_names) == (("x",), ("load", "wet", "shift=night", "shift=late"))
    assert history.on_steps().records[0].drivers[:4].tolist() == [
        [0, 1, 0, 0],
        [1, 0, 0, 0],
        [2, 1, 1, 0],
        [3, 0, 0, 1],
    ]
    assert history.notes == ("The driver 'site' is constant, and is left out.",)
    with pytest.raises(TassError, match="'shift' is 'dawn', which is new"):
        history.extend(frame[:1].assign(shift="dawn").reset_index(drop=True))


def test_a_hole_is_refused_but_a_step_with_no_row_carries_on():
    with pytest.raises(TassError, match="'load' is missing at 2021-01-04"):
        driven(table().assign(load=lambda frame: frame.load.where(frame.load != 3)))
    for frame in (table().drop(DAYS[3:5]), table().drop(DAYS[3:5]).asfreq("D")):
        assert driven(frame).on_steps().records[0].drivers[2:6, 0].tolist() == [2, 2, 2, 5]
    lives = as_history(
        table().drop(columns="state").assign(id=np.arange(40) // 20), id="id", ended=True, drivers="load"
    )
    assert lives.on_steps().records[0].drivers[-2:, 0].tolist() == [19, 19]


@pytest.mark.parametrize("columns", [["x", "load", "state"], ["load", "state"]])
def test_last_rows_with_only_drivers_are_the_plan_except_in_a_replay(columns):
    frame = planned()[columns]
    history = driven(frame)
    assert (len(history.on_steps().records[0]), plan_of(history)) == (30, list(range(30, 40)))
    early = driven(frame[:25])
    assert early.extend(frame[25:]).holds_the_same(history)
    assert plan_of(history.like(frame)) == plan_of(history)
    replayed, _, positions = early.continued(frame[25:])
    assert (len(replayed.on_steps().records[0]), plan_of(replayed), positions.tolist()) == (
        40,
        None,
        list(range(25, 40)),
    )
    assert plan_of(history.head(28)) == list(range(28, 40))
    assert plan_of(saved_again(history)) == plan_of(history)


def test_new_rows_use_up_the_plan():
    later = driven(planned()).extend(table()[30:33].drop(columns="load"))
    assert (later.on_steps().records[0].drivers[-1, 0], plan_of(later)) == (32, list(range(33, 40)))
    with pytest.raises(TassError, match="'load' is missing at 2021-01-31"):
        driven(table()[:30]).extend(table()[30:].drop(columns="load"))
    with pytest.raises(TassError, match="plan has no 'load' at 2021-02-02"):
        driven(planned().drop(DAYS[32]))


@pytest.mark.parametrize(
    "plan",
    [
        table()[30:33],
        table()[:33],
        table().load[30:33][::-1],
        table()[30:33].reset_index(),
        pd.DataFrame({"load": [30, 31, 32]}),
        np.arange(30, 33),
        {"load": [30, 31, 32]},
        [[30], [31], [32]],
    ],
)
def test_a_plan_may_come_in_any_form(plan):
    assert plan_of(driven(table()[:30]).given(plan)) == [30, 31, 32]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (table()[32:], "do not follow on: it starts at 2021-02-02, and the step after the last row is at 2021-01-31"),
        (table()[25:].assign(load=1.0), "do not follow on"),
        (table()[:30], "do not follow on"),
        (table()[30:].drop(DAYS[33]), "no row at 2021-02-03"),
        ([1.0, np.nan, 2.0], "no 'load' at 2021-02-01"),
        (table()[30:][["x"]], "no column 'load'"),
        (np.ones((4, 2)), "the columns"),
        ([], "empty|columns"),
    ],
)
def test_a_bad_plan_is_named(plan, words):
    with pytest.raises(TassError, match=words):
        driven(table()[:30]).given(plan)


def test_a_panel_takes_one_plan_or_one_for_each_record():
    history = machines()
    assert history.driver_names == ("load", "kind=big")
    assert [r.plan[:2].tolist() for r in history.given({"load": 5}).on_steps().records] == [
        [[5, 1]] * 2,
        *[[[5, 0]] * 2] * 2,
    ]
    for plan in ({1: {"load": [7, 8]}}, pd.DataFrame({"id": "1", "load": [7, 8]})):
        assert [plan_of(history.given(plan), k) for k in range(3)] == [None, [7, 8], None]
    with pytest.raises(TassError, match="names 9"):
        history.given({9: {"load": [1]}})


def test_the_drivers_of_a_log_hold_from_the_step_after_their_entry():
    log = pd.DataFrame({"state": list("ababa"), "load": [1.0, 2, 3, 4, 5]}, DAYS[[0, 3, 7, 9, 14]])
    history = driven(log[:4], step="1D")
    assert (history.on_steps().records[0].drivers[:, 0].tolist(), plan_of(history)) == (
        [1] * 4 + [2] * 4 + [3] * 2,
        [4],
    )
    assert history.extend(log[4:]).holds_the_same(driven(log, step="1D"))
    assert driven(log, step="1D", until=DAYS[17]).on_steps().records[0].drivers[-4:, 0].tolist() == [4, 5, 5, 5]
