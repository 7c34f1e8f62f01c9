import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.examples import gamma_lengths, in_turn


def said(model, words):
    return any(words in text.lower() for text in model.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_spells_that_end_at_random_are_named_and_steady_ones_are_not(seed):
    rng = np.random.default_rng(seed)
    assert said(tass.fit(in_turn(rng.geometric(1 / 15, 60), rng), labels="state"), "at random")
    assert tass.fit(in_turn(gamma_lengths(rng, 60), rng), labels="state").warnings == []


def test_a_random_walk_is_named_and_a_wave_is_not():
    rng = np.random.default_rng(0)
    walk = next(x for x in rng.normal(size=(30, 600)).cumsum(1) if np.abs(np.diff(x > np.median(x))).sum() >= 16)
    assert said(tass.fit(walk, above=np.median(walk)), "random walk")
    assert not said(tass.fit(np.sin(np.arange(600) / 6) + rng.normal(0, 0.05, 600), above=0.2), "random walk")


def test_a_short_record_says_so():
    rng = np.random.default_rng(0)
    assert "The record is short" in str(tass.fit(in_turn(gamma_lengths(rng, 12), rng), labels="state"))


def test_a_regime_seen_once_borrows_its_length_and_says_so():
    names = np.array(["a", "b"] * 10 + ["c"] + ["a", "b"] * 10 + ["c"])
    lengths = np.r_[gamma_lengths(np.random.default_rng(0), 41, means=12), 2]
    model = tass.fit(labels=names.repeat(lengths))
    assert said(model, "c only once")
    assert 4 < model.predict_change_points()["median"][0] < 20


def test_a_panel_shows_the_warnings_of_its_records():
    rng = np.random.default_rng(0)
    table = pd.concat([in_turn(gamma_lengths(rng, 15), rng).assign(unit=unit) for unit in ("p1", "p2", "p3")])
    model = tass.fit(table.reset_index(drop=True), labels="state", id="unit")
    blank = model.update(pd.DataFrame({"unit": "p2", "v": np.full(200, np.nan)}))
    assert blank.record("p2").warnings and said(blank, "p2") and not said(model, "p2")
