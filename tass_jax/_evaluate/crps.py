"""The CRPS of a wait, in steps: Σ (P(T ≤ h) − [wait ≤ h])² over h. It is a proper score, and lower is better."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._model.validation import check_count


def censored_crps(cdf: np.ndarray, wait: Any, ended: Any = True) -> Any:
    """`cdf` is (..., waits from 0). Where the change was not seen, `wait` is the first step that was not seen either,
    and only the steps before it count."""
    steps, wait = np.arange(cdf.shape[-1]), np.asarray(wait)
    come = steps >= wait[..., None]
    errors = np.where(come, (1 - cdf) * np.asarray(ended)[..., None], cdf)
    return (errors**2).sum(-1) + np.maximum(wait - len(steps), 0) * cdf[..., -1] ** 2


def crps(law: Any, wait: int) -> float:
    """The CRPS of a predicted wait, in steps: Σ (P(T ≤ h) − [wait ≤ h])² over h. Lower is better.

    Args:
        law: P(T = t) from t = 0, as `tass.baselines` gives it, or a table from `Model.wait_distribution`.
        wait: the steps that the change really took.
    """
    try:
        table = isinstance(law, pd.DataFrame) and "id" not in law
        chances = np.bincount(law["steps_ahead"], law["probability"]) if table else np.asarray(law, float)
    except KeyError, TypeError, ValueError:
        chances = np.empty(0)
    if chances.ndim != 1 or not (chances >= -1e-12).all() or not abs(chances.sum() - 1) < 0.01:
        raise TassError(
            "law must hold the chance of each wait from 0, adding up to 1. For a row of `replay`, which is "
            "cumulative, use a long horizon and pass np.diff(row, prepend=[0, 0])."
        )
    return float(censored_crps(chances.cumsum(), check_count("wait", wait, least=0, most=10**8)))
