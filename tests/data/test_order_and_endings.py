import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tass_jax import TassError
from tass_jax._data.history import as_history
from tests.histories import prepared, saved_again


def spells(*names, length=6):
    return np.repeat(np.array(names, object), length)


def labelled(labels, **options):
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(labels)), "state": labels})
    return as_history(frame, labels="state", **options)


def panel(paths, length=4):
    frame = pd.concat(pd.DataFrame({"case": k, "state": spells(*path, length=length)}) for k, path in enumerate(paths))
    return frame.reset_index(drop=True).assign(x=np.random.default_rng(0).normal(size=len(frame)))


def fleet(lengths=(5, 7, 6), **columns):
    unit = np.repeat(np.arange(len(lengths)), lengths)
    return pd.DataFrame({"unit": unit, "x": np.random.default_rng(1).normal(size=len(unit)), **columns})


CASES = [["new", "review", "won"]] * 4 + [["new", "review", "lost"]] * 3 + [["new", "review"], ["new"]]


@pytest.mark.parametrize("size", [3, 8, 9, 32])
def test_a_cycle_of_any_size_is_found_through_a_stray_change(size):
    cycle = [0, *(1 + np.random.default_rng(size).permutation(size - 1)).tolist()]
    history = labelled(spells(*cycle * 5, *cycle[:1], *cycle[2:], *cycle * 2))
    assert (history.labelling.order, list(history.labelling.names)) == ("cycle", cycle)
    assert not history.notes


def test_cells_with_the_wrong_label_leave_a_cycle_a_cycle():
    labels = spells(*"acb" * 8, length=12)
    labels[5::36][:6] = "b"
    assert labelled(labels).labelling.names == tuple("acb")


def test_two_regimes_are_a_cycle_unless_asked_otherwise():
    assert labelled(spells(*"ab" * 4)).labelling.order == "cycle"
    assert labelled(spells(*"ab" * 4), order="free").labelling.order == "free"


def test_gaps_that_may_hide_a_spell_do_not_break_a_cycle():
    labels = spells(*"abc" * 12)
    labels[(labels == "b") & (np.arange(len(labels)) > 80)] = None
    assert labelled(labels).labelling.order == "cycle"


def test_a_stage_that_is_often_skipped_gives_a_free_order_with_a_way_back():
    labels = spells(*"abcabcac" * 8)
    history = labelled(labels)
    assert history.labelling.order == "free"
    assert "8 of the 63 changes" in history.notes[0]
    assert 'give order="cycle"' in history.notes[0]
    forced = labelled(labels, order="cycle")
    assert forced.labelling.order == "cycle"
    assert 'order="free"' in forced.cautions[0]


def test_a_cycle_is_refused_for_labels_that_keep_to_none():
    labels = spells(*["low", "normal", "high", "normal"] * 6)
    assert 'too many for order="cycle"' in labelled(labels).notes[0]
    with pytest.raises(TassError, match=r"no one cycle.*at position 18\. Give order=\"free\""):
        labelled(labels, order="cycle")


def test_final_regimes_are_found_and_reach_the_settings():
    history, settings, _ = prepared(series=panel(CASES), labels="state", id="case")
    assert history.labelling.names == ("new", "review", "lost", "won")
    assert (settings.order, settings.final, settings.from_start) == ("free", (2, 3), True)
    assert history.has_ended.tolist() == [True] * 7 + [False] * 2
    assert not prepared(series=panel(CASES), labels="state", id="case", from_start=False)[1].from_start
    assert as_history(panel(CASES), labels="state", id="case", final=[]).labelling.final == ()


@pytest.mark.parametrize("paths", [["ababababc"], ["ababab"] * 6 + ["ababc"], ["abab", "baba", "abab", "aba"]])
def test_a_label_that_happens_to_be_last_is_not_final(paths):
    assert as_history(panel(paths), labels="state", id="case").labelling.final == ()


def test_a_record_may_leave_a_final_regime():
    frame = panel([*CASES, ["new", "won", "review"]])
    assert as_history(frame, labels="state", id="case", final=["won", "lost"]).has_ended[-3:].tolist() == [False] * 3
    with pytest.raises(TassError, match="final names 'gone', which no row has"):
        as_history(frame, labels="state", id="case", final="gone")
    history = as_history(panel(CASES), labels="state", id="case")
    reopened = history.extend(pd.DataFrame({"case": [0], "x": [1.0], "state": ["new"]}))
    assert (reopened.labelling.final, reopened.has_ended[:2].tolist()) == ((2, 3), [False, True])
    assert len(history.extend(pd.DataFrame({"case": [0], "x": [1.0], "state": ["won"]})).on_steps().records[0]) == 13


def test_one_change_is_enough_for_records_that_are_born():
    frame = panel(["ab", "ba", "ab"])
    with pytest.raises(TassError, match="from_start=True"):
        as_history(frame, labels="state", id="case")
    assert as_history(frame, labels="state", id="case", from_start=True).from_start


