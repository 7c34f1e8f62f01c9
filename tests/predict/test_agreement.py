"""Every answer derives from one prediction, so for any model and any origin they agree."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tass_jax as tass
from tests import examples
from tests.support import draw

LATER = 150
KINDS = {
    "paper": lambda: (pd.DataFrame({"v": draw(n=510)[0]}), {"regimes": 2}),
    "season": lambda: (examples.lake(11).drop(columns="wind").rename(columns={"ice": "state"}), {}),
    "free": lambda: (examples.weather(70), {}),
    "overdue": lambda: (examples.rounds(25), {"season": False}),
    "free clock": lambda: (examples.weather(70), {"sharpen": False}),
    "drivers": lambda: (examples.pump(1200), {"drivers": ["load"]}),
}
each_kind = pytest.mark.parametrize("kind", KINDS)
some = settings(max_examples=4)
origins = given(rows=st.integers(1, LATER), hidden=st.booleans())


@cache
def fitted(kind):
    table, options = KINDS[kind]()
    table = table.set_axis(pd.date_range("1990-01-07", periods=len(table), freq="W"))
    return tass.fit(table[:-LATER], labels="state" if "state" in table else None, **options), table


def later_rows(kind, rows, hidden):
    later = fitted(kind)[1][-LATER:][:rows]
    return later.drop(columns="state", errors="ignore") if hidden and kind != "drivers" else later


def at(kind, rows, hidden):
    return fitted(kind)[0].update(later_rows(kind, rows, hidden))


def cumulative(table, steps):
    return np.r_[table["cumulative"], np.ones(steps)][:steps]


@each_kind
@some
@origins
def test_the_wait_and_the_kth_change(kind, rows, hidden):
    model = at(kind, rows, hidden)
    table, laws = model.predict_change_points(3), [model.wait_distribution(k) for k in (1, 2, 3)]
    np.testing.assert_allclose([law["steps_ahead"] @ law["probability"] for law in laws], table["steps_ahead"], 1e-4)
    assert [(law["cumulative"] < 0.5).sum() + 1 for law in laws] == list(table["median"])
    assert (np.diff([cumulative(law, 300) for law in laws], axis=0) < 1e-6).all()
    within = [model.change_probability(h) for h in (1, 5, 20)]
    np.testing.assert_allclose(within, cumulative(laws[0], 20)[[0, 4, 19]], atol=1e-4)
    assert model.next_regime_probabilities().argmax() == table["to_regime"][0]


@each_kind
@some
@origins
def test_the_present_the_starts_and_the_forecast(kind, rows, hidden):
    model = at(kind, rows, hidden)
    present, names = model.present_probabilities, model.regime_names
    np.testing.assert_allclose(model.regime_probabilities().iloc[-1], present, atol=1e-3)
    starts = np.array([cumulative(model.wait_distribution(regime=name), 40) for name in names])
    change = cumulative(model.wait_distribution(), 40)
    assert starts[:, 0].sum() == pytest.approx(change[0], abs=2e-3)
    assert (starts.max(0) <= change + 2e-3).all() and (change <= starts.sum(0) + 2e-3).all()
    chances = model.forecast(40).filter(like="p_regime").to_numpy()
    np.testing.assert_allclose(chances.sum(1), 1, atol=2e-3)
    assert (chances <= present + starts.T + 0.02).all()
    assert (np.abs(chances - present).max(1) <= change + 0.02).all()
    if present.max() == 1:
        np.testing.assert_allclose(np.delete(chances[0] - starts[:, 0], present.argmax()), 0, atol=0.02)


@each_kind
@some
@origins
def test_replay_and_update(kind, rows, hidden):
    model, later, now = fitted(kind)[0], later_rows(kind, rows, hidden), at(kind, rows, hidden)
    for regime in (None, model.regime_names[-1]):
        replayed = model.replay(later, 30, regime=regime).iloc[-1]
        np.testing.assert_allclose(replayed, cumulative(now.wait_distribution(regime=regime), 30), atol=2e-3)


@each_kind
@some
@given(rows=st.integers(1, LATER), tail=st.integers(200, 350))
def test_a_long_tail_says_what_the_whole_does(kind, rows, tail):
    model, table = fitted(kind)
    whole, part = at(kind, rows, False), tass.condition(model, table[: len(table) - LATER + rows][-tail:])
    if kind == "drivers":
        whole, part = (one.given({"load": np.ones(300)}) for one in (whole, part))
    np.testing.assert_allclose(*(cumulative(one.wait_distribution(), 60) for one in (whole, part)), atol=0.03)


@each_kind
@settings(max_examples=2)
@origins
def test_a_saved_model_and_its_original(tmp_path_factory, kind, rows, hidden):
    model, path = at(kind, rows, hidden), tmp_path_factory.mktemp("saved") / "model.json"
    model.save(path)
    loaded = tass.load(path)
    for answer in (lambda m: m.predict_change_points(2), lambda m: m.forecast(3), lambda m: m.routes):
        pd.testing.assert_frame_equal(answer(loaded), answer(model), atol=1e-6)
    assert (loaded.skill, loaded.warnings, str(loaded)) == (model.skill, model.warnings, str(model))
