import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.examples import cases, engines


@pytest.fixture(scope="module")
def office():
    return tass.fit(cases(), labels="state", id="case")


@pytest.fixture(scope="module")
def fleet():
    return tass.fit(engines().drop(columns="left"), id="unit", ended="failed")


def test_outcomes_are_found_and_open_cases_bias_no_length(office):
    lengths = dict(zip(office.regime_names, office.params.durations, strict=True))
    assert office.final_regimes == ["approved", "refused"]
    assert office.routes.loc["review", "approved"] == pytest.approx(0.7, abs=0.1)
    np.testing.assert_allclose([lengths["received"], lengths["review"]], [10, 20], rtol=0.07)


def test_only_open_cases_get_a_prediction_and_each_outcome_a_chance(office):
    last = cases().groupby("case")["state"].last()
    ever = [office.predict_regime_start(name).set_index("id")["probability"] for name in office.final_regimes]
    assert set(office.predict_change_points()["id"]) == set(last.index[last.isin(["received", "review"])])
    np.testing.assert_allclose(ever[0] + ever[1], 1, atol=1e-3)
    assert ever[0].mean() == pytest.approx(0.7, abs=0.1)


def test_remaining_life_reads_the_wear_and_comes_soonest_first(fleet):
    table, later = fleet.predict_change_points(), engines(400, seed=1, running=1)
    assert (
        table["steps_ahead"].is_monotonic_increasing
        and len(table) == engines().groupby("unit")["failed"].last().eq(0).sum()
    )
    assert "volts" in " ".join([*fleet.warnings, *fleet.choices, str(fleet)])
    found = tass.condition(fleet, later.drop(columns="left")).predict_change_points().set_index("id").sort_index()
    left, age = later.groupby("unit")["left"].last(), later.groupby("unit").size()
    assert (found["median"] - left).abs().mean() < 0.7 * (np.maximum(60 - age, 8) - left).abs().mean()
    assert 0.65 < left.between(found["lo_80"], found["hi_80"]).mean() < 0.95


def test_a_fleet_is_saved_updated_forecast_and_backtested(fleet, tmp_path):
    fleet.save(tmp_path / "fleet.json")
    table = fleet.predict_change_points()
    pd.testing.assert_frame_equal(tass.load(tmp_path / "fleet.json").predict_change_points(), table)
    unit = table["id"][0]
    assert fleet.record(unit).forecast(80).filter(like="p_regime").iloc[-1, 1] > 0.95
    gone = fleet.update(pd.DataFrame({"unit": [unit], "heat": 4.0, "failed": True}))
    assert set(gone.predict_change_points()["id"]) == set(table["id"][1:])
    assert tass.backtest(engines().drop(columns="left"), id="unit", ended="failed").changes["crps"].mean() < 10
