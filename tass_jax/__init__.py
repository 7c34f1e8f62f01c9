"""Predict when a time series will next change regime.

The names in `__all__` are the whole public interface. Each is imported on first use, so that
`import tass_jax` and `tass --help` are quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tass_jax._errors import TassError, TassWarning
from tass_jax._everyday import outlets as _outlets

if TYPE_CHECKING:
    from tass_jax._everyday.backtesting import backtest
    from tass_jax._everyday.batch import Batch, FitFailure, fit_batch
    from tass_jax._everyday.diagnostics import Diagnostics
    from tass_jax._everyday.fitting import condition, fit
    from tass_jax._everyday.model import Model
    from tass_jax._everyday.scoring import Backtest
    from tass_jax._everyday.summaries import Sandwich, Summary
    from tass_jax._files.saved import load
    from tass_jax._model.distribution import TassDistribution
    from tass_jax._model.grid import Grid
    from tass_jax._model.likelihoods import choose_grid, ctl2, loglik, triple_weights
    from tass_jax._model.parametrisation import Parametrisation, parametrisation
    from tass_jax._model.params import Params
    from tass_jax._model.particles import ParticleMap, particle_map
    from tass_jax._model.simulation import Path, simulate
    from tass_jax._model.waits import wait_survival

__version__ = "0.1.0"

_MODULES = {
    "_everyday.backtesting": ["backtest"],
    "_everyday.batch": ["Batch", "FitFailure", "fit_batch"],
    "_everyday.diagnostics": ["Diagnostics"],
    "_everyday.fitting": ["condition", "fit"],
    "_everyday.model": ["Model"],
    "_everyday.scoring": ["Backtest"],
    "_everyday.summaries": ["Sandwich", "Summary"],
    "_files.saved": ["load"],
    "_model.distribution": ["TassDistribution"],
    "_model.grid": ["Grid"],
    "_model.likelihoods": ["choose_grid", "ctl2", "loglik", "triple_weights"],
    "_model.parametrisation": ["Parametrisation", "parametrisation"],
    "_model.params": ["Params"],
    "_model.particles": ["ParticleMap", "particle_map"],
    "_model.simulation": ["Path", "simulate"],
    "_model.waits": ["wait_survival"],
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
    save="tass_jax._files.saved:save",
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
