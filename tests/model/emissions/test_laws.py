"""Each kind's density, distribution function and sampler, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tass_jax._model.arrays import Values
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.emissions.base import Situation
from tass_jax._model.emissions.censored import piled_up

LEVEL, PHI, SIGMA, SPREAD, SHIFT, LAST_SHIFT = 0.7, 0.4, 0.5, 1.2, 0.3, -0.2
OWN = {
    "count": {"dispersion": 0.3},
    "binary": {"off_value": 2.0, "on_value": 5.0},
    "intermittent": {"sigma": SIGMA, "zero_chance": 0.3, "zero_memory": 1.5},
    "censored": {"sigma": SIGMA, "lower_limit": 0.5, "upper_limit": 2.0},
    "censored_lognormal": {"sigma": SIGMA, "lower_limit": 2.0},
}


def autoregression(last):
    return LEVEL + SHIFT + PHI * (last - LAST_SHIFT - LEVEL), SIGMA * SPREAD


def cubes(mean, scale, x):
    law = stats.truncnorm(-mean / scale, np.inf, mean, scale)
    return law.pdf(np.cbrt(x)) / 3 / np.cbrt(np.maximum(x, 1e-300)) ** 2, law.cdf(np.cbrt(x))


def truth(family, last, x):
    """The density or chance of x after the value `last`, and the chance of x or less."""
    if family == "cuberoot":
        return cubes(*autoregression(np.cbrt(last)), x)
    if family == "intermittent":
        zero = special.expit(special.logit(0.3) + 1.5 * ((last == 0) - 0.3))
        afresh = LEVEL + SHIFT, SIGMA * SPREAD / np.sqrt(1 - PHI**2)
        density, below = cubes(*(autoregression(np.cbrt(last)) if last else afresh), x)
        return np.where(x == 0, zero, (1 - zero) * density), zero + (1 - zero) * below
    if family == "binary":
        law = stats.bernoulli(special.expit(LEVEL + SHIFT + 4 * PHI * ((last == 5) - special.expit(LEVEL + SHIFT))))
        return law.pmf(x == 5), law.cdf(x == 5)
    if family == "count":
        usual, size = np.exp(LEVEL + SHIFT), 1 / (0.3 * SPREAD**2)
        mean = usual * ((1 + last) / (1 + usual) * np.exp(SHIFT - LAST_SHIFT)) ** PHI
        law = stats.nbinom(size, size / (size + mean))
        return law.pmf(x), law.cdf(x)
    mean, scale = autoregression(np.log(last) if "log" in family else last)
    law = stats.lognorm(scale, scale=np.exp(mean)) if "log" in family else stats.norm(mean, scale)
    low, high = OWN.get(family, {}).get("lower_limit"), OWN.get(family, {}).get("upper_limit")
    return np.select([x == low, x == high], [law.cdf(x), law.sf(x)], law.pdf(x)), np.where(x == high, 1, law.cdf(x))


def case(family, last, xp=np):
    own = {"a": LEVEL, "phi": PHI} | OWN.get(family, {"sigma": SIGMA})
    p = Values({name: xp.full((1, 1), value) for name, value in own.items()})
    lag = EMISSIONS[family].remembered(p, xp.full((1, 1), last), LAST_SHIFT)
    return EMISSIONS[family], p, Situation(p.a, SPREAD, SHIFT, [lag], [np.True_])


CASES = [
    ("lognormal", 3.0, [0.1, 2, 30]),
    ("cuberoot", 0.2, [0.001, 1, 20]),
    ("count", 6.0, [0, 1, 4, 25]),
    ("binary", 2.0, [2, 5]),
    ("binary", 5.0, [2, 5]),
    ("intermittent", 0.0, [0, 0.3, 9]),
    ("intermittent", 4.0, [0, 0.3, 9]),
    ("censored", 0.5, [0.5, 1.1, 2]),
    ("censored_lognormal", 3.0, [2, 2.5, 9]),
]


@pytest.mark.parametrize(("family", "last", "x"), CASES)
def test_the_law_is_scipys_on_the_scale_of_the_data(family, last, x):
    (emission, p, at), x = case(family, last), np.array([x], float)
    density, below = truth(family, last, x)
    np.testing.assert_allclose(np.exp(emission.log_density(p, at, x)), density, rtol=1e-9)
    np.testing.assert_allclose(emission.cdf(p, at, x), below, rtol=1e-9)


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(("family", "last", "x"), CASES)
def test_draws_follow_the_law_and_have_normal_residuals(family, last, x, xp):
    rng, (emission, p, at) = np.random.default_rng(0), case(family, last, xp)
    sample = (lambda noise: emission.sample(p, at, noise)) if xp is np else jax.jit(lambda e: emission.sample(p, at, e))
    draws = np.asarray(sample(rng.normal(size=(1, 20_000))), float)
    _, p, at = case(family, last)
    assert emission.allows(p, draws).all()
    np.testing.assert_allclose((x >= draws.T).mean(0), truth(family, last, np.array(x, float))[1], atol=0.012)
    residuals, law = emission.residuals(p, at, draws, rng.random(draws.shape))
    assert stats.kstest(residuals[0], law.cdf).pvalue > 0.001


@settings(max_examples=25)
@given(level=st.floats(-6, 8), log_dispersion=st.floats(-14, 1))
def test_the_chances_of_counts_add_up_to_the_distribution_function(level, log_dispersion):
    p = Values(a=np.full((1, 1), level), phi=np.zeros((1, 1)), dispersion=np.full((1, 1), np.exp(log_dispersion)))
    at, x = Situation(p.a, 1.0, 0.0, [p.a], [np.True_]), np.arange(2 + 2 * np.exp(level))[None]
    np.testing.assert_allclose(EMISSIONS["count"].atom(p, at, x).cumsum(1), EMISSIONS["count"].cdf(p, at, x), atol=1e-6)


def test_only_a_pile_at_an_end_is_a_limit():
    x = np.random.default_rng(0).normal(size=500)
    assert piled_up(x) == piled_up(np.round(x)) == piled_up(np.round(x, 1)) == (None, None)
    assert piled_up(np.round(np.maximum(x, -1), 1)) == (-1, None)
    assert piled_up(np.clip(x, -1, 1.5)) == (-1, 1.5)
