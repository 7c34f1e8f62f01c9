"""Each clock's grid, waits and sampler agree with each other, and with NumPy simulations of their definitions."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy import stats

import tass_jax as tass
from tass_jax._model.clocks.ladders import hop_chances
from tests.support import MODEL, draw

SHARP = MODEL.replace(a=[-50, 50], phi=[0, 0])
OWN = SHARP.replace(alpha=3, beta=90, regularity=[10, 0.1])
PACED = OWN.replace(pace_spread=[0.2, 0.3], pace_memory=0.7, season_speed=[[0.8, 0], [0, -0.5]], period=45, phase=0.2)


def spells(regime):
    changes = np.flatnonzero(np.diff(regime)) + 1
    return [np.diff(changes)[regime[changes[:-1]] == j] for j in (0, 1)]


@pytest.fixture(scope="module")
def own_path():
    return jax.device_get(tass.simulate(jax.random.key(0), OWN, 60_000))


def test_a_ragged_regime_does_not_blur_the_steady_one(own_path):
    steady, ragged = spells(own_path.regime)
    # A spell of mean d has a variance near d / alpha_j + 1/6.
    assert (steady.mean(), steady.var()) == (pytest.approx(18, abs=0.1), pytest.approx(18 / 30 + 1 / 6, rel=0.1))
    assert (ragged.mean(), ragged.var()) == (pytest.approx(12, abs=0.5), pytest.approx(12 / 0.3, rel=0.2))


@settings(max_examples=30)
@given(alpha=st.floats(0.3, 30), speed=st.floats(0.2, 1.5))
def test_a_ladders_step_has_the_gamma_steps_mean_and_variance(alpha, speed):
    law, k = hop_chances(np.array([0.5]), np.array([alpha]), np.array([speed]))[0], np.arange(16)
    mean, variance = speed / 2, speed / 4 / alpha
    assert (law.sum(), law @ k) == (pytest.approx(1), pytest.approx(mean, rel=2e-3))
    # No law on whole cells has less variance than mean (1 - mean).
    assert law @ (k - mean) ** 2 == pytest.approx(max(variance, mean * (1 - mean)), rel=0.08)


@pytest.mark.parametrize("params", [OWN, PACED], ids=["own", "paced and seasonal"])
def test_predicted_waits_are_calibrated_on_simulated_spells(params):
    x, _, regime = jax.device_get(tass.simulate(jax.random.key(0), params, 60_000))
    rng, changes = np.random.default_rng(0), np.flatnonzero(np.diff(regime)) + 1
    origins = np.arange(100, 20_000, 37)
    chances = np.pad(
        tass.condition(params, x[:100]).replay(x[100:20_000], 150).to_numpy()[origins - 100], ((0, 0), (1, 0))
    )
    waits, rows = changes[np.searchsorted(changes, origins, side="right")] - origins, np.arange(len(origins))
    assert stats.kstest(rng.uniform(chances[rows, waits - 1], chances[rows, waits]), "uniform").pvalue > 0.01


def test_later_changes_agree_with_the_forecasts_paths():
    model = tass.condition(PACED, np.asarray(tass.simulate(jax.random.key(0), PACED, 60_000).x[:200]))
    passed = [model.wait_distribution(k)["cumulative"].reindex(range(60), fill_value=1.0) for k in range(1, 10)]
    elsewhere = sum(passed[::2]) - sum(passed[1::2])  # an odd number of changes
    np.testing.assert_allclose(model.forecast(60)[f"p_regime_{1 - model.present_regime}"], elsewhere, atol=0.04)


@pytest.mark.usefixtures("x64")
def test_every_field_of_a_rich_model_has_its_exact_gradient():
    shaped = {"shape_level": np.full((2, 4), 0.2), "shape_spread": np.full((2, 4), 0.1), "season_level": [0.3, 0.1]}
    # The phase is not estimated, and moves the speed in steps. Here no row sits on one.
    params = PACED.replace(phase=0.21).replace(
        a=[-2, 2], a_1=[0, 1], phi_1=[0.2, 0.1], sigma_1=[1, 2], families=None, mislabel=0.01, **shaped
    )
    x, regime = draw(n=60)
    values, labels = np.c_[x, x[::-1]], np.where(np.arange(60) % 3, -1, regime)
    vector, unravel = ravel_pytree(params)
    function = jax.jit(jax.value_and_grad(lambda v: tass.loglik(unravel(v), values, labels=labels, grid=32)))
    differences = [
        (function(vector + move)[0] - function(vector - move)[0]) / 2e-6 for move in 1e-6 * np.eye(len(vector))
    ]
    np.testing.assert_allclose(function(vector)[1], differences, rtol=1e-4, atol=1e-5)


def test_a_clock_that_never_varies_fits_and_gives_a_narrow_interval():
    x = 3.0 * (np.arange(1500) % 100 >= 60) + np.random.default_rng(0).normal(size=1500) / 2
    model = tass.fit(x[:1430], 2)
    coming = model.predict_change_points(2)
    assert (model.trusted, list(coming["median"]), model.params.alpha > 1000) == (True, [31, 71], True)
    assert (coming["hi_80"] - coming["lo_80"]).max() <= 1


PURE = {
    "wrapped": lambda x: tass.loglik(MODEL, x, grid=32),
    "renewing": lambda x: tass.loglik(PACED.replace(shape_level=np.zeros((2, 4))), x, grid=32),
    "estimate": lambda x: tass.estimate(x, MODEL, method="ctl2"),
    "particles": lambda x: tass.particle_map(jax.random.key(0), MODEL, x, 8),
    "simulate": lambda x: tass.simulate(jax.random.key(0), PACED, len(x)),
}


@pytest.mark.parametrize("name", PURE)
def test_single_precision_leaves_nothing_behind_for_double(name):
    kept = []
    for double in (False, True):
        with jax.enable_x64(double):
            kept.append(jax.jit(PURE[name]).trace(np.zeros(9)))
    assert "f32[9" not in str(kept[1].jaxpr) if name == "particles" else "f32" not in str(kept[1].jaxpr)
