import os
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tass_jax as tass
from tests.support import SINGLE, draw

pytest.importorskip("sktime")
from sktime.utils.estimator_checks import check_estimator

from tass_jax.sktime import TassDetector, TassForecaster

QUICK_CHECKS = [
    "test_constructor",
    "test_get_params",
    "test_set_params",
    "test_clone",
    "test_valid_estimator_class_tags",
]
INDEXES = {
    "dates": pd.date_range("2015-01-04", periods=120, freq="W"),
    "periods": pd.period_range("2001-01", periods=120, freq="M"),
    "numbers": pd.RangeIndex(7, 127),
}
X = draw(SINGLE, 120)[0]


@pytest.mark.parametrize("estimator", [TassForecaster, TassDetector])
def test_sktimes_own_checks(estimator):
    """All of them take minutes, so .ci/versions runs those."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chosen = None if os.environ.get("TASS_ALL_SKTIME_CHECKS") else QUICK_CHECKS
        results = check_estimator(estimator, tests_to_run=chosen, verbose=False)
    assert len(results) >= len(QUICK_CHECKS)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_forecasts_of_one_regime_are_those_of_an_autoregression(index):
    forecaster = TassForecaster(1, {"uncertainty": False}).fit(pd.Series(X, index, name="load")[:100])
    (a,), (phi,), (sigma,) = (getattr(forecaster.model_.params, name) for name in ("a", "phi", "sigma"))
    steps, chances = np.array([1, 4]), [0.1, 0.5, 0.503, 0.95]
    mean, spread = a + phi**steps * (X[99] - a), sigma * np.sqrt((1 - phi ** (2 * steps)) / (1 - phi**2))
    points = forecaster.predict(fh=steps)
    assert list(points.index) == [index[100], index[103]] and points.name == "load"
    np.testing.assert_allclose(points, mean, atol=0.02)
    expected = stats.norm(mean[:, None], spread[:, None])
    np.testing.assert_allclose(forecaster.predict_quantiles(alpha=chances), expected.ppf(chances), atol=0.15)
    np.testing.assert_allclose(forecaster.predict_interval(coverage=0.8), expected.ppf([0.1, 0.9]), atol=0.15)
    with pytest.raises(tass.TassError, match="Quantiles must lie"):
        forecaster.predict_quantiles(alpha=1e-6)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_updates_go_on_skip_revise_and_go_back(index):
    y = pd.Series(X, index)
    forecaster = TassForecaster(1, {"uncertainty": False}).fit(y[:100])
    a, phi = forecaster.model_.params.a[0], forecaster.model_.params.phi[0]
    for new in (y[100:103], y[102:105], y[108:112], y[110:112] + 5, y[50:60]):
        predicted = forecaster.update(new, update_params=False).predict(fh=1)
        assert predicted.index[0] == index[index.get_loc(new.index[-1]) + 1]
        assert len(forecaster.model_.series) == index.get_loc(predicted.index[0])
        assert predicted.iloc[0] == pytest.approx(a + phi * (new.iloc[-1] - a), abs=0.02)
    assert forecaster.update(y[60:]).model_.params.a == pytest.approx(tass.fit(X, 1).params.a, abs=1e-3)


def test_covariates_are_matched_by_name_and_time():
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 2)), columns=["heat", "wind"])
    y = pd.Series(X / 100 + 3 * table["heat"])
    forecaster = TassForecaster(1).fit(y[:100], table[:100]).update(y[100:110], table[100:110], update_params=False)
    np.testing.assert_allclose(forecaster.predict([1, 3], table[["wind", "heat"]]), y[[110, 112]], atol=0.15)
    with pytest.raises(tass.TassError, match="none for 111"):
        forecaster.predict([1, 3], table.drop(111))


def test_the_detector_finds_the_rows_of_clear_changes_in_another_series(series):
    detector = TassDetector(2).fit(series)
    values = np.repeat([-2.0, 2, -2, 2], [20, 12, 18, 10]) + np.random.default_rng(0).normal(0, 0.3, 60)
    other = pd.Series(values, pd.date_range("2030-01-06", periods=60, freq="W"))
    for form in (other, other.to_period(), values):
        assert detector.predict(form)["ilocs"].tolist() == [20, 32, 50]
    assert detector.predict_points(other)["ilocs"].tolist() == [20, 32, 50]
    for form in (other, other.to_period()):
        assert detector.predict(form.drop(form.index[5:8]))["ilocs"].tolist() == [17, 29, 47]
    assert (detector.predict_scores(other).to_numpy() > 0.9).all()


@pytest.mark.parametrize("freq", ["M", "2M"])
def test_an_index_of_every_other_month_keeps_its_dates(freq):
    months = pd.period_range("2001-02", periods=120, freq="M")[::2]
    y = pd.Series(
        np.arange(0.0, 120, 2) + np.random.default_rng(0).normal(0, 0.1, 60),
        pd.PeriodIndex(months.astype(str), freq=freq),
    )
    found = TassForecaster(1, {"trend": True}).fit(y).predict([1, 2, 3])
    np.testing.assert_allclose(found, found.index.asi8 - y.index.asi8[0], atol=0.3)
