"""Value forecasts, from simulated futures of the clock and the series."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from tass_jax._core.emissions import Data, predict, shift
from tass_jax._core.validation import as_covariates
from tass_jax._data.covariates import align_covariates
from tass_jax._errors import TassError
from tass_jax._fitting.passes import stretch
from tass_jax._results.coming_changes import interval_chances
from tass_jax._results.posterior import Belief, Posterior
from tass_jax._runtime.kernels import Task

_CLOCK_PATHS = 8192  # each is run twice, with opposite noise


def future_covariates(posterior: Posterior, exog: Any, steps: int) -> np.ndarray | None:
    """(steps, k) the covariates ahead, in the order in which they were fitted."""
    names = posterior.observations.exog_names
    if names and exog is None:
        raise TassError(
            f"A value forecast needs the next {steps} values of the covariates ({', '.join(names)}): pass exog. "
            "Change-point predictions need none."
        )
    if names:
        timeline = posterior.observations.timeline
        exog = align_covariates(exog, steps, timeline.times(timeline.length + np.arange(steps)), names)[0]
    return as_covariates(posterior.params, exog, steps)


def _starting_clocks(beliefs: Sequence[Belief], rng: np.random.Generator) -> np.ndarray:
    each = _CLOCK_PATHS // len(beliefs)
    marks = (np.arange(each) + rng.random()) / each
    picks = [np.searchsorted(np.cumsum(b.weights), marks * b.weights.sum()) for b in beliefs]
    return np.concatenate([b.clock[np.minimum(at, len(b.clock) - 1)] for b, at in zip(beliefs, picks, strict=True)])


def forecast_table(posterior: Posterior, steps: int, levels: Sequence[float], exog: Any) -> Task[pd.DataFrame]:
    """The mean, intervals and regime probabilities of each coming value."""
    data, order, m = posterior.data, posterior.params.ar_order, posterior.params.regimes
    ahead = future_covariates(posterior, exog, steps)
    # Futures start at the last observed value, and run through any missing ones after it.
    n, seen = len(data.x), int(np.flatnonzero(~np.isnan(data.x))[-1]) + 1
    beliefs = yield from posterior.beliefs(seen)
    rng = np.random.default_rng(posterior.view.seed)
    clock = _starting_clocks(beliefs, rng)
    owner = np.repeat(np.arange(len(beliefs)), len(clock) // len(beliefs))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(belief.params for belief in beliefs))
    alpha, beta, r = stacked.alpha[owner], stacked.beta[owner], stacked.r[owner].T

    recent = stretch(data, seen - order, seen)
    past = np.stack([recent.x - shift(belief.params, recent) for belief in beliefs])[owner]
    lags = [np.repeat(np.nan_to_num(past[:, -k, None]), 2, axis=1) for k in range(1, order + 1)]
    present = list(~np.isnan(recent.x[::-1]))
    shifts = np.stack([shift(belief.params, Data(np.empty(steps), ahead, n)) for belief in beliefs])

    chances, rows = interval_chances(levels), []
    for step in range(seen - n, steps):
        clock = (clock + rng.gamma(alpha) / beta) % 1
        regime = (clock >= r).sum(0)
        # Each path is given to the emissions as a regime of its own.
        own = {name: getattr(stacked, name)[owner, regime] for name in ("a", "phi", "sigma")}
        law = predict(posterior.params.replace(**own), lags, present)
        noise = rng.normal(size=len(clock)) if stacked.nu is None else rng.standard_t(stacked.nu[owner])
        values = law.mean + law.scale * np.stack([noise, -noise], axis=1)
        lags, present = [values, *lags][:order], [np.True_, *present][:order]
        if step >= 0:
            ordered = np.sort(values + shifts[owner, step, None], axis=None)
            ends = ordered[(np.array(list(chances.values())) * len(ordered)).astype(int)]
            rows.append([ordered.mean(), *ends, *np.bincount(regime, minlength=m) / len(regime)])
    index = posterior.observations.timeline.times(n + np.arange(steps)).rename("time")
    return pd.DataFrame(rows, index, ["mean", *chances, *(f"p_regime_{j}" for j in range(m))])
