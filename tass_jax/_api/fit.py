"""`fit` and `condition`: the two ways from a series to a `Model`."""

import inspect
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from tass_jax._api.estimating import announce, check_view, fitted
from tass_jax._api.model import Model
from tass_jax._api.options import make_settings
from tass_jax._core.likelihoods import check_resolved
from tass_jax._core.params import Params
from tass_jax._core.validation import as_covariates, check_params
from tass_jax._data.observations import Observations, as_observations
from tass_jax._errors import TassError
from tass_jax._fitting.search import MAX_STEPS
from tass_jax._fitting.selection import Estimate, Settings
from tass_jax._results.posterior import Fit, Posterior, View
from tass_jax._runtime.kernels import run


def fit(
    series: Any,
    regimes: int | Literal["auto"] = "auto",
    *,
    method: Literal["mle", "ctl2"] = "mle",
    fixed: Mapping[str, Any] | None = None,
    init: Params | None = None,
    cycle: float | tuple[float, float] | None = None,
    ar_order: int | Literal["auto"] = 1,
    noise: Literal["normal", "t"] = "normal",
    trend: bool = False,
    exog: Any = None,
    uncertainty: bool | None = None,
    max_steps: int = MAX_STEPS,
    seed: int = 0,
) -> Model:
    """Fit the TASS model. No starting values are needed.

    Args:
        series: a list, an array or a pandas Series, whose dates are kept. NaN marks a missing value.
        regimes: how many, or "auto" to choose among 1 to 4 by BIC.
        method: "mle" for the full likelihood, or "ctl2" for the paper's composite likelihood.
        fixed: parameters to hold, such as `{"alpha": 0.2}` or `{"phi[1]": 0}`. If one belongs to a
            regime, the labels follow it and are not rotated.
        init: the only start to climb from, in place of the search.
        cycle: the range in which the cycle's length must lie, in steps. One number means "about this".
        ar_order: how many past values each regime remembers, or "auto" to choose by BIC.
        noise: "normal", or "t" for Student-t innovations.
        trend: whether all levels share a linear trend.
        exog: covariates that shift all levels, a column each.
        uncertainty: whether predictions average over the uncertainty of the parameters. By default
            they do for "mle", and for "ctl2" they take the estimates as exact, as the paper does.
        max_steps: the most gradients that the final climb may take.
        seed: for everything random in the result. The estimates involve no randomness.
    """
    observations = as_observations(series, exog)
    options = {
        "method": method,
        "fixed": fixed,
        "init": init,
        "cycle": cycle,
        "ar_order": ar_order,
        "noise": noise,
    }
    options |= {"trend": trend, "uncertainty": uncertainty, "max_steps": max_steps, "seed": seed}
    settings, view = read_options(len(observations.exog_names), regimes=regimes, **options)
    return Model(announce(run(fitted(observations, settings, view))))


_DEFAULTS = {name: p.default for name, p in inspect.signature(fit).parameters.items() if name not in ("series", "exog")}


def read_options(covariates: int, **given: Any) -> tuple[Settings, View]:
    """Check keyword options of `fit`, and fill in the rest."""
    if unknown := sorted(given.keys() - _DEFAULTS.keys()):
        raise TassError(f"Unknown option {unknown[0]!r}. The options of a fit are {', '.join(_DEFAULTS)}.")
    options = _DEFAULTS | given
    uncertainty, seed = options.pop("uncertainty"), options.pop("seed")
    settings = make_settings(covariates, **options)
    averaged = settings.method == "mle" if uncertainty is None else uncertainty
    return settings, check_view(View(uncertainty=averaged, seed=seed))


def conditioned(params: Params, observations: Observations, view: View) -> Posterior:
    """The posterior of a series under given parameters."""
    known = check_params(params)
    if known is None:
        raise TassError("tass.condition cannot run under jit or vmap. Use tass.loglik or tass.particle_map there.")
    check_resolved(known)
    as_covariates(known, observations.exog, len(observations.values))
    given = Estimate(known, value=np.nan, bic=np.nan, free=0, converged=True)
    return Posterior(observations, Fit(None, (given,), 0, len(observations.values)), view)


def condition(params: Params, series: Any, *, exog: Any = None, seed: int = 0) -> Model:
    """The same kind of result as `fit`, from given parameters. They are kept exactly, labels included."""
    return Model(conditioned(params, as_observations(series, exog), check_view(View(seed=seed))))
