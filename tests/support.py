"""Models, series and independent NumPy truths that the tests share."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import tass_jax as tass

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
PJM_FILE = SHARED / "data" / "DOM_hourly.csv"
CASES = json.loads((ROOT / "tests" / "fixtures" / "reference_cases.json").read_text())
needs_pjm = pytest.mark.skipif(not PJM_FILE.exists(), reason="the PJM data is not beside the checkout")

# A cycle of 30 steps, which the coarsest grids resolve, so that tests share their compiled kernels.
MODEL = tass.Params(a=[-2, 2], phi=[-0.2, 0.4], sigma=[0.7, 1], r=[0.6], alpha=1, beta=30)
SINGLE = tass.Params(a=[1], phi=[0.6], sigma=[2], r=[], alpha=1, beta=1)


def quick(cases, *chosen):
    """The cases, with all but the chosen ones marked slow."""
    return [pytest.param(case, marks=[] if case in chosen else pytest.mark.slow) for case in cases]


def draw(params=MODEL, n=360, seed=0):
    """An AR(1) series and its regimes, simulated without the package."""
    rng = np.random.default_rng(seed)
    clock = (rng.random() + np.cumsum(rng.gamma(params.alpha, 1 / params.beta, n))) % 1
    regime = np.searchsorted(params.r, clock, side="right")
    x, previous = rng.normal(size=n), params.a[regime[0]]
    for t, j in enumerate(regime):
        previous = x[t] = params.a[j] + params.phi[j] * (previous - params.a[j]) + params.sigma[j] * x[t]
    return x, regime


def with_devices(count):
    """The environment of a process that has so many host devices."""
    return os.environ | {"XLA_FLAGS": f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={count}"}


def check_waits(model, waits):
    """The next six waits agree with a reference case's."""
    table = model.predict_change_points(6)
    np.testing.assert_allclose(table["steps_ahead"], [wait["mean"] for wait in waits], atol=0.1)
    for level in ("80", "90", "95"):
        np.testing.assert_allclose(table[[f"lo_{level}", f"hi_{level}"]], [wait[level] for wait in waits], atol=1)


def check_likelihoods(case, x):
    """The weights and both likelihoods agree with a reference case's."""
    params = tass.Params(**case["params"])
    np.testing.assert_allclose(tass.triple_weights(params), case["triple_weights"], atol=1e-9, rtol=0)
    assert tass.ctl2(params, x) == pytest.approx(case["ctl2"], abs=1e-5)
    assert tass.loglik(params, x) == pytest.approx(case["loglik"], abs=0.05)
    assert tass.loglik(params, x, grid=1024) == pytest.approx(case["loglik"], abs=0.005)


def waits_of(labels):
    """The steps from each row to the next change, and 0 where none is seen."""
    changes = np.flatnonzero(np.asarray(labels)[1:] != np.asarray(labels)[:-1]) + 1
    rows = np.arange(len(labels))
    return np.maximum(np.append(changes, 0)[np.searchsorted(changes, rows, side="right")] - rows, 0)


def mean_crps(cdf, wait):
    """Over the rows whose change is seen, for cdfs from one step."""
    cdf = np.asarray(cdf)
    return ((cdf - (np.arange(1, cdf.shape[1] + 1) >= wait[:, None])) ** 2).sum(1)[wait > 0].mean()
