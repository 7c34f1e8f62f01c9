import unicodedata

import numpy as np
import pandas as pd
import pytest

from tass_jax import TassError
from tass_jax._data.history import as_history
from tests.histories import path_of, prepared, saved_again

LENGTHS = [24, 14, 22, 15, 25, 13, 20, 18, 27, 17, 23, 14, 22, 19, 29, 18, 24, 11, 20, 12]


def labels_of(*names):
    return np.repeat(np.resize(np.array(names, object), len(LENGTHS)), LENGTHS)


def frame_of(labels, **columns):
    return pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(labels)), "state": labels, **columns})


def read(labels, **options):
    return as_history(frame_of(labels), labels="state", **options)


def with_cells(labels, rows, cell):
    labels = labels.copy()
    labels[rows] = cell
    return labels


def log_of(lengths, names=("off", "on"), unit="D", start="2020-01-06"):
    times = pd.Timestamp(start) + pd.to_timedelta(np.cumsum([0, *lengths]), unit)
    return pd.Series(np.resize(np.array(names, object), len(times)), times)


@pytest.mark.parametrize(
    "cell",
    ["ARRÊT TOTAL", " arrêt  total", "arrêt\ttotal", "arrêt\r\ntotal", "arrêt total.", "ａｒｒêｔ　ｔｏｔａｌ",
     "arrêt\u00a0total\u200b", unicodedata.normalize("NFD", "arrêt total"), "\x1b[32marrêt total\x1b[0m",
     "<b>arrêt total</b>&nbsp;", "**arrêt total**"],
)  # fmt: skip
def test_one_label_in_several_spellings_is_one_label(cell):
    labels = labels_of("arrêt total", "marche")
    history = read(with_cells(labels, slice(0, 40, 39), cell))
    assert path_of(history) == labels.tolist()
    assert "read as 'arrêt total'" in history.notes[0]
    assert path_of(history.extend(frame_of([cell, "Marche"])))[-2:] == ["arrêt total", "marche"]


@pytest.mark.parametrize(
    ("names", "cell"),
    [(("on", "off"), word) for word in ("unknown", "Unavailable", "I/O Timeout", "n/a", "?", "--", "#N/A", "No Data")]
    + [((0, 1, 2, 3), -1), ((0, 1), -9), ((1, 2, 3), 99), (("0", "1", "2"), "-1"), (("W", "N1"), "Sleep stage ?")],
)
def test_words_for_no_reading_are_unknown(names, cell):
    labels, rows = labels_of(*names), np.r_[30:60, 100:103, 200:230]
    history = read(with_cells(labels, rows, cell))
    assert path_of(history) == with_cells(labels, rows, None).tolist()
    assert repr(cell) in history.notes[0]
    assert path_of(read(labels).extend(frame_of([cell])))[-1] is None
    assert cell in read(with_cells(labels, rows, cell), keep=[cell]).labelling.names


@pytest.mark.parametrize(
    "names",
    [("available", "unavailable", "busy"), (-1, 0, 1), (-1, 1), ("none", "light", "heavy"), ("+", "-"),
     ("idle", "offline", "busy"), ("stage A", "stage B", "stage C"), (0, 50, 99), ("loading", "unloading"),
     ("<b>", "<i>", "<5"), ("a", "a*", "a**")],
)  # fmt: skip
def test_real_states_that_sound_like_no_reading_stay(names):
    assert set(read(labels_of(*names)).labelling.names) == set(names)


def test_a_doubtful_word_is_no_reading_if_it_only_breaks_into_spells():
    history = read(with_cells(labels_of("idle", "busy"), [5, 6, 45, 90, 91], "offline"))
    assert history.labelling.names == ("busy", "idle")
    assert "no reading" in history.notes[0]


def test_a_label_of_one_short_spell_is_unknown_and_can_be_kept():
    labels = with_cells(labels_of("idle", "running"), slice(60, 63), "maintenance")
    history = read(labels)
    assert (history.labelling.names, history.labelling.order) == (("idle", "running"), "cycle")
    assert "'maintenance', first at position 60" in history.notes[0]
    assert "keep=['maintenance'] (--keep maintenance)" in history.notes[0]
    again = saved_again(history)
    assert again.labelling == history.labelling
    assert again.extend(frame_of(labels)) is again
    assert "maintenance" in read(labels, keep="maintenance").labelling.names
    assert prepared(series=frame_of(labels), labels="state", regimes=3)[1].regimes == 3
    assert "overhaul" in read(with_cells(labels_of("idle", "running"), slice(60, 75), "overhaul")).labelling.names


@pytest.mark.parametrize(
    "slip", ["runing", "rnuning", "runninh", "runnning", "running\nsee ticket", "Running\tchecked"]
)
def test_a_mistyped_entry_of_a_log_is_its_label(slip):
    log = log_of(LENGTHS, ("idle", "running"))
    typed = log.where(np.arange(len(log)) != 5, slip)
    history = as_history(None, labels=typed, step="1D")
    assert path_of(history) == path_of(as_history(None, labels=log, step="1D"))
    assert any(f"{slip!r}" in note and "slip for 'running'" in note for note in history.notes)


