"""The steps that every way of fitting shares: one series, a batch, a refit or a backtest."""

import warnings
from dataclasses import replace

from tass_jax._api.options import check_choice, check_fittable
from tass_jax._core.validation import check_count
from tass_jax._data.observations import Observations
from tass_jax._errors import TassWarning
from tass_jax._fitting.selection import Settings, estimate
from tass_jax._results.posterior import Fit, Posterior, View, as_data
from tass_jax._runtime.kernels import Task


def check_view(view: View) -> View:
    """A view whose options are all valid."""
    return View(
        check_choice("filter", view.filter, ("grid", "particles")),
        check_count("particles", view.particles, most=10_000_000),
        bool(check_choice("uncertainty", view.uncertainty, (True, False))),
        check_count("seed", view.seed, least=0, most=2**32 - 1),
    )


def fitted(observations: Observations, settings: Settings, view: View) -> Task[Posterior]:
    """Fit one series."""
    check_fittable(observations, settings.trend)
    estimates, chosen = yield from estimate(as_data(observations), settings)
    return Posterior(observations, Fit(settings, estimates, chosen, len(observations.values)), view)


def refit_settings(posterior: Posterior) -> Settings:
    """The settings that fit the same model again, from its present parameters."""
    params = posterior.params
    noise = "normal" if params.nu is None else "t"
    settings = posterior.fit.settings or Settings(noise=noise, trend=params.trend is not None)
    return replace(settings, regimes=params.regimes, ar_order=params.ar_order, init=params)


def announce(posterior: Posterior) -> Posterior:
    """Raise a Python warning for each serious doubt, at the line that called the public function."""
    for doubt in posterior.estimate.doubts:
        if doubt.serious:
            warnings.warn(doubt.text, TassWarning, stacklevel=3)
    return posterior
