"""CTL2's sandwich and its bias."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.stats.sandwich_covariance import S_hac_simple

import tass_jax as tass
from tass_jax._fit.information import long_run_variance
from tests.support import MODEL, draw

pytestmark = pytest.mark.usefixtures("x64")
FREE = np.arange(9) != 7
APART = tass.Params(a=[-3, 3], phi=[0.3, 0.5], sigma=[1, 1], r=[0.5], alpha=1, beta=40)


def test_the_parts_are_autodiffs_and_newey_wests():
    x = draw()[0]
    space, parts = tass.parametrisation(MODEL, x), tass.sandwich(MODEL, x, lags=7)

    def height(vector):
        terms = tass.ctl2_terms(space.constrain(vector), x)
        return terms.mean(), terms

    hessian, scores = jax.jit(jax.jacfwd(jax.grad(height, has_aux=True)))(space.unconstrain(MODEL))
    hessian, scores = np.asarray(hessian)[FREE][:, FREE], np.asarray(scores)[:, FREE]
    variance, inverse = S_hac_simple(scores - scores.mean(0), nlags=7) / 358, np.linalg.inv(hessian)
    expected = hessian, variance, variance @ inverse @ variance, inverse @ variance @ inverse / 358
    for found, wanted in zip(map(np.asarray, parts), expected, strict=True):
        np.testing.assert_allclose(found[FREE][:, FREE], wanted, rtol=1e-6, atol=1e-10)
        assert not found[7].any()


def test_no_triple_spans_two_records():
    x = draw()[0]
    terms = np.asarray(tass.ctl2_terms(MODEL, x, id=np.repeat([0, 1], 180)))
    np.testing.assert_allclose(terms, np.r_[tass.ctl2_terms(MODEL, x[:180]), 0, 0, tass.ctl2_terms(MODEL, x[180:])])


def test_the_default_window_cancels_a_cycle_and_keeps_a_short_memory():
    noise = lfilter([1, 1, 1], [1], np.random.default_rng(0).normal(size=(300, 2, 3000)))
    rows = noise + np.outer([0, 1], np.sin(2 * np.pi * np.arange(3000) / 100))
    rows[:, 1] += rows[:, 0] / 2
    found = [long_run_variance(own, np.ones(3000, bool), 100, np.array([False, True])) for own in rows]
    np.testing.assert_allclose(np.mean(found, 0), [[9, 4.5], [4.5, 11.25]], rtol=0.08)


def test_the_errors_match_the_spread_and_the_bias_is_told():
    many = np.stack([draw(APART, 1000, seed)[0] for seed in range(200)])
    fits = jax.vmap(lambda x: tass.estimate(x, APART, "ctl2"))(many)
    for name in ("a", "phi", "sigma", "r", "beta"):
        ratio = np.median(getattr(fits.std_errors, name), 0) / getattr(fits.params, name).std(0)
        assert ((ratio > 0.8) & (ratio < 1.25)).all(), name
    model = tass.fit(many[0], method="ctl2", init=APART, fixed={"alpha": 1})
    np.testing.assert_allclose(fits.covariance[0], tass.sandwich(model.params, many[0]).covariance, atol=1e-5)
    assert "CTL2 has a bias" in " ".join(model.warnings)
    bias = model._posterior.training.covariance.bias.of_quantities[:2]
    np.testing.assert_allclose(bias, fits.params.a.mean(0) - APART.a, rtol=0.4)


def test_values_without_memory_get_no_warning_of_a_bias():
    white = APART.replace(phi=[0, 0])
    model = tass.fit(draw(white, 1000)[0], method="ctl2", init=white, fixed={"alpha": 1})
    assert "CTL2 has a bias" not in " ".join(model.warnings)
