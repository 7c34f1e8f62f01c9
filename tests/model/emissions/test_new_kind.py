"""A new kind of value is one file, `logistic.py`, and one line in the table."""

import numpy as np
import pandas as pd
from scipy import stats

import tass_jax as tass
from tass_jax._model.emissions import EMISSIONS
from tests.model.emissions.logistic import Logistic
from tests.support import MODEL, draw


def test_a_new_kind_is_fitted_simulated_forecast_saved_and_loaded(monkeypatch, tmp_path):
    monkeypatch.setitem(EMISSIONS, "logistic", Logistic())

    regime = draw(n=700)[1]
    x = MODEL.a[regime] + stats.logistic(scale=0.4).rvs(700, np.random.default_rng(1))
    model = tass.fit(x, 2, family="logistic")
    np.testing.assert_allclose(model.params.a, MODEL.a, atol=0.1)
    np.testing.assert_allclose(model.params.sigma, 0.4, atol=0.06)
    assert model.trusted
    assert model.diagnose().passed

    simulated = model.simulate(4000).iloc[:, 0]
    assert stats.ks_2samp(abs(abs(simulated) - 2), abs(abs(x) - 2)).pvalue > 0.01
    ahead = model.forecast(200)
    np.testing.assert_allclose(ahead[["lo_95", "hi_95"]].iloc[-1], np.quantile(x, [0.025, 0.975]), atol=0.35)

    model.save(tmp_path / "model.json")
    loaded = tass.load(tmp_path / "model.json")
    assert loaded.params.families == ("logistic",)
    pd.testing.assert_frame_equal(loaded.forecast(200), ahead)
