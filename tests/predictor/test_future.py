"""The paths against renewal theory."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import linalg, stats

from tass_jax._predictor.future import Branch, Future, chosen

ROUTES, MEANS = np.array([[0, 0.8, 0.2], [0.5, 0, 0.5], [0, 0, 0]]), np.array([4.0, 2.0, 1.0])
KNOTS, TIMES, FINAL = np.linspace(0, 120, 2401), np.array([1.0, 3, 8, 20]), np.array([False, False, True])


class Markov(NamedTuple):
    """Exponential spells, so that every answer is a matrix exponential."""

    name: str = "markov"

    @property
    def regime(self):
        return np.arange(3)

    def step(self, state, record, time, u, v):
        return -MEANS[state] * np.log1p(-u), chosen(ROUTES[state], v)


@pytest.fixture
def future():
    cdf, routes = stats.expon(scale=4).cdf(KNOTS)[None], np.tile(ROUTES[0], (1, len(KNOTS), 1))
    branch = Branch(0, np.ones(1), KNOTS, cdf, lambda: routes, np.arange(3), Markov)
    return Future(np.zeros(1, int), np.zeros(1), np.eye(3)[:1], np.zeros((1, 3)), [branch], FINAL, False, 4096)


def chances(stopped=()):
    rates = (ROUTES - np.diag(ROUTES.sum(1))) / MEANS[:, None]
    rates[list(stopped)] = 0
    return np.array([linalg.expm(rates * t)[0] for t in TIMES])


def test_the_chance_of_each_regime(future):
    np.testing.assert_allclose(future.regime_chances(TIMES)[0], chances(), atol=0.01)


def test_chances_that_sampling_left_above_one_are_scaled_down(future):
    found = future._within_starts(np.array([[[1.02, 0.004, 0.0]]]), TIMES[:1])
    np.testing.assert_allclose(found[0, 0], np.array([1.02, 0.004, 0]) / 1.024)


def test_the_start_of_a_regime_by_any_route(future):
    np.testing.assert_allclose(future.start(FINAL).at(TIMES)[0], chances()[:, 2], atol=0.01)
    np.testing.assert_allclose(future.start(np.arange(3) == 1).at(TIMES)[0], chances([1])[:, 1], atol=1e-3)
    assert future.start(np.arange(3) == 0).ever[0] == pytest.approx(0.4, abs=0.01)


def test_the_kth_change(future):
    second, third = future.coming([2, 3])
    np.testing.assert_allclose([second.ever, third.ever], [[0.8], [0.4]], atol=0.01)
    np.testing.assert_allclose([second.mean(False), third.mean(False)], [[6], [10]], rtol=0.02)


@pytest.mark.parametrize("scale", [7.0, 25.0])
def test_paths_end_as_the_learnt_law_says_and_keep_their_first_change(future, scale):
    learnt = replace(future, learnt=lambda targets: (KNOTS, stats.expon(scale=scale).cdf(KNOTS)[None]))
    waits, regimes = (np.vstack(part) for part in zip(*learnt.changes(), strict=True))
    ends = np.where(FINAL[regimes] & np.isfinite(waits), waits, 0).max(0)
    np.testing.assert_allclose((ends[:, None] <= TIMES).mean(0), learnt.start(FINAL).at(TIMES)[0], atol=0.015)
    np.testing.assert_allclose((waits[0, :, None] <= TIMES).mean(0), stats.expon(scale=4).cdf(TIMES), atol=1e-3)
    assert (np.diff(np.minimum(waits, 1e9), axis=0) >= -1e-9).all()
    if scale == 7:  # a law that the first change allows is kept as it is
        np.testing.assert_allclose(learnt.start(FINAL).at(TIMES)[0], stats.expon(scale=scale).cdf(TIMES), atol=1e-3)
