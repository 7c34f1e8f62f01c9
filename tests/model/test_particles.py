import jax
import numpy as np
import pytest
from scipy import stats

import tass_jax as tass
from tass_jax._inference.particles import _log_step_density, _ranks, _resample, _wrapped_tail
from tests.support import MODEL, draw

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.slow
def test_likelihood_and_waits_converge_to_the_grids():
    x = draw(n=120)[0]
    x[50:60] = np.nan
    exact, steps = tass.condition(MODEL, x), np.arange(1, 30)
    survival = 1 - exact.wait_distribution(2)["cumulative"].to_numpy()[:29]

    def errors(key, particles):
        run = tass.particle_map(key, MODEL, x, particles)
        return abs(run.loglik - exact.loglik), abs(tass.wait_survival(MODEL, run.particles, steps, 2) - survival).max()

    keys = jax.random.split(jax.random.key(0), 8)
    few, many = (np.median(jax.vmap(errors, (0, None))(keys, count), axis=1) for count in (100, 10_000))
    assert (many < few / 3).all()
    assert (many < [0.2, 0.02]).all()


def test_the_map_path_is_one_ancestry_that_finds_the_regimes():
    x, regime = draw()
    run = jax.device_get(tass.particle_map(jax.random.key(0), MODEL, x))
    np.testing.assert_allclose((run.y[:-1] + run.steps) % 1, run.y[1:], atol=1e-12)
    assert (run.regime == regime).mean() > 0.97
    assert run.y[-1] in run.particles
    assert 1 <= run.ess.min() < run.ess.max() <= 500 + 1e-9


def test_it_survives_a_value_that_every_particle_finds_unlikely():
    x = draw()[0]
    x[100] = 1e6
    run = tass.particle_map(jax.random.key(0), MODEL, x)
    assert all(np.isfinite(part).all() for part in run)
    assert run.loglik < -1e11


@pytest.mark.parametrize("size", [1, 32, 100])
def test_particles_are_ranked_within_their_regimes(size):
    regime = np.random.default_rng(size).integers(0, 3, size)
    ranks, counts = jax.jit(_ranks, static_argnums=1)(regime, 4)
    assert list(ranks) == [(regime[:i] == regime[i]).sum() for i in range(size)]
    assert list(counts) == list(np.bincount(regime, minlength=4))


def test_resampling_is_multinomial():
    regime, weight = np.array([2, 0, 2, 2, 0, 2, 0]), np.array([0.2, 0.5, 0.1])
    ranks, counts = _ranks(regime, 3)
    uniforms = ((np.arange(7000) + 0.5) / 7000).reshape(-1, 7)
    picks = jax.vmap(lambda u: _resample(u, regime, ranks, counts, counts * weight))(uniforms)
    np.testing.assert_allclose(np.bincount(np.ravel(picks)) / 7000, weight[regime], atol=2e-4)


def test_the_map_score_uses_the_wrapped_density():
    params, steps = MODEL.replace(alpha=0.4, beta=2), np.array([1e-9, 0.3, 0.9, 1.4])
    expected = stats.gamma.pdf(steps[:, None] % 1 + np.arange(60), 0.4, scale=0.5).sum(1)
    found = _log_step_density(params, np.log(2 * steps), _wrapped_tail(params))
    np.testing.assert_allclose(found, np.log(expected), atol=1e-4)
