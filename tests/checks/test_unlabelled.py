"""Warnings come where they should, and only there."""

from types import SimpleNamespace

import numpy as np
import pytest

import tass_jax as tass
from tass_jax._checks import channel_findings
from tass_jax._checks.decoded import Decoded
from tass_jax._checks.extensions import reasons
from tass_jax._checks.rivals import RIVAL
from tass_jax._fit.problem import pose
from tass_jax._fit.settings import Comparison, Estimate, Season, Settings
from tass_jax._model.series import Data
from tests.support import MODEL, draw

X, REGIME = draw()
TIME = np.arange(360)
CLOCK = {"phi": [0, 0], "r": [0.6], "alpha": 1, "beta": 30}
COUNTS = tass.Params(a=[-3, 2.5], dispersion=[0.1, 0.1], families="count", **CLOCK)


def problem_of(params, *columns):
    n = len(columns[0])
    return pose(Data(np.column_stack(columns) * 1.0, np.arange(n) * 1.0, np.zeros(n)), Settings(), params)


def found(params, *columns):
    return channel_findings([Decoded(problem_of(params, *columns), params, REGIME, c) for c in range(len(columns))])


def rivals(params, path, rival, shortfall):
    own = Estimate(params, 0.0, 0.0, 9, True, path=path)
    estimate = SimpleNamespace(comparison=Comparison(own, ((rival, shortfall),), (), np.inf))
    training = SimpleNamespace(problem=problem_of(params, X))
    return list(RIVAL.test(SimpleNamespace(estimate=estimate, regimes=2, training=training)))


@pytest.mark.parametrize("family", ["auto", "normal"])
def test_a_clean_on_off_signal_is_trusted(family):
    model = tass.fit(230.0 * REGIME, 2, family=family, uncertainty=False)
    assert model.trusted
    assert list(model.change_points()["position"]) == list(np.flatnonzero(np.diff(REGIME)) + 1)


def test_long_runs_of_zeros_are_no_fault_of_counts_but_stuck_and_wild_counts_are():
    x = np.random.default_rng(0).poisson(np.exp(COUNTS.a)[REGIME])
    assert found(COUNTS, x) == []
    for odd, cause in (
        (np.where(abs(TIME - 100) < 20, 9, x), "constant for"),
        (np.where(TIME == 9, 500, x), "outlier"),
    ):
        assert any(cause in d.text and d.serious for d in found(COUNTS, odd))


def test_growth_is_a_trend_on_the_scale_of_its_family():
    params, x = MODEL.replace(families="lognormal"), np.exp(X + (TIME - 180) / 50)
    assert "trend=True" in found(params, x)[0].text


def test_one_bad_channel_of_two_is_named_and_spoils_nothing():
    params = MODEL.replace(a_1=MODEL.a, phi_1=MODEL.phi, sigma_1=MODEL.sigma, families=("normal", "normal"))
    bad = np.where(TIME == 100, 1e3, X)
    (finding,) = found(params, X, bad)
    assert (finding.text[:10], finding.serious) == ("Channel 2:", False)
    assert all(finding.serious for finding in found(params, bad, bad))


@pytest.mark.parametrize(
    ("rival", "shortfall", "matters"),
    [
        (MODEL.replace(a=[0, 0.1], beta=14), 1.0, True),
        (MODEL.replace(a=[0, 0.1], beta=14), 300.0, False),
        (MODEL.replace(beta=31), 1.0, False),
    ],
)
def test_a_rival_matters_only_if_it_is_close_and_changes_the_answer(rival, shortfall, matters):
    path = tass.condition(MODEL, X).regime_probabilities().to_numpy().argmax(1)
    assert bool(rivals(MODEL, path, rival, shortfall)) == matters


def test_a_far_slow_rival_is_nothing_to_a_yearly_cycle_of_months():
    assert rivals(MODEL.replace(beta=12), REGIME, MODEL.replace(beta=50), 304.0) == []


def test_particles_that_lost_the_clock_are_not_trusted(fitted):
    lost = fitted.using("particles", particles=2)
    assert "lost the clock" in " ".join(lost.warnings)
    assert not lost.trusted
    assert fitted.using("particles").trusted


def hint(x, regime, params=MODEL):
    year = Season("year", 52.0, np.arange(len(x)) / 52 % 1)
    return reasons(Decoded(problem_of(params, x), params, regime, 0), [year])


def test_the_papers_model_is_not_told_to_extend(fitted):
    assert "extend" not in " ".join(fitted.warnings)
    for params in (MODEL, MODEL.replace(alpha=0.3, beta=9), MODEL.replace(alpha=50, beta=1500, r=[0.2])):
        assert [hint(*draw(params, 1000, seed), params) for seed in range(40)] == [""] * 40


def test_each_extension_that_would_help_is_named():
    rng, plain = np.random.default_rng(0), MODEL.replace(phi=[0, 0], sigma=[1, 1])
    lengths = np.column_stack([np.full(25, 18), rng.integers(3, 25, 25)]).ravel()
    regime, place = np.repeat(np.arange(50) % 2, lengths), np.concatenate([np.arange(n) / n for n in lengths])
    level, noise = plain.a[regime], rng.normal(size=len(regime))
    assert hint(level + noise, regime, plain) == "the regimes differ in regularity"
    assert "place within" in hint(level + noise + 2 * place - 1, regime, plain)
    assert "the year" in hint(level + noise + np.sin(2 * np.pi * np.arange(len(level)) / 52), regime, plain)
    assert "heavy tails" in hint(level + rng.standard_t(3, len(level)), regime, plain)
