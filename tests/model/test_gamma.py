import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import integrate, special, stats

import tass_jax as tass
from tass_jax._model.gamma import survival
from tass_jax._model.gamma_draws import draw_log_gamma, log_gamma, quantile_table, random_words
from tests.support import MODEL

pytestmark = pytest.mark.usefixtures("x64")
SHAPES = [0.02, 0.2, 1.0, 2.9, 3.1, 19.0, 21.0, 200.0, 1e4]


@pytest.mark.parametrize("shape", SHAPES)
def test_survival_matches_scipy_far_into_the_tail(shape):
    x = stats.gamma.ppf(np.r_[1e-5, np.linspace(0.001, 0.999, 99), 1 - 1e-13], shape)
    tail, density = survival(shape, np.log(x))
    np.testing.assert_allclose(tail, special.gammaincc(shape, x), rtol=1e-11)
    np.testing.assert_allclose(density, x * stats.gamma.pdf(x, shape), rtol=1e-9)


@pytest.mark.parametrize(("shape", "x"), [(0.3, 0.5), (0.3, 6.0), (8.0, 5.0), (60.0, 66.0)])
def test_second_derivative_in_the_shape(shape, x):
    def integrand(t):
        return ((np.log(t) - special.digamma(shape)) ** 2 - special.polygamma(1, shape)) * stats.gamma.pdf(t, shape)

    found = jax.grad(jax.grad(lambda shape: survival(shape, np.log(x))[0]))(shape)
    assert found == pytest.approx(integrate.quad(integrand, x, np.inf)[0], rel=1e-6)


@pytest.mark.parametrize("beta", [0.05, 0.7, 4.0])
def test_laps_add_up_to_the_whole_tail(beta):
    """A step from a uniform point of [0, r) lands in [r, 1) with a second difference of H(d) = E (ε - d)⁺."""
    law, laps = stats.gamma(0.6, scale=1 / beta), np.arange(2000)

    def excess(d):
        return law.mean() * stats.gamma.sf(d, 1.6, scale=1 / beta) - d * law.sf(d)

    expected = (excess(laps) - excess(laps + 0.3) - excess(laps + 0.7) + excess(laps + 1)).sum()
    weights = tass.triple_weights(MODEL.replace(alpha=0.6, beta=beta, r=[0.3]))
    assert weights[0, 1].sum() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_sampler_inverts_the_distribution_function(shape):
    bits = np.linspace(0, 2**32 - 1, 5001).astype(np.uint32)
    draws = np.exp(draw_log_gamma(bits, jax.jit(quantile_table)(shape)))
    np.testing.assert_allclose(special.gammainc(shape, draws), (bits + 0.5) / 2**32, atol=1e-7)


def test_tiny_draws_keep_their_size():
    logs = np.asarray(log_gamma(jax.random.key(0), 0.02, (20_000,)))
    assert stats.kstest(logs, stats.loggamma(0.02).cdf).pvalue > 0.01
    assert logs.min() < -300


def test_the_random_words_are_jaxs_threefry():
    stream, counters = np.array([5, 4_000_000_007], np.uint32), np.array([3, 3, 0, 1], np.uint32)
    words = random_words(jax.device_put(stream), jax.device_put(3), np.arange(2))
    np.testing.assert_array_equal(np.concatenate(words), threefry_2x32(stream, counters))
