"""Predict when a time series will next change regime.

The names in `__all__` are the whole public interface. Each is imported on first use, so that
`import tass_jax` and `tass --help` are quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tass_jax._errors import TassError, TassWarning
from tass_jax._results import outlets as _outlets

if TYPE_CHECKING:
    from tass_jax._api.backtest import backtest
    from tass_jax._api.batch import Batch, FitFailure, fit_batch
    from tass_jax._api.fit import condition, fit
    from tass_jax._api.model import Model
    from tass_jax._api.saved import load
    from tass_jax._core.distribution import TassDistribution
    from tass_jax._core.grid import Grid
    from tass_jax._core.likelihoods import choose_grid, ctl2, loglik, triple_weights
    from tass_jax._core.parametrisation import Parametrisation, parametrisation
    from tass_jax._core.params import Params
    from tass_jax._core.particles import ParticleMap, particle_map
    from tass_jax._core.simulation import Path, simulate
    from tass_jax._core.waits import wait_survival
    from tass_jax._evaluation.diagnostics import Diagnostics
    from tass_jax._evaluation.scoring import Backtest
    from tass_jax._results.summaries import Sandwich, Summary

__version__ = "0.1.0"

_MODULES = {
    "_api.backtest": ["backtest"],
    "_api.batch": ["Batch", "FitFailure", "fit_batch"],
    "_evaluation.diagnostics": ["Diagnostics"],
    "_api.fit": ["condition", "fit"],
    "_api.model": ["Model"],
    "_evaluation.scoring": ["Backtest"],
    "_results.summaries": ["Sandwich", "Summary"],
    "_api.saved": ["load"],
    "_core.distribution": ["TassDistribution"],
    "_core.grid": ["Grid"],
    "_core.likelihoods": ["choose_grid", "ctl2", "loglik", "triple_weights"],
    "_core.parametrisation": ["Parametrisation", "parametrisation"],
    "_core.params": ["Params"],
    "_core.particles": ["ParticleMap", "particle_map"],
    "_core.simulation": ["Path", "simulate"],
    "_core.waits": ["wait_survival"],
}

__all__ = [
    "Backtest",
    "Batch",
    "Diagnostics",
    "FitFailure",
    "Grid",
    "Model",
    "Parametrisation",
    "Params",
    "ParticleMap",
    "Path",
    "Sandwich",
    "Summary",
    "TassDistribution",
    "TassError",
    "TassWarning",
    "backtest",
    "choose_grid",
    "condition",
    "ctl2",
    "fit",
    "fit_batch",
    "load",
    "loglik",
    "parametrisation",
    "particle_map",
    "simulate",
    "triple_weights",
    "wait_survival",
]

_outlets.connect(
    save="tass_jax._api.saved:save",
    plot="tass_jax.plots:series",
    plot_diagnostics="tass_jax.plots:diagnostics",
    plot_backtest="tass_jax.plots:backtest",
    report="tass_jax._views.report:write_report",
    notebook="tass_jax._views.notebook:model_html",
)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("tass_jax.plots")
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"tass_jax.{module}"), name))
    raise AttributeError(f"module 'tass_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plots"]
