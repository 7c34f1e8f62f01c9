import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import anderson_statistic

import tass_jax as tass
from experiments.diagnostics import model_23
from tass_jax._evaluate.diagnostics import anderson_darling
from tests.support import MODEL, draw


def test_anderson_darling_has_uniform_p_values():
    samples = np.random.default_rng(0).normal(size=(2000, 100))
    assert anderson_darling(samples[0])[0] == pytest.approx(anderson_statistic(samples[0], stats.norm, False, ()))
    assert stats.kstest([anderson_darling(sample)[1] for sample in samples], "uniform").pvalue > 0.01


@pytest.mark.parametrize(("alpha", "beta"), [(0.05, 3), (0.4, 2), (1, 30), (40, 600)])
def test_a_posterior_draw_has_the_models_law(alpha, beta):
    params = MODEL.replace(alpha=alpha, beta=beta)
    checks = [tass.condition(params, draw(params, seed=seed)[0], seed=seed).diagnose() for seed in range(20)]
    steps, noise = (np.concatenate([c.residuals[name].dropna() for c in checks]) for name in ("clock", "noise"))
    assert steps.min() > 0
    assert stats.kstest(steps, stats.gamma(alpha, scale=1 / beta).cdf).pvalue > 0.005
    assert stats.kstest(noise, "norm").pvalue > 0.005
    assert sum(c.passed for c in checks) >= 17


def test_plot_data(fitted):
    checks = fitted.diagnose()
    qq = checks.qq["noise"]
    assert qq["lo_95"][0] == pytest.approx(stats.norm.ppf(1 - 0.975 ** (1 / 360)))
    assert list(qq["observed"]) == sorted(checks.residuals["noise"])
    assert checks.acf["noise"]["acf"][0] == pytest.approx(checks.residuals["noise"].autocorr(), abs=0.01)


def test_model_23_fails_and_the_verdict_names_the_option():
    checks = tass.fit(model_23(50, np.random.default_rng(0)), 2, method="ctl2").diagnose()
    assert not checks.passed
    assert "noise='t'" in checks.verdict
    assert "durations drift" in checks.verdict


def test_a_ctl2_fit_is_tested_where_the_tests_are_calibrated(fitted, composite):
    checks = composite.using("particles").diagnose()
    np.testing.assert_allclose(checks.tests, fitted.diagnose().tests)
    assert "full likelihood's estimates" in checks.verdict
    np.testing.assert_allclose(checks.residuals["clock"][1:], composite.using("particles").particle_run().steps)


def test_durations_that_are_too_regular_for_the_clock_are_caught():
    x = draw(MODEL.replace(alpha=100, beta=3000))[0]
    assert tass.condition(MODEL, x).diagnose().tests["p_value"]["durations_spread"] < 1e-3