@pytest.mark.parametrize(("until", "open_steps"), [(None, 7), ("2020-02-01", 18)])
def test_only_the_open_cases_of_a_log_are_held(until, open_steps):
    rows = [(k, "2020-01-01", "new") for k in range(3)] + [(k, f"2020-01-{11 + 5 * k}", "done") for k in range(3)]
    log = pd.DataFrame([*rows, (3, "2020-01-15", "new")], columns=["case", "time", "state"])
    history = as_history(log.astype({"time": "M8[s]"}), labels="state", id="case", step="1D", until=until)
    assert list(map(len, history.on_steps().records)) == [11, 16, 21, open_steps]


@pytest.mark.parametrize(
    "flags", [np.repeat([True, False, True], [5, 7, 6]), np.isin(np.arange(18), [4, 17]).astype(int)]
)
def test_a_column_says_which_records_ended(flags):
    for column in (flags, np.where(flags, "Yes", "no")):
        history = as_history(fleet(failed=column), id="unit", ended="failed")
        assert history.channels == ("x",)
        assert [r.labels.tolist() for r in history.on_steps().records] == [[0] * 5 + [1], [0] * 7, [0] * 6 + [1]]
        assert np.isnan(history.on_steps().records[0].values[-1]).all()
    later = history.extend(pd.DataFrame({"unit": 1, "x": [0.0, 1.0], "failed": [0, 1]}))
    assert later.on_steps().records[1].labels.tolist() == [0] * 9 + [1]


def test_later_rows_of_lives_are_running_and_those_of_labels_are_unknown():
    history = as_history(fleet(still=3.0), id="unit", ended=True)
    later = fleet((2, 3), still=4.0).assign(unit=lambda frame: frame.unit + 10)
    longer, numbers, positions = history.continued(later)
    assert (numbers.tolist(), positions.tolist()) == ([3, 3, 4, 4, 4], [0, 1, 0, 1, 2])
    assert (
        longer.on_steps().records[4].labels.tolist()
        == history.like(later).on_steps().records[1].labels.tolist()
        == [0, 0, 0]
    )
    with pytest.raises(TassError, match="in the record 0, after the final regime 'ended'"):
        history.extend(fleet((2,)))
    cases = as_history(panel(CASES), labels="state", id="case")
    assert cases.continued(pd.DataFrame({"case": [99], "x": [0.0]}))[0].on_steps().records[-1].labels.tolist() == [-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ended": "early"}, "'early' says that the record ended in row 3 .the record '0'"),
        ({"ended": "never"}, "No record has ended"),
        ({"ended": "x"}, "true or false"),
        ({"ended": "gone"}, "ended names 'gone'"),
        ({"ended": True, "above": 1}, "Give one of them"),
        ({"ended": True, "order": "cycle"}, "Leave out order"),
        ({"final": "a"}, "there are none"),
        ({"order": "any"}, "order must be"),
        ({"order": "free", "method": "ctl2"}, "CTL2"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(TassError, match=words):
        tass.fit(fleet(early=np.arange(18) == 2, never=0), id="unit", **options)


def test_below_counts_the_level_itself_as_not_below():
    history = as_history([19, 20, 21, 19.9, np.nan, 25], below=20)
    assert history.labelling.names == ("below 20", "not below")
    assert history.extend([20, 3]).on_steps().records[0].labels.tolist() == [0, 1, 1, 0, -1, 1, 1, 0]


def test_the_order_is_saved():
    history = as_history(panel(CASES), labels="state", id="case")
    again = saved_again(history)
    assert (again.labelling, again.from_start) == (history.labelling, True)


def test_a_first_part_is_understood_without_the_rest():
    history = labelled(spells(*"acb" * 4, *"abacbcab" * 4))
    early = history.understood_from(history.head(72))
    assert (history.labelling.order, early.labelling.order, early.labelling.names) == ("free", "cycle", tuple("acb"))
    assert (
        early.labelling.decode(early.on_steps().records[0].labels)
        == history.labelling.decode(history.on_steps().records[0].labels)
    ).all()


def test_revised_rows_replace_those_held():
    days = pd.date_range("2021-01-01", periods=36)
    frame = pd.DataFrame({"x": np.sin(np.arange(36.0)), "state": spells(*"ababab")}, days)
    revised = frame.copy()
    revised.iloc[28] = [np.nan, "b"]
    revised.iloc[31, 0] = 9.0
    for data, new, options in (
        (frame, revised, {"labels": "state"}),
        (frame.x, revised.x, {"above": 0, "shortest_spell": 2}),
    ):
        held = as_history(data[:33], **options)
        with pytest.raises(TassError, match="revise=True"):
            held.extend(new[27:])
        assert held.extend(new[27:], revise=True).holds_the_same(as_history(new, **options))
    with pytest.raises(TassError, match="only by their times"):
        held.extend([1.0], revise=True)


def test_a_revised_entry_of_a_log_holds_to_the_end():
    log = pd.Series(list("ababab"), pd.to_datetime("2021-01-01") + pd.to_timedelta([0, 4, 9, 15, 19, 26], "D"))
    held = as_history(None, labels=log, step="1D", until="2021-01-31")
    earlier = pd.Series(["b"], pd.to_datetime(["2021-01-25"]))
    assert held.extend(earlier, revise=True).on_steps().records[0].labels[22:].tolist() == [0, 0] + [1] * 7
