import jax
import numpy as np
import pytest

import tass_jax as tass
from tests.support import MODEL

pytestmark = pytest.mark.usefixtures("x64")


def test_batch_shapes_broadcast_and_log_prob_is_loglik():
    batched = tass.TassDistribution(MODEL.replace(alpha=[0.5, 1, 2]), 80, grid=48)
    x = batched.sample((2,), seed=jax.random.key(0))
    assert (tuple(batched.batch_shape), tuple(batched.event_shape), x.shape) == ((3,), (80,), (2, 3, 80))
    assert batched.log_prob(x).shape == (2, 3)
    assert batched.log_prob(x[1, 0])[2] == pytest.approx(tass.loglik(MODEL.replace(alpha=2), x[1, 0], grid=48))
    changes = (np.diff(np.asarray(x) > 0) != 0).sum((0, 2))
    assert changes[2] > changes[0]


def test_it_composes_with_other_distributions():
    from tensorflow_probability.substrates.jax import distributions as tfd

    batched = tass.TassDistribution(MODEL.replace(alpha=[0.5, 1, 2]), 80, grid=48)
    x = batched.sample(seed=jax.random.key(0))
    assert tfd.Independent(batched, 1).log_prob(x) == pytest.approx(batched.log_prob(x).sum())
