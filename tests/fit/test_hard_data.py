import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tass_jax as tass
from tests.support import MODEL, SINGLE, draw

NOISE = np.random.default_rng(0).normal(size=360)
TIME = np.arange(360)


def replaced(where, value):
    x = draw()[0]
    x[where] = value
    return x


@pytest.mark.slow
@settings(max_examples=8)
@given(change=st.sampled_from([(1e-9, 0), (1e9, 0), (1, 1e9), (3, -7)]), seed=st.integers(0, 1))
def test_units_change_no_date(change, seed):
    x = draw(seed=seed)[0]
    plain, changed = tass.fit(x, 2), tass.fit(x * change[0] + change[1], 2)
    assert list(changed.change_points()["position"]) == list(plain.change_points()["position"])
    pd.testing.assert_frame_equal(changed.predict_change_points(3), plain.predict_change_points(3), atol=0.01)


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_other_types_work_and_stay_untouched(dtype):
    x = np.round(100 * draw()[0])
    given_values = x.astype(dtype)
    given_values.flags.writeable = False
    assert tass.fit(given_values, 2).loglik == tass.fit(list(x), 2).loglik
    np.testing.assert_array_equal(given_values, x)


@pytest.mark.parametrize("method", ["mle", "ctl2"])
@pytest.mark.parametrize("gap", [slice(0, 9), slice(-9, None), slice(None, None, 7), slice(100, 125)])
def test_the_clock_runs_on_through_missing_values(method, gap):
    model = tass.fit(replaced(gap, np.nan), 2, method=method)
    np.testing.assert_allclose(model.params.a, MODEL.a, atol=0.45)
    assert model.params.cycle == pytest.approx(30, rel=0.25)
    for view in (model, model.using("particles")):
        assert np.isfinite(view.predict_change_points(2)["steps_ahead"]).all()
        assert np.isfinite(view.forecast(3)).all(axis=None)


def test_a_sharp_change_is_dated_exactly():
    regime = draw()[1]
    series = pd.Series(1000.0 * regime + NOISE, pd.date_range("2020-01-01", periods=360))
    found, expected = tass.fit(series, 2).change_points(), np.flatnonzero(np.diff(regime)) + 1
    assert list(found["position"]) == list(expected)
    assert list(found["time"]) == list(series.index[expected])
    assert found["probability"].min() > 0.999


@pytest.mark.parametrize("phi", [0, 0.7])
def test_a_single_autoregression_has_one_regime(phi):
    assert tass.fit(draw(SINGLE.replace(phi=[phi]), 200)[0]).regimes == 1


DOUBTFUL = {
    "random walk": (np.cumsum(NOISE), "random walk"),
    "trend": (draw()[0] + TIME / 25, "trend"),
    "single break": (NOISE + 6 * (TIME > 200), "single break"),
    "two cycles": (NOISE + 6 * (TIME % 170 > 80), "only about 2"),
    "ragged": (draw(MODEL.replace(alpha=0.06, beta=1.5))[0], "too ragged"),
    "fast": (NOISE * np.where(TIME % 3, 0.2, 3), "too fast"),
    "noise": (NOISE, "does not support 2 regimes"),
    "constant stretch": (replaced(slice(100, 160), 1.0), "constant"),
    "outlier": (replaced(100, 1e6), "outlier"),
}


SLOW = ("random walk", "constant stretch", "single break")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in DOUBTFUL])
def test_unsuitable_data_gets_its_warning(name):
    x, cause = DOUBTFUL[name]
    model = tass.fit(x, 2, uncertainty=False)
    assert cause in " ".join(model.warnings)
    assert not model.trusted
    assert np.isfinite(model.predict_change_points(2)["steps_ahead"]).all()
    assert np.isfinite(model.loglik)


def test_ties_are_censored_values_unless_the_normal_family_is_asked_for():
    x = np.maximum(draw()[0], 0)
    assert tass.fit(x, 2).trusted
    normal = tass.fit(x, 2, family="normal")
    assert "tied" in " ".join(normal.warnings)
    assert not normal.trusted


def test_a_fast_mixture_names_the_slow_rival_and_the_option_that_picks_it():
    x = 2.0 * (TIME % 60 > 30) + NOISE * np.where(TIME % 4, 0.3, 3)
    fast = tass.fit(x, 2)
    advice = next(text for text in fast.warnings if "rival" in text)
    slow = tass.fit(x, 2, cycle=eval(advice.split("cycle=")[2].split(" picks")[0]))
    assert (fast.params.cycle, slow.params.cycle) == (pytest.approx(4, abs=0.2), pytest.approx(60, abs=4))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([], "empty"),
        ([1, 2, 3], "too short"),
        ([5] * 50, "constant"),
        ([1, np.inf] * 25, "infinite"),
        ([1, "n/a?"] * 25, "n/a"),
    ],
)
def test_unusable_series_are_named(x, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.fit(x)
