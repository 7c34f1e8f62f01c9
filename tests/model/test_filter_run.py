"""`grid_filter` and `wait_cdf`, against the reference values, closed forms and simulation."""

import jax
import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tass_jax._model.seasons import phases
from tests.support import CASES, MODEL, SINGLE, draw

pytestmark = pytest.mark.usefixtures("x64")
ROUTES = np.array([[0, 0.7, 0.3], [0.8, 0, 0.2], [0, 0, 0]])
STATES = tass.Params(r=[0.3, 0.7], alpha=1, beta=20, routes=ROUTES, final=[0, 0, 1], initial=[1, 0, 0], mislabel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_reference_waits(name):
    case, steps = CASES[name], np.arange(700)
    params = tass.Params(**case["params"])
    run = tass.grid_filter(params, case["x"])
    assert run.loglik == pytest.approx(case["loglik"], abs=0.05)
    for k in (1, 3):
        cdf, wait = np.asarray(tass.wait_cdf(params, run, steps, k)), case["waits"][k - 1]
        assert (1 - cdf).sum() == pytest.approx(wait["mean"], abs=0.1)
        np.testing.assert_allclose(np.searchsorted(cdf, [0.05, 0.95]), wait["90"], atol=1)


def test_hidden_parameters_get_their_own_grid_under_vmap():
    models = [MODEL, MODEL.replace(alpha=200, beta=8000), MODEL.replace(alpha=1e5, beta=1e9)]
    xs, steps = np.stack([draw(model, 120)[0] for model in models]), np.arange(0, 60, 5)

    def answer(params, x):
        run = tass.grid_filter(params, x)
        return run.smoothed, tass.wait_cdf(params, run, steps, regime=1)

    smoothed, cdf = jax.jit(jax.vmap(answer))(jax.tree.map(lambda *leaves: np.stack(leaves), *models), xs)
    for i in (0, 1):
        model = tass.condition(models[i], xs[i])
        law = model.wait_distribution(regime=1)
        waits = (steps[:, None] >= law["steps_ahead"].to_numpy()) @ law["probability"].to_numpy()
        np.testing.assert_allclose(smoothed[i], model.regime_probabilities(), atol=0.01)
        np.testing.assert_allclose(cdf[i], waits, atol=0.02)
    assert np.isnan(cdf[2]).all()


def test_records_are_independent_and_the_filter_sees_no_later_row():
    x = draw(n=80)[0]
    whole = tass.grid_filter(MODEL, np.r_[x[40:], x[:40]], id=np.repeat([7, 3], 40), grid=32)
    parts = [tass.grid_filter(MODEL, part, grid=32) for part in (x[40:], x[:40])]
    assert whole.loglik == pytest.approx(sum(part.loglik for part in parts))
    np.testing.assert_allclose(whole.smoothed, np.vstack([part.smoothed for part in parts]), atol=1e-9)
    cut = tass.grid_filter(MODEL, np.where(np.arange(40) < 25, x[:40], np.nan), grid=32)
    np.testing.assert_allclose(parts[1].filtered[24], cut.smoothed[24], atol=1e-9)


def test_a_memoryless_model_has_the_waits_of_its_markov_chain():
    params, steps = STATES.replace(memoryless=1), np.arange(40)
    leaving = np.r_[1 / params.durations[:2], 0]
    chain = np.diag(1 - leaving) + leaving[:, None] * ROUTES
    run = tass.grid_filter(params, None, labels=[0, 0, 0, 1, 1])
    np.testing.assert_allclose(tass.wait_cdf(params, run, steps), 1 - chain[1, 1] ** steps, atol=1e-6)
    ended = [np.linalg.matrix_power(chain, t)[1, 2] for t in steps]
    np.testing.assert_allclose(tass.wait_cdf(params, run, steps, regime=2), ended, atol=1e-6)
    assert jax.jit(lambda t: tass.wait_cdf(params, run, t, k=2))(900) == pytest.approx(0.8, abs=1e-6)


def test_driven_waits_match_simulation_and_have_exact_gradients():
    params, z = STATES.replace(alpha=2, beta=40, driver_speed=[[0.5], [-0.4], [0]]), np.sin(np.arange(41) / 4)
    keys, steps = jax.random.split(jax.random.key(0), 8000), np.arange(0, 41, 4)
    regime = np.asarray(jax.vmap(lambda key: tass.simulate(key, params, 41, drivers=z).regime)(keys))

    @jax.jit
    def cdf(params):
        run = tass.grid_filter(params, None, [0], z[:1], grid=32)
        return tass.wait_cdf(params, run, steps, k=2, drivers=z[1:])

    changes = np.pad(np.diff(regime) != 0, ((0, 0), (1, 0))).cumsum(1)
    np.testing.assert_allclose(cdf(params), (changes[:, steps] >= 2).mean(0), atol=0.025)
    higher, lower = (float(cdf(params.replace(beta=40 + move))[4]) for move in (1e-4, -1e-4))
    assert jax.grad(lambda p: cdf(p)[4])(params).beta == pytest.approx((higher - lower) / 2e-4, rel=1e-4)
    with pytest.raises(tass.TassError, match="must reach 50 steps"):
        tass.wait_cdf(params, tass.grid_filter(params, None, [0], z[:1], grid=32), 50, drivers=z)


def test_one_regime_never_changes_and_wrong_arguments_are_named():
    run = tass.grid_filter(SINGLE, draw(SINGLE, 30)[0])
    assert (run.smoothed == 1).all() and tass.wait_cdf(SINGLE, run, 50) == 0
    for call, cause in [
        (lambda: tass.wait_cdf(MODEL, run, 5), "must come from tass.grid_filter"),
        (lambda: tass.wait_cdf(SINGLE, run, 5, k=2, regime=0), "not both"),
        (lambda: tass.wait_cdf(SINGLE, run, np.nan), "steps must be numbers"),
        (lambda: tass.grid_filter(MODEL, [1, 2, 3], id=[0, 1, 0]), "must lie together"),
        (lambda: jax.grad(lambda p: tass.particle_map(jax.random.key(0), p, [1]).loglik)(MODEL), "no derivative"),
    ]:
        with pytest.raises(tass.TassError, match=cause):
            call()


@pytest.mark.parametrize("first", ["1897-03-05", "1999-12-31", "2024-02-29"])
def test_a_year_follows_the_leap_days(first):
    days = pd.date_range(first, periods=4000)
    expected = ((days.dayofyear - 1) / (365 + days.is_leap_year)).to_numpy()
    params = MODEL.replace(period=365.2425, phase=expected[0], year=days[0].year)
    np.testing.assert_allclose((phases(params, np.arange(4000.0)) - expected + 0.5) % 1, 0.5, atol=1e-9)
