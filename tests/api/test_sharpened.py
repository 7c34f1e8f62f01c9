import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.support import mean_crps, waits_of

PLAIN = {"extend": False, "labels": "state"}


@pytest.fixture(scope="module")
def table():
    """A green light that begins at any time and always ends on a multiple of 20 steps."""
    rng, t = np.random.default_rng(0), np.arange(1300)
    green = t % 20 >= rng.integers(4, 16, 65)[t // 20]
    return pd.DataFrame({"flow": green + rng.normal(0, 0.7, len(t)), "state": np.where(green, "green", "red")})


@pytest.fixture(scope="module")
def model(table):
    return tass.fit(table[:590], **PLAIN, sharpen="auto", season="auto")


def test_it_learns_a_schedule_that_no_date_names(table, model):
    later = table[590:]
    cdf, green = model.replay(later, 20).to_numpy(), (later.state == "green").to_numpy()
    wait = 20 - later.index.to_numpy() % 20
    assert (((cdf - (np.arange(1, 21) >= wait[:, None])) ** 2).sum(1)[green]).mean() < 0.05
    assert model.trusted and "sharpened" in str(model.summary())


@pytest.mark.parametrize("columns", [["flow", "state"], ["flow"]])
def test_replay_agrees_with_updating(table, model, columns):
    later = table[590:][columns]
    replayed = model.replay(later, 25).to_numpy()
    for rows in (1, 4, 14, 15, 330, 710):
        law = model.update(later[:rows]).wait_distribution()["cumulative"].to_numpy()
        np.testing.assert_allclose(np.r_[law, np.ones(25)][:25], replayed[rows - 1], atol=1e-6)


def test_a_saved_model_stays_sharpened(table, model, tmp_path):
    model.save(tmp_path / "model.json")
    loaded, later = tass.load(tmp_path / "model.json"), table[590:650][["flow"]]
    pd.testing.assert_frame_equal(loaded.replay(later), model.replay(later), atol=1e-12)


def test_later_changes_and_forecasts_follow_the_first_change(table, model):
    now = model.update(table[590:617])  # green, and 4 steps before red
    coming = now.predict_change_points(3)
    assert coming["median"][0] == 4 and abs(coming["median"][2] - 24) <= 3
    red = now.forecast(5)[f"p_regime_{list(model.regime_names).index('red')}"].to_numpy()
    np.testing.assert_allclose(red[:4], now.wait_distribution()["cumulative"][:4], atol=0.03)


def seasons(years):
    """Weekly labels of four stages, each of which begins within a week or so of its own date."""
    starts = 365.25 / 28 * np.arange(4 * years) + np.random.default_rng(0).normal(0, 1, 4 * years)
    stage = (np.searchsorted(starts, weeks := np.arange(3, 52 * years)) - 1) % 4
    return pd.Series(np.array([*"abcd"])[stage], pd.Timestamp("2000-01-02") + pd.to_timedelta(weeks, "W"))


def test_a_label_that_wavers_at_a_change_is_no_change_of_pace():
    labels = seasons(12)
    model, later = tass.fit(labels=labels[:420]), labels[420:]
    change, wavering = np.flatnonzero(later != later.shift())[2], later.copy()
    wavering.iloc[change + 1] = later.iloc[change - 1]
    after, wait = slice(change + 15, change + 90), waits_of(later.to_numpy())
    steady, wavered = (mean_crps(model.replay(rows, 40).to_numpy()[after], wait[after]) for rows in (later, wavering))
    assert wavered < 1.1 * steady


def test_later_changes_keep_to_the_calendar():
    coming = tass.fit(labels=seasons(8)).predict_change_points(12)[-4:]
    assert (coming["hi_80"] - coming["lo_80"]).max() <= 4  # the true law's is 2.6 weeks, before rounding


def test_few_spells_leave_the_plain_model_and_say_so(table):
    asked = tass.fit(table[:40], **PLAIN, sharpen="auto")
    assert "too few spells to sharpen" in asked.choices[-1]
    pd.testing.assert_frame_equal(asked.replay(table[40:90]), tass.fit(table[:40], **PLAIN).replay(table[40:90]))


def test_a_model_that_loses_to_the_renewal_rule_is_not_trusted():
    labels = np.repeat(np.arange(40) % 2, np.random.default_rng(0).integers(9, 12, 40))
    with pytest.warns(tass.TassWarning, match="worse than the renewal rule"):
        model = tass.fit(labels=labels, extend=False, fixed={"alpha": 0.2})
    assert not model.trusted
