"""Each hand-written gradient against differences, and each solver against SciPy or a known truth."""

import numpy as np
import pytest
from scipy import optimize

from tass_jax._predictor.experts.odds_regression import odds_loss
from tass_jax._predictor.hidden.regimes import softmax_loss
from tass_jax._predictor.solvers import Trials, cloglog, logit, minimised, ridge_fit, shrunk_fit, simplex_weights
from tests.predictor.support import numeric_gradient

RNG = np.random.default_rng


@pytest.mark.parametrize(
    ("link", "chance"), [(logit, lambda eta: 1 / (1 + np.exp(-eta))), (cloglog, lambda eta: -np.expm1(-np.exp(eta)))]
)
def test_a_link_gives_its_likelihood_and_two_derivatives(link, chance):
    eta, event, step = np.linspace(-6, 2, 18), np.arange(18) % 2 == 0, 1e-5
    (loglik, slope, curvature), up, down = (link(eta + move, event) for move in (0, step, -step))
    np.testing.assert_allclose(loglik, np.log(np.where(event, chance(eta), 1 - chance(eta))), rtol=1e-9)
    np.testing.assert_allclose(slope, (up[0] - down[0]) / (2 * step), atol=1e-7)
    np.testing.assert_allclose(curvature, -(up[1] - down[1]) / (2 * step), atol=1e-7)


def test_the_gradient_of_the_odds_regression():
    rng = RNG(0)
    odds, x, basis, y = rng.normal(size=(4, 9, 3)), rng.normal(size=(9, 3)), rng.random((4, 2)), rng.random((9, 4))
    loss, theta = odds_loss(odds, x, basis, y, rng.random((2, 9, 4)), rng.random((5, 2))), rng.normal(size=(2, 5, 2))
    np.testing.assert_allclose(loss(theta)[1], numeric_gradient(lambda at: loss(at)[0], theta), atol=1e-6)


def test_the_gradient_of_the_regimes_regression():
    rng = RNG(0)
    logs, x, truth = np.log(rng.random((2, 9, 3))), rng.normal(size=(9, 2)), np.eye(3)[rng.integers(3, size=9)]
    loss, theta = softmax_loss(logs, x, truth, rng.random((2, 9, 1)), rng.random(8)), rng.normal(size=(2, 8))
    np.testing.assert_allclose(loss(theta)[1], numeric_gradient(lambda at: loss(at)[0], theta), atol=1e-6)


def test_both_solvers_find_the_mode_that_scipy_does():
    rng = RNG(1)
    x = np.column_stack([np.ones(400), rng.normal(size=(400, 2))])
    event = rng.random(400) < -np.expm1(-np.exp(x @ [-1, 0.8, -0.5]))

    def loss(b):
        loglik, slope, _ = cloglog(x @ b, event)
        return b @ b / 2 - loglik.sum(), b - slope @ x

    best = optimize.minimize(lambda b: loss(b)[0], np.zeros(3)).x
    np.testing.assert_allclose(
        ridge_fit(Trials(cloglog, event), x, np.ones(3), np.zeros(3), 30).vector, best, atol=0.02
    )
    np.testing.assert_allclose(minimised(loss, np.full(3, 0.1)), best, atol=0.01)


def test_a_block_that_explains_nothing_drops_out():
    rng = RNG(2)
    real, noise, ones = rng.normal(size=(3000, 2)), rng.normal(size=(3000, 5)), np.ones((3000, 1))
    trials = Trials(logit, rng.random(3000) < 1 / (1 + np.exp(-real @ [1.0, -0.5])))
    versions = shrunk_fit(trials, [ones, real, noise], rng.integers(5, size=3000))
    np.testing.assert_allclose(versions[-1][1], [1, -0.5], atol=0.12)
    assert not versions[-1][2].any() and not np.array_equal(versions[0][1], versions[-1][1])
    assert shrunk_fit(trials, [ones, noise], None) is None


def test_weights_follow_the_evidence_and_else_the_prior():
    errors = RNG(3).normal(size=(2, 20_000)) * [[1], [2]]
    np.testing.assert_allclose(simplex_weights(errors, np.ones(2), 10**6), [0.8, 0.2], atol=0.02)  # inverse variances
    np.testing.assert_allclose(simplex_weights(errors, np.array([1.0, 3.0]), 0), [0.25, 0.75], atol=0.01)
