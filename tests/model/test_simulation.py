import jax
import numpy as np
import pytest
from scipy import stats

import tass_jax as tass
from tests.support import MODEL

pytestmark = pytest.mark.usefixtures("x64")


def test_steps_and_innovations_have_their_laws():
    params = MODEL.replace(alpha=0.6, phi=[[0.5, -0.3], [0.2, 0.4]], nu=5, trend=0.01, exog=[2])
    z = np.random.default_rng(0).normal(size=20_000)
    x, y, regime = jax.device_get(tass.simulate(jax.random.key(0), params, 20_000, exog=z))
    u, j = x - 0.01 * np.arange(20_000) - 2 * z, regime[2:]
    errors = (
        u[2:] - params.a[j] - params.phi[j, 0] * (u[1:-1] - params.a[j]) - params.phi[j, 1] * (u[:-2] - params.a[j])
    )
    np.testing.assert_array_equal(regime, y >= 0.6)
    assert stats.kstest(np.diff(y) % 1, stats.gamma(0.6, scale=1 / 30).cdf).pvalue > 0.01
    assert stats.kstest(errors / params.sigma[j], stats.t(5).cdf).pvalue > 0.01


def test_the_start_is_stationary_under_vmap():
    paths = jax.vmap(lambda key: tass.simulate(key, MODEL, 2))(jax.random.split(jax.random.key(1), 200_000))
    x, j = np.asarray(paths.x[:, 0]), np.asarray(paths.regime[:, 0])
    assert stats.kstest(paths.y[:, 0], "uniform").pvalue > 0.01
    assert stats.kstest((x - MODEL.a[j]) * np.sqrt(1 - MODEL.phi[j] ** 2) / MODEL.sigma[j], "norm").pvalue > 0.01


def test_the_clock_is_differentiable_in_alpha():
    def clock(alpha):
        return tass.simulate(jax.random.key(2), MODEL.replace(alpha=alpha), 2).y[1]

    assert jax.grad(clock)(0.7) == pytest.approx(float(clock(0.70001) - clock(0.69999)) / 2e-5, rel=1e-4)