def test_a_rare_outcome_stays_and_a_mistyped_one_does_not():
    ends = ["approved"] * 6 + ["aproved", "withdrawn"]
    frame = frame_of(np.concatenate([["open"] * 9 + [end] for end in ends]), case=np.repeat(np.arange(8), 10))
    history = as_history(frame, labels="state", id="case")
    assert (history.labelling.names, history.labelling.final) == (("open", "approved", "withdrawn"), (1, 2))
    assert history.has_ended.all()


def test_advice_to_keep_a_word_works():
    labels = labels_of("fine", "missing")
    with pytest.raises(TassError, match=r"keep=\['missing'\]"):
        read(labels)
    assert read(labels, keep=["missing"]).labelling.names == ("fine", "missing")
    assert read(labels_of("g", "G"), keep=["g", "G"]).labelling.names == ("G", "g")
    with pytest.raises(TassError, match="keep names 'gone'"):
        read(labels_of("a", "b"), keep="gone")


STEADY = [25, 5, 27, 4, 24, 6, 26, 5, 23, 5, 28, 4, 25, 5, 24, 6, 26, 5, 27, 5]


@pytest.mark.parametrize(("length", "cause"), [(310, "a break in recording"), (56, "a spell that was not logged")])
def test_a_spell_far_too_long_for_a_log_is_unknown(length, cause):
    log = log_of([*STEADY[:8], length, *STEADY[9:]])
    history, start = as_history(None, labels=log, step="1D"), sum(STEADY[:8])
    assert np.flatnonzero(history.on_steps().records[0].labels < 0).tolist() == list(
        range(start + 1, start + length - 1)
    )
    assert cause in history.notes[-1]
    assert history.extend(log) is history
    assert path_of(as_history(None, labels=log[:8], step="1D").extend(log[8:])) == path_of(history)
    assert None not in path_of(as_history(None, labels=log, step="1D", keep="off"))


def test_ragged_spells_and_weekends_are_no_breaks():
    marked = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        lengths = np.ceil(rng.gamma(shape := [1, 3, 30][seed % 3], 20 / shape, 30))
        marked += None in path_of(as_history(None, labels=log_of(lengths), step="1D"))
    assert marked <= 1
    office = log_of([9, 15, 9, 15, 9, 15, 9, 15, 9, 63] * 4, ("in", "out"), "h", "2020-01-06 08:00")
    assert None not in path_of(as_history(None, labels=office, step="1h"))


LENGTH = np.repeat(LENGTHS, LENGTHS)
AGE = np.concatenate([np.arange(n) for n in LENGTHS])
WAIT = LENGTH - AGE
RUNNING = labels_of(True, False).astype(bool)
NOISE = np.random.default_rng(1).normal(size=len(AGE))


@pytest.mark.parametrize(
    "column",
    [
        WAIT - 1,
        WAIT * 86400.0,
        np.minimum(WAIT, 8) / 8,
        WAIT // 7,
        -np.log(WAIT),
        np.where(RUNNING, WAIT, np.nan),
        np.round(24 * (WAIT - np.repeat(np.random.default_rng(2).random(len(LENGTHS)), LENGTHS))),
        np.round(100 * WAIT / LENGTH),
        AGE / LENGTH,
        LENGTH,
        WAIT <= 5,
        WAIT + RUNNING * np.repeat(np.roll(LENGTHS, -1), LENGTHS),
    ],
)
def test_a_column_worked_out_from_the_future_is_left_out(column):
    frame = frame_of(labels_of("running", "repair"), c=column)
    history = as_history(frame, labels="state")
    assert (history.channels, history.dropped) == (("x",), ("c",))
    assert "future" in history.cautions[0]
    assert history.extend(frame_of(["running"], c=3)).on_steps().records[0].values.shape == (len(frame) + 1, 1)
    assert as_history(frame, labels="state", keep="c").channels == ("x", "c")


@pytest.mark.parametrize(
    "column",
    [
        AGE,
        np.minimum(AGE, 8),
        100 - 2 * AGE,
        WAIT + 2 * NOISE,
        AGE / LENGTH + 0.02 * NOISE,
        np.cumsum(np.abs(NOISE)) - np.repeat(np.cumsum(np.abs(NOISE))[AGE == 0], LENGTHS),
        np.repeat(np.roll(LENGTHS, 1), LENGTHS),
        np.arange(len(AGE)),
        RUNNING,
        NOISE > 2,
    ],
)
def test_a_column_that_is_known_at_its_row_stays(column):
    assert as_history(frame_of(labels_of("running", "repair"), c=column), labels="state").channels == ("x", "c")


def test_remaining_life_is_left_out_of_a_fleet_and_its_age_is_not():
    frame = frame_of(AGE, life=np.minimum(WAIT - 1, 12), unit=np.repeat(np.arange(len(LENGTHS)), LENGTHS))
    history = as_history(frame.rename(columns={"state": "age"}), id="unit", ended=True)
    assert (history.channels, history.dropped) == (("x",), ("life",))
    assert history.roles["age"] == "age"
