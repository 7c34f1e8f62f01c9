"""Predict when a time series will next change regime.

The names in `__all__` and `TassDistribution` are the whole public interface. Each is imported on first use, so that
`import tass_jax` and `tass --help` are quick. That one is left out so that `import *` does not load TFP.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tass_jax._errors import TassError, TassWarning

if TYPE_CHECKING:
    from tass_jax._api.backtest import backtest
    from tass_jax._api.backtest_result import Backtest
    from tass_jax._api.batch import Batch, FitFailure, fit_batch
    from tass_jax._api.diagnose_result import Diagnostics
    from tass_jax._api.fit import condition, fit, load
    from tass_jax._api.model import Model
    from tass_jax._evaluate.crps import crps
    from tass_jax._fit.estimator import Estimation, estimate
    from tass_jax._fit.sandwich import Sandwich, sandwich
    from tass_jax._inference.coming_waits import wait_cdf
    from tass_jax._inference.distribution import TassDistribution as TassDistribution
    from tass_jax._inference.filter_run import FilterRun, grid_filter
    from tass_jax._inference.likelihoods import choose_grid, ctl2, ctl2_terms, loglik, triple_weights
    from tass_jax._inference.particles import ParticleMap, particle_map
    from tass_jax._inference.visits import visits_loglik
    from tass_jax._model.clocks.base import Grid
    from tass_jax._model.parametrisation import Parametrisation, parametrisation
    from tass_jax._model.params import Params
    from tass_jax._model.simulation import Path, simulate
    from tass_jax._model.waits import wait_survival
    from tass_jax._predict.summaries import Summary
    from tass_jax._runtime.studies import run_study

__version__ = "0.1.0"

_MODULES = {
    "_api.backtest": ["backtest"],
    "_api.backtest_result": ["Backtest"],
    "_api.batch": ["Batch", "FitFailure", "fit_batch"],
    "_api.diagnose_result": ["Diagnostics"],
    "_api.fit": ["condition", "fit", "load"],
    "_api.model": ["Model"],
    "_model.clocks.base": ["Grid"],
    "_inference.distribution": ["TassDistribution"],
    "_inference.likelihoods": ["choose_grid", "ctl2", "ctl2_terms", "loglik", "triple_weights"],
    "_inference.visits": ["visits_loglik"],
    "_model.parametrisation": ["Parametrisation", "parametrisation"],
    "_model.params": ["Params"],
    "_inference.particles": ["ParticleMap", "particle_map"],
    "_model.simulation": ["Path", "simulate"],
    "_model.waits": ["wait_survival"],
    "_evaluate.crps": ["crps"],
    "_fit.estimator": ["Estimation", "estimate"],
    "_predict.summaries": ["Summary"],
    "_fit.sandwich": ["Sandwich", "sandwich"],
    "_inference.coming_waits": ["wait_cdf"],
    "_inference.filter_run": ["FilterRun", "grid_filter"],
    "_runtime.studies": ["run_study"],
}

__all__ = [
    "Backtest",
    "Batch",
    "Diagnostics",
    "Estimation",
    "FilterRun",
    "FitFailure",
    "Grid",
    "Model",
    "Parametrisation",
    "Params",
    "ParticleMap",
    "Path",
    "Sandwich",
    "Summary",
    "TassError",
    "TassWarning",
    "backtest",
    "choose_grid",
    "condition",
    "crps",
    "ctl2",
    "ctl2_terms",
    "estimate",
    "fit",
    "fit_batch",
    "grid_filter",
    "load",
    "loglik",
    "parametrisation",
    "particle_map",
    "run_study",
    "sandwich",
    "simulate",
    "triple_weights",
    "visits_loglik",
    "wait_cdf",
    "wait_survival",
]


def __getattr__(name: str) -> Any:
    if name in ("baselines", "plots"):
        return import_module(f"tass_jax.{name}")
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"tass_jax.{module}"), name))
    raise AttributeError(f"module 'tass_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "TassDistribution", "baselines", "plots"]
