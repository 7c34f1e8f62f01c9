"""What a prediction must keep hold of: dates, memory, labels and doubt."""

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.examples import gamma_lengths, in_turn


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("sharpen", [True, False])
def test_a_season_in_steps_follows_the_dates(rng, sharpen):
    hours = pd.date_range("2024-03-01", periods=24 * 30 + 11, freq="h")
    table = pd.DataFrame({"v": rng.normal(size=len(hours)), "state": hours.hour >= 14}, hours)
    model = tass.fit(table, labels="state", season=24, sharpen=sharpen)
    assert tass.condition(model, table[-37:]).predict_change_points()["steps_ahead"][0] == pytest.approx(4, abs=1)
    if sharpen:
        assert tass.condition(model, table[-7:]).predict_change_points()["steps_ahead"][0] == pytest.approx(4, abs=1)


@pytest.mark.parametrize("dated", [True, False])
def test_a_trend_goes_on_through_a_tail(rng, dated):
    table = in_turn(gamma_lengths(rng, 24), rng, gap=6)
    x = table["v"] + 0.06 * np.arange(len(table))
    x = x.set_axis(pd.date_range("2021-01-01", periods=len(x))) if dated else x
    model = tass.fit(x, 2, trend=True)
    np.testing.assert_allclose(*(m.forecast(20)["mean"] for m in (model, tass.condition(model, x[-100:]))), atol=0.2)


@pytest.mark.parametrize("labels", ["state", None])
@pytest.mark.parametrize("empty", [1, 3])
def test_values_are_remembered_across_empty_cells(rng, labels, empty):
    table = in_turn(gamma_lengths(rng, 30), rng)[: None if labels else 300]
    table["v"] = pd.Series(3 * rng.normal(size=len(table))).ewm(alpha=0.1).mean()
    table.loc[len(table) - empty - 1 :, "v"] = [2.0, *[np.nan] * empty]
    table = table if labels else table[["v"]]
    model = tass.fit(table[:-empty], "auto" if labels else 1, labels=labels)
    after = model.update(table[-empty:]).forecast(1)["mean"].iloc[0]
    assert after == pytest.approx(model.forecast(empty + 1)["mean"].iloc[-1], abs=0.15) and after > 0.8


def test_doubt_about_the_parameters_widens_a_sharpened_wait(rng):
    model = tass.fit(in_turn(gamma_lengths(rng, 13), rng)[:-8], labels="state", sharpen=True)
    doubted, exact = (model.using(uncertainty=on).predict_change_points(4, [99]).iloc[-1] for on in (True, False))
    assert doubted["hi_99"] - doubted["lo_99"] > exact["hi_99"] - exact["lo_99"]


@pytest.mark.parametrize("sharpen", [True, False])
def test_a_value_past_the_threshold_is_a_fact(rng, sharpen):
    x = np.tile(np.r_[np.zeros(20), np.full(12, 10.0)], 14) + 0.3 * rng.normal(size=448)
    now = tass.fit(x, above=5, sharpen=sharpen).update(np.array([0, 0, 0, 0, 5.5]))
    assert now.present_probabilities[now.regime_names.index("above 5")] == 1
    assert now.predict_change_points()["to_name"][0] == "not above 5"


def test_a_panel_forecasts_with_each_records_own_covariates(rng):
    table = pd.concat([in_turn(gamma_lengths(rng, 9), rng).assign(unit=unit) for unit in "ab"], ignore_index=True)
    price = pd.DataFrame({"price": rng.normal(size=len(table))})
    model = tass.fit(table.assign(v=table["v"] + 10 * price["price"]), labels="state", id="unit", exog=price)
    ahead = pd.DataFrame({"unit": list("aabb"), "price": [5, 5, -5, -5]})
    np.testing.assert_allclose(model.forecast(2, exog=ahead)["mean"], [50, 50, -50, -50], atol=4)
