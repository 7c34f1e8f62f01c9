import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from tensorflow_probability.substrates import jax as tfp

import tass_jax as tass
from tests.support import MODEL, SINGLE, draw

pytestmark = pytest.mark.usefixtures("x64")
tfd = tfp.distributions
KEY, X = jax.random.key(0), draw(n=80)[0]
ALPHAS, LEVELS = np.array([0.5, 1, 2]), np.array([[[-2, 2]], [[-1, 3]]])


@pytest.fixture
def batched(x64):
    return tass.TassDistribution(MODEL.replace(alpha=ALPHAS), 80, grid=48)


def test_batch_shapes_broadcast_and_log_prob_is_loglik(batched):
    x = batched.sample((2,), seed=KEY)
    assert (tuple(batched.batch_shape), tuple(batched.event_shape), x.shape) == ((3,), (80,), (2, 3, 80))
    assert batched.log_prob(x).shape == (2, 3)
    assert batched.log_prob(x[1, 0])[2] == pytest.approx(tass.loglik(MODEL.replace(alpha=2), x[1, 0], grid=48))
    changes = (np.diff(np.asarray(x) > 0) != 0).sum((0, 2))
    assert changes[2] > changes[0]


def test_it_composes_with_other_distributions(batched):
    assert tfd.Independent(batched, 1).log_prob(np.stack([X] * 3)) == pytest.approx(batched.log_prob(X).sum())
    assert tfd.Independent(batched, 0)[1].log_prob(X) == pytest.approx(tass.loglik(MODEL, X, grid=48))


@pytest.mark.parametrize("index", [0, -1, (1, 2), (..., 1), (slice(None), slice(1, None)), (None, 0), ([1, 0], [2, 2])])
def test_it_slices_like_an_array(index):
    table = np.array([[tass.loglik(MODEL.replace(a=a[0], alpha=v), X, grid=48) for v in ALPHAS] for a in LEVELS])
    part = tass.TassDistribution(MODEL.replace(a=LEVELS, alpha=ALPHAS), 80, grid=48)[index]
    assert tuple(part.batch_shape) == table[index].shape
    np.testing.assert_allclose(part.log_prob(X), table[index], rtol=1e-12)


def test_it_is_a_pytree(batched):
    expected = batched.log_prob(X)
    assert jax.jit(lambda d, i: d[i].log_prob(X))(batched, 2) == pytest.approx(expected[2])
    made = jax.vmap(lambda alpha: tass.TassDistribution(MODEL.replace(alpha=alpha), 80, grid=48))(ALPHAS)
    np.testing.assert_allclose(made.log_prob(X), expected)
    slope = jax.grad(lambda d: d.log_prob(X))(tass.TassDistribution(SINGLE, 80)).parameters["params"].a[0]
    innovations = X[1:] - 1 - 0.6 * (X[:-1] - 1)
    assert slope == pytest.approx(((X[0] - 1) * 0.64 + 0.4 * innovations.sum()) / 4)


@pytest.mark.parametrize("shape", [(), (1,), (79,), (80, 1)])
def test_a_series_of_another_length_is_refused(batched, shape):
    with pytest.raises(tass.TassError, match=r"the shape \(80,\)"):
        batched.log_prob(np.zeros(shape))


def test_validate_args_checks_values_and_shapes_are_always_checked(batched):
    invalid = MODEL.replace(sigma=[[1, 1], [1, -1]])
    assert tuple(tass.TassDistribution(invalid, 80).batch_shape) == (2,)
    with pytest.raises(tass.TassError, match="sigma must"):
        tass.TassDistribution(invalid, 80, validate_args=True)
    with pytest.raises(tass.TassError, match="infinite"):
        batched.copy(validate_args=True)[0].log_prob(np.r_[np.inf, X[1:]])
    with pytest.raises(tass.TassError, match="do not broadcast"):
        tass.TassDistribution(invalid.replace(alpha=ALPHAS), 80)
    with pytest.raises(tass.TassError, match="sigma needs the shape"):
        tass.TassDistribution(MODEL.replace(sigma=[1, 1, 1]), 80)


def test_it_takes_several_channels_and_every_kind_of_field():
    second = {"a_1": [0, 5], "phi_1": [[0.2, 0.1], [0.3, 0]], "sigma_1": [1, 2], "shape_level_1": np.ones((2, 4))}
    rich = MODEL.replace(
        **second, families=("normal",) * 2, regularity=[1, 2], period=12, season_level=[1, 0], exog=[2]
    )
    exog, speeds = np.arange(30) / 30, np.arange(12).reshape(3, 2, 2) / 20
    batch = tass.TassDistribution(rich.replace(season_speed=speeds), 30, exog=exog, grid=32)
    x = batch.sample(seed=KEY)
    assert x.shape == (3, 30, 2) and tuple(batch.event_shape) == (30, 2)
    expected = tass.loglik(rich.replace(season_speed=speeds[1]), x[1], exog=exog, grid=32)
    assert batch[1].log_prob(x[1]) == pytest.approx(expected) == batch.log_prob(x)[1]


def test_without_channels_it_is_the_law_of_the_labels():
    states = tass.TassDistribution(tass.Params(r=[0.6], alpha=1, beta=4, mislabel=0.1), 3, grid=64)
    chances = np.exp(states.log_prob(np.array(list(itertools.product([0, 1], repeat=3)))))
    counts = np.bincount(np.asarray(states.sample(20_000, seed=KEY)) @ [4, 2, 1])
    assert chances.sum() == pytest.approx(1)
    np.testing.assert_allclose(counts / 20_000, chances, atol=0.012)
    assert states.experimental_default_event_space_bijector() is None


@pytest.mark.slow
def test_adaptive_nuts_in_a_joint_distribution_finds_a_known_posterior():
    def series(level):
        return tass.TassDistribution(SINGLE.replace(a=level[..., None]), 80)

    joint = tfd.JointDistributionNamedAutoBatched({"level": tfd.Normal(jnp.float64(0), 3), "x": series})
    drawn = joint.sample(seed=KEY)
    assert (joint.experimental_default_event_space_bijector()(drawn)["x"] == drawn["x"]).all()
    options = {"n_chains": 2, "num_adaptation_steps": 100, "seed": KEY, "x": X}
    levels = jax.jit(lambda: tfp.experimental.mcmc.windowed_adaptive_nuts(500, joint, **options)[0])()["level"]
    precision = (0.64 + 79 * 0.16) / 4 + 1 / 9
    mean = (0.64 * X[0] + 0.4 * (X[1:] - 0.6 * X[:-1]).sum()) / 4 / precision
    assert levels.mean() == pytest.approx(mean, abs=0.1) and levels.std() == pytest.approx(precision**-0.5, rel=0.15)


def test_the_default_bijector_leads_to_each_channels_range():
    def bijector(*families):
        both = MODEL.replace(a_1=[0, 1], phi_1=[0, 0], sigma_1=[1, 1], families=families)
        return tass.TassDistribution(both, 3).experimental_default_event_space_bijector()

    values = bijector("normal", "lognormal")(np.full((3, 2), -4.0))
    assert (values[:, 0] == -4).all() and (values[:, 1] > 0).all()
    counts = tass.Params(**{**MODEL.to_dict(), "families": "count", "sigma": None, "dispersion": [1, 1]})
    assert tass.TassDistribution(counts, 3).experimental_default_event_space_bijector() is None
