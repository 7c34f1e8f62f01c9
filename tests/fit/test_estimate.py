import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export

import tass_jax as tass
from tests.support import MODEL, ROOT, SINGLE, draw, quick, with_devices

pytestmark = pytest.mark.usefixtures("x64")
START = MODEL.replace(a=[-1.5, 1.5], r=[0.5], beta=34)


def test_ctl2_reaches_the_optimum_of_fit_and_one_bad_series_spoils_no_other(series):
    x = series.to_numpy()
    many = np.stack([x, np.full(360, np.nan), np.ones(360), np.r_[np.inf, x[1:]], x])
    results = jax.jit(jax.vmap(lambda x: tass.estimate(x, START, method="ctl2")))(many)
    model = tass.fit(x, init=START, method="ctl2", fixed={"alpha": 1})
    assert list(results.converged) == [True, False, False, False, True]
    last = jax.tree.map(lambda leaf: leaf[-1], results)
    assert last.objective == pytest.approx(model.bic_table["ctl2"].iloc[-1], abs=1e-3)
    for name in ("a", "phi", "sigma", "r", "beta"):
        errors = getattr(model.std_errors, name)
        np.testing.assert_allclose((getattr(last.params, name) - getattr(model.params, name)) / errors, 0, atol=0.02)
        np.testing.assert_allclose(getattr(last.std_errors, name), errors, rtol=0.01)


def test_the_full_likelihood_reaches_the_optimum_of_fit(series, fitted):
    result = tass.estimate(series.to_numpy(), START)
    assert result.converged
    assert result.objective == pytest.approx(fitted.loglik, abs=1e-3)
    space = tass.parametrisation(START, series)
    slope = jax.jit(jax.jacfwd(lambda vector: space.constrain(vector).alpha))(space.unconstrain(result.params))
    assert np.sqrt(slope @ result.covariance @ slope) == pytest.approx(fitted.std_errors.alpha, rel=0.01)
    np.testing.assert_allclose(result.std_errors.a, fitted.std_errors.a, rtol=0.01)
    assert not tass.estimate(series.to_numpy(), START, max_steps=3).converged


def test_one_regime_has_the_closed_forms_of_a_normal_sample():
    """Its level is the mean, and the level's error is s / √n. So are their derivatives in the data."""
    x, start = np.r_[np.random.default_rng(0).normal(3, 2, 50), np.nan], SINGLE.replace(phi=[0.0])

    def found(x):
        result = tass.estimate(x, start, fixed=["phi"])
        return jnp.r_[result.params.a, result.params.sigma, result.std_errors.a]

    def expected(x):
        return jnp.array([x[:50].mean(), x[:50].std(), x[:50].std() / 50**0.5])

    np.testing.assert_allclose(found(x), expected(x), rtol=1e-3)
    np.testing.assert_allclose(jax.jit(jax.jacrev(found))(x), jax.jacrev(expected)(x), atol=2e-4)


@pytest.mark.parametrize("method", quick(["ctl2", "mle"], "ctl2"))
def test_the_gradient_in_the_data_is_that_of_estimating_again(method):
    x, move = draw(n=150)[0], np.random.default_rng(1).normal(size=150) / 20

    def found(x):
        params = tass.estimate(x, MODEL, method, grid=32).params
        return params.a[1] + params.phi[0]

    change = float(found(x + move) - found(x - move))
    assert 2 * move @ jax.jit(jax.grad(found))(x) == pytest.approx(change, rel=0.05)


