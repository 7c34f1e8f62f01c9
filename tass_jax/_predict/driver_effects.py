"""What each driver does to the length of each regime, in the user's units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tass_jax._model.params import as_params
from tass_jax._model.routes import is_final
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.summaries import std_errors

_MATTERS = 0.05  # a log factor


class Effect(NamedTuple):
    """How many times as fast a regime ends when a driver is high as when it is low, with a 95% interval."""

    driver: str
    regime: Any
    factor: float
    low: float
    high: float
    is_clear: bool
    sentence: str


def _contrast(name: str, past: np.ndarray, usual_kind: Any) -> tuple[float, str]:
    """The step from a driver's low values to its high ones, and its words."""
    if usual_kind is not None:
        column, kind = name.split("=", 1)
        return 1.0, f"when {column} is {kind} as when it is {usual_kind}"
    low, high = np.quantile(past, [0.1, 0.9], method="nearest")
    low, high = (past.min(), past.max()) if low == high else (low, high)
    return float(high - low), f"when {name} is {high:.4g} as when it is {low:.4g}"


def effects(posterior: Posterior) -> Iterator[Effect]:
    params, history = posterior.params, posterior.training.history
    if (speed := params.driver_speed) is None:
        return
    errors = as_params(params, std_errors(posterior)).driver_speed
    scale = np.ones(speed.shape[1]) if params.driver_scale is None else params.driver_scale
    names, past = history.labelling.names if history.labelling else range(params.regimes), history.end_to_end().drivers
    columns = [(name, one.kinds[0] if one.kinds else None) for one in history.drivers for name in one.names]
    for k, (driver, usual_kind) in enumerate(columns):
        step, words = _contrast(driver, past[:, k], usual_kind)
        for j in np.flatnonzero(~is_final(params)):
            log, reach = speed[j, k] * step / scale[k], 1.96 * np.nan_to_num(errors[j, k]) * step / scale[k]
            factor, low, high = np.exp([log, log - reach, log + reach]).tolist()
            is_clear, regime = bool(abs(log) > max(reach, _MATTERS)), names[j] if history.labelling else f"regime {j}"
            sentence = f"{regime} ends {factor:.2g} times as fast {words}."
            unclear = f"{driver} has no clear effect on how long {regime} lasts."
            yield Effect(driver, names[j], factor, low, high, is_clear, sentence if is_clear else unclear)
