"""Scoring a replay against true regimes."""

from typing import Any

import numpy as np

import tass_jax as tass
from experiments.runner import Record
from tass_jax._evaluate.crps import censored_crps


def waits(regime: np.ndarray) -> np.ndarray:
    """Steps from each row to the next change. NaN unless both that change and the last one are seen."""
    breaks = np.flatnonzero(regime[1:] != regime[:-1]) + 1
    seen = np.isfinite(regime[1:] + regime[:-1])[breaks - 1]
    wait = np.full(len(regime), np.nan)
    for begin, end in np.c_[breaks[:-1], breaks[1:]][seen[:-1] & seen[1:]]:
        wait[begin:end] = np.arange(end - begin, 0, -1)
    return wait


def replay_scores(model: tass.Model, later: Any, wait: np.ndarray, horizon: int) -> Record:
    """The mean scores over the rows whose wait is known."""
    known = np.isfinite(wait)
    if not known.any():
        return {"origins": 0}
    cdf, wait = model.replay(later, horizon).to_numpy()[known], wait[known]
    low, median, high = (1 + (cdf < chance).sum(1) for chance in (0.1, 0.5, 0.9))
    return {
        "origins": len(wait),
        "crps": censored_crps(np.pad(cdf, ((0, 0), (1, 0))), wait.astype(int), True).mean(),
        "error": np.abs(median - wait).mean(),
        "cover": ((low <= wait) & (wait <= high)).mean(),
    }
