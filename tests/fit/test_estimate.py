import subprocess
import sys

import jax
import numpy as np
import pytest
from jax import export

import tass_jax as tass
from tests.support import MODEL, ROOT, draw, with_devices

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
