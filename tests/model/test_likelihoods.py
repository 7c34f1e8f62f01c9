import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tass_jax as tass
from tests.support import CASES, MODEL, SINGLE, check_likelihoods, draw, quick

pytestmark = pytest.mark.usefixtures("x64")
FUNCTIONS = {"ctl2": tass.ctl2, "loglik": lambda params, x: tass.loglik(params, x, grid=48)}


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    check_likelihoods(CASES[name], CASES[name]["x"])


@pytest.mark.parametrize("name", quick(FUNCTIONS, "loglik"))
def test_derivatives_agree_with_finite_differences(name):
    x, unravel = draw(n=80)[0], ravel_pytree(MODEL)[1]

    def function(vector):
        return FUNCTIONS[name](unravel(vector), x)

    slope, hessian = jax.jit(jax.value_and_grad(function)), jax.jit(jax.hessian(function))
    for alpha, beta in [(0.3, 2.0), (0.5, 15.0), (1.0, 30.0), (3.0, 18.0)]:
        point = np.asarray(ravel_pytree(MODEL.replace(alpha=alpha, beta=beta))[0])
        pairs = [(slope(point + move), slope(point - move)) for move in 1e-5 * np.eye(len(point))]
        np.testing.assert_allclose(slope(point)[1], [(u[0] - d[0]) / 2e-5 for u, d in pairs], rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(hessian(point), [(u[1] - d[1]) / 2e-5 for u, d in pairs], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_vmap_over_parameters_and_series(name):
    models, xs = [MODEL, MODEL.replace(alpha=0.4, beta=3)], np.stack([draw(n=80, seed=s)[0] for s in (0, 1)])
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *models)
    np.testing.assert_allclose(
        jax.vmap(FUNCTIONS[name])(stacked, xs), list(map(FUNCTIONS[name], models, xs, strict=False)), rtol=1e-9
    )


def test_a_steady_clock_gets_a_finer_grid_also_under_jit():
    steady, traced = MODEL.replace(alpha=200, beta=8000), jax.jit(tass.loglik)
    x = draw(steady, 250)[0]
    finest = float(tass.loglik(steady, x, grid=tass.Grid(4096, 256)))
    assert tass.loglik(steady, x) == pytest.approx(finest, abs=0.05)
    assert traced(steady, x) == pytest.approx(finest, abs=0.05)
    slow = MODEL.replace(alpha=200, beta=60_000)
    x = draw(slow, 250)[0]
    assert traced(slow, x) == pytest.approx(float(tass.loglik(slow, x)), abs=0.05)
    with pytest.raises(tass.TassError, match="too slow and steady"):
        tass.loglik(MODEL.replace(alpha=1e5, beta=1e9), x)


def test_one_regime_is_an_autoregression():
    x = draw(SINGLE, 80)[0]
    params = SINGLE.replace(phi=[[0.5, -0.3, 0.2]])
    expected = SARIMAX(x - 1, order=(3, 0, 0)).loglike([0.5, -0.3, 0.2, 4])
    assert tass.loglik(params, x) == pytest.approx(expected, abs=1e-8)


def test_student_noise_trend_and_covariates():
    x, z = draw(SINGLE, 80)[0], np.random.default_rng(1).normal(size=(80, 2))
    params = SINGLE.replace(phi=np.zeros((1, 0)), nu=4, trend=0.1, exog=[1, -2])
    expected = stats.t.logpdf(x, 4, 1 + 0.1 * np.arange(80) + z @ [1, -2], 2).sum()
    assert tass.loglik(params, x, exog=z) == pytest.approx(expected, abs=1e-8)


def test_the_value_after_a_gap_has_the_stationary_law():
    x = draw(SINGLE, 80)[0]
    gappy = np.where(np.arange(80) == 40, np.nan, x)
    assert tass.loglik(SINGLE, gappy) == pytest.approx(tass.loglik(SINGLE, x[:40]) + tass.loglik(SINGLE, x[41:]))


def test_triple_weights_of_four_regimes_match_simulation():
    params = tass.Params(a=[0, 1, 2, 3], phi=[0] * 4, sigma=[1] * 4, r=[0.1, 0.45, 0.6], alpha=0.7, beta=1.5)
    regime = draw(params, 400_000)[1]
    counts = np.bincount(16 * regime[:-2] + 4 * regime[1:-1] + regime[2:], minlength=64).reshape(4, 4, 4)
    np.testing.assert_allclose(tass.triple_weights(params), counts / counts.sum(), atol=1.5e-3)


@pytest.mark.parametrize("name", CASES)
def test_float32_stays_close(name):
    case = CASES[name]
    params = tass.Params(**case["params"])
    with jax.enable_x64(False):
        values = tass.ctl2(params, case["x"]), tass.loglik(params, case["x"])
    assert values[0].dtype == values[1].dtype == np.float32
    np.testing.assert_allclose(values, [case["ctl2"], case["loglik"]], atol=0.05, rtol=0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sigma": [1, 0]}, "sigma must be above 0"),
        ({"phi": [0, 1]}, "stationary"),
        ({"phi": [[0.6, 0.6], [0, 0]]}, "stationary"),
        ({"r": [1.2]}, "thresholds"),
        ({"r": [0.2, 0.4]}, "r needs the shape"),
        ({"alpha": -1}, "alpha must be above 0"),
        ({"beta": np.nan}, "beta must be finite"),
        ({"a": ["low", "high"]}, "a must be numbers"),
        ({"exog": [1]}, "need covariates"),
    ],
)
def test_invalid_parameters_are_named(change, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.loglik(MODEL.replace(**change), [1.0, 2.0])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_padding_with_missing_values_changes_nothing(name):
    x = draw(n=70)[0]
    padded = [np.pad(x, (before, 10 - before), constant_values=np.nan) for before in (0, 1, 4, 10)]
    np.testing.assert_allclose([FUNCTIONS[name](MODEL, p) for p in padded], FUNCTIONS[name](MODEL, x), atol=1e-6)
