"""Each kind through the whole product: simulated, fitted, forecast and checked."""

import jax
import numpy as np
import pytest

import tass_jax as tass
from tests.support import quick

SHARED = {"phi": [0.2, 0.4], "r": [0.6], "alpha": 1, "beta": 30, "trend": 4e-4, "exog": [0.2]}
KINDS = {
    "lognormal": ({"a": [0, 2], "sigma": [0.4, 0.6]}, 0, np.inf),
    "cuberoot": ({"a": [0.8, 2.2], "sigma": [0.3, 0.4]}, 0, np.inf),
    "count": ({"a": [0.5, 3], "dispersion": [0.3, 0.1]}, 0, np.inf),
    "binary": ({"a": [-2.5, 2], "off_value": 1, "on_value": 3}, 1, 3),
    "intermittent": ({"a": [1, 2.5], "sigma": [0.3, 0.5], "zero_chance": [0.7, 0.1], "zero_memory": 1}, 0, np.inf),
    "censored": ({"a": [0, 4], "sigma": [0.7, 1], "lower_limit": -0.3, "upper_limit": 5}, -0.3, 5),
    "censored_lognormal": ({"a": [0, 2], "sigma": [0.4, 0.6], "lower_limit": 0.9}, 0.9, np.inf),
}
COVARIATE = np.random.default_rng(0).normal(size=(760, 1))


@pytest.mark.parametrize("family", quick(KINDS, "count", "intermittent"))
def test_a_kind_recovers_its_parameters_and_forecasts_inside_its_range(family, x64):
    own, low, high = KINDS[family]
    true = tass.Params(**SHARED, **own, families=family)
    x = np.asarray(tass.simulate(jax.random.key(0), true, 760, exog=COVARIATE).x)
    start = true.replace(a=true.a + 0.3, phi=[0, 0], trend=0, exog=[0])
    model = tass.fit(x, init=start, trend=True, exog=COVARIATE, uncertainty=False)
    table = model.summary().table.drop(["alpha", "beta"])
    errors = (table["estimate"] - [true.quantities()[name] for name in table.index]) / table["std_error"]
    assert errors.abs().max(skipna=False) < 3.5
    assert model.trusted
    assert model.diagnose().tests.filter(like="noise", axis=0)["p_value"].min() > 0.005
    ahead = model.forecast(30, exog=COVARIATE[:30])[["lo_95", "mean", "hi_95"]].to_numpy()
    assert np.isfinite(ahead).all()
    assert low <= ahead.min() < ahead.max() <= high
