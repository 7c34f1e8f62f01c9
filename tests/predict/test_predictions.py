import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tass_jax as tass
from tests.support import CASES, MODEL, SINGLE, check_waits, draw


@pytest.mark.parametrize("name", CASES)
def test_reference_waits(name):
    check_waits(tass.condition(tass.Params(**CASES[name]["params"]), CASES[name]["x"]), CASES[name]["waits"])


def test_with_exponential_steps_a_new_regime_lasts_a_poisson_time():
    sharp = MODEL.replace(a=[-50, 50], phi=[0, 0])
    model = tass.condition(sharp, np.r_[np.full(18, -50.0), 50])
    # The reading that has just crossed is an exponential step past the threshold, so one step is used up.
    arrivals = stats.poisson(30 * 0.4)
    law = model.wait_distribution()
    np.testing.assert_allclose(law["probability"], arrivals.pmf(law["steps_ahead"]) / arrivals.sf(0), atol=5e-4)
    assert model.change_probability(10) == pytest.approx(arrivals.cdf(10), abs=2e-3)


def test_the_views_of_a_wait_agree(fitted):
    table, law = fitted.predict_change_points(2), fitted.wait_distribution(2)
    assert law["probability"].sum() == pytest.approx(1)
    assert law["probability"] @ law["steps_ahead"] == pytest.approx(table["steps_ahead"][1])
    assert law["steps_ahead"][law["cumulative"] >= 0.5].iloc[0] == table["median"][1]
    assert list(table["to_regime"]) == [1 - fitted.present_regime, fitted.present_regime]


def test_a_regime_in_doubt_is_said_and_a_named_start_mixes_both_cases():
    x, regime = draw()
    change = np.flatnonzero(np.diff(regime) == 1)[-1] + 1
    model = tass.condition(MODEL, np.r_[x[: change + 1], [np.nan] * 11])
    assert 0.2 < model.present_probabilities[0] < 0.8
    assert "present regime is in doubt" in model.warnings[-1]
    starts = [model.predict_regime_start(j)["steps_ahead"][0] for j in (0, 1)]
    assert sum(starts) == pytest.approx(model.predict_change_points(2)["steps_ahead"].sum())


def test_dates_in_dates_out(fitted, series):
    row, week = fitted.predict_change_points().iloc[0], pd.Timedelta(weeks=1)
    assert row["time"] == series.index[-1] + round(row["steps_ahead"]) * week
    assert row["hi_90_time"] == series.index[-1] + row["hi_90"] * week
    assert fitted.forecast(2).index[0] == series.index[-1] + week
    assert fitted.regime_probabilities().index.equals(series.index)


def test_past_dates_are_as_sure_as_they_claim():
    blurred = MODEL.replace(a=[-1, 1])
    x, regime = draw(blurred, 6000)
    table = tass.condition(blurred, x).change_points()
    entered = np.r_[False, np.diff(regime) != 0]
    exact = entered[table["position"]] & (regime[table["position"]] == table["to_regime"])
    assert exact.mean() == pytest.approx(table["probability"].mean(), abs=0.06)
    assert np.mean([entered[low : high + 1].any() for low, high in table[["lo_90", "hi_90"]].to_numpy()]) > 0.9


@pytest.mark.parametrize("gap", [0, 2])
def test_one_regime_forecasts_as_an_autoregression(gap):
    table = tass.condition(SINGLE, np.r_[0, 3, 9, [np.nan] * gap]).forecast(6)
    ahead = np.arange(1, 7) + gap
    mean, spread = 1 + 8 * 0.6**ahead, 2 * np.sqrt((1 - 0.36**ahead) / 0.64)
    np.testing.assert_allclose(table["mean"], mean)
    np.testing.assert_allclose(table["hi_80"], stats.norm.ppf(0.9, mean, spread), atol=0.09)


def test_forecast_regimes_agree_with_the_filter(series):
    table = tass.condition(MODEL, series).forecast(25)
    smoothed = tass.condition(MODEL, np.r_[series, [np.nan] * 25]).regime_probabilities()
    np.testing.assert_allclose(table["p_regime_1"], smoothed["p_regime_1"][360:], atol=0.02)


def test_averaging_widens_far_intervals_and_condition_stays_exact(fitted, series):
    exact = tass.condition(fitted.params, series).predict_change_points(12)
    averaged = fitted.predict_change_points(12)
    pd.testing.assert_frame_equal(fitted.using(uncertainty=False).predict_change_points(12), exact)
    # Six more cycles from twelve seen: the variance grows by half or more.
    ratio = (averaged["hi_90"] - averaged["lo_90"])[11] / (exact["hi_90"] - exact["lo_90"])[11]
    assert 1.15 < ratio < 1.6


def test_particles_give_about_the_grids_answers(series):
    grid = tass.condition(MODEL, series)
    particles = grid.using("particles", particles=5000)
    np.testing.assert_allclose(*(m.predict_change_points(3)["steps_ahead"] for m in (grid, particles)), atol=0.6)
    np.testing.assert_allclose(*(m.forecast(20)["mean"] for m in (grid, particles)), atol=0.25)
    np.testing.assert_allclose(*(m.change_points()["position"] for m in (grid, particles)), atol=2)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda m: m.predict_change_points(0), "k must be"),
        (lambda m: m.predict_change_points(1, levels=[0.8]), "percentage"),
        (lambda m: m.forecast(-1), "h must be"),
        (lambda m: m.predict_regime_start(2), "regime must be"),
        (lambda m: m.using("kalman"), "filter must be"),
        (lambda m: m.sandwich(), "belongs to CTL2"),
    ],
)
def test_invalid_requests_are_named(fitted, use, cause):
    with pytest.raises(tass.TassError, match=cause):
        use(fitted)