def test_a_driven_fleet_is_one_program_whose_priors_have_no_units():
    truth = tass.Params(
        r=[0.3, 0.7], alpha=1.5, beta=30, routes=[[0, 0.7, 0.3], [0.8, 0, 0.2], [0, 0, 0]], final=[0, 0, 1],
        initial=[1, 0, 0], mislabel=1e-6, driver_speed=[[0.5], [0], [0]],
    )  # fmt: skip
    z, ids = np.random.default_rng(0).normal(size=(30, 25)), np.arange(30).repeat(25)
    keys = jax.random.split(jax.random.key(0), 30)
    labels = jax.vmap(lambda key, z: tass.simulate(key, truth, 25, drivers=z).regime)(keys, z).ravel()

    def fit(unit):
        start, held = truth.replace(driver_speed=truth.driver_speed / unit), ["initial", "mislabel", "routes[1]"]
        return tass.estimate(None, start, labels=labels, drivers=z.ravel() * unit, id=ids, fixed=held, grid=16)

    units = np.array([1, 0.01])
    fits = jax.vmap(fit)(units)
    effects, errors = (part.driver_speed[:, 0, 0] * units for part in (fits.params, fits.std_errors))
    assert fits.converged.all() and abs(effects[0] - 0.5) < 3 * errors[0] < 0.5
    np.testing.assert_allclose([effects[1], errors[1]], [effects[0], errors[0]], rtol=1e-3)
    np.testing.assert_array_equal(fits.params.routes[0, 1], truth.routes[1])
    assert np.isnan(fits.std_errors.routes[0, 1]).all() and fits.std_errors.routes[0, 0, 1] > 0


def test_without_its_prior_a_season_is_least_squares():
    start = SINGLE.replace(phi=[0.0], period=12, season_level=[0, 0])
    angle = 2 * np.pi * np.arange(24) / 12
    x = 3 * np.cos(angle) + np.random.default_rng(0).normal(size=24) * 3
    expected = np.linalg.lstsq(np.column_stack([np.cos(angle), np.sin(angle), 1 + 0 * angle]), x)[0][:2]
    free, shrunk = (tass.estimate(x, start, fixed="phi", prior=prior) for prior in (False, True))
    np.testing.assert_allclose(free.params.season_level, expected, atol=0.01)
    assert abs(shrunk.params.season_level[0]) < 0.98 * abs(expected[0]) and shrunk.objective < free.objective


@pytest.mark.parametrize(
    ("fixed", "cause"),
    [(["rho"], "unknown parameter 'rho'"), (["a[2]"], "unknown"), ({"phi": 0}, "Their values go in init")],
)
def test_a_wrong_fixed_is_named(fixed, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.estimate(draw()[0], MODEL, fixed=fixed)


@pytest.mark.parametrize("method", ["ctl2", "mle"])
def test_a_study_lowers_for_cuda_without_host_calls(method):
    def study(seed):
        result = tass.estimate(tass.simulate(jax.random.key(seed), MODEL, 100).x, MODEL, method=method)
        return result.params.a, result.covariance

    text = export.export(jax.jit(jax.vmap(study)), platforms=["cuda"])(np.arange(4)).mlir_module()
    assert not any(word in text for word in ("stablehlo.custom_call", "stablehlo.outfeed", "stablehlo.send"))


@pytest.mark.slow
def test_a_study_shards_over_devices_in_single_precision():
    script = (
        "import jax, numpy as np, tass_jax as tass; from tests.support import MODEL, draw\n"
        "place = jax.NamedSharding(jax.sharding.Mesh(np.array(jax.devices()), 'i'), jax.sharding.PartitionSpec('i'))\n"
        "many = np.stack([draw(seed=seed)[0] for seed in range(6)])\n"
        "result = jax.jit(jax.vmap(lambda x: tass.estimate(x, MODEL, method='ctl2')))(jax.device_put(many, place))\n"
        "print(len(result.objective.sharding.device_set), result.objective.sharding.is_fully_replicated)\n"
        "print(result.converged.all(), *result.params.a.ravel(), *result.std_errors.a.ravel())"
    )
    done = subprocess.run([sys.executable, "-c", script], env=with_devices(3), cwd=ROOT, capture_output=True, text=True)
    printed = done.stdout.split()
    assert printed[:3] == ["3", "False", "True"], done.stderr
    levels, errors = np.array(printed[3:], float).reshape(2, 6, 2)
    fits = [tass.fit(draw(seed=seed)[0], init=MODEL, method="ctl2", fixed={"alpha": 1}) for seed in range(6)]
    np.testing.assert_allclose((levels - [fit.params.a for fit in fits]) / errors, 0, atol=0.2)
    np.testing.assert_allclose(errors, [fit.std_errors.a for fit in fits], rtol=0.1)
