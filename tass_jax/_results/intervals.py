"""Confidence intervals that respect the parameters' bounds."""

import numpy as np

from tass_jax._core.params import Params
from tass_jax._fitting.covariance import quantities, quantity_names

_CLOCK = ("r", "alpha", "beta", "cycle", "duration")
_LOWER = {"sigma": 0.0, "alpha": 0.0, "beta": 0.0, "cycle": 0.0, "duration": 0.0, "nu": 2.0}


def confidence_intervals(
    params: Params, std_errors: np.ndarray, length: int, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Wald intervals for `quantities`, made on the log or logit scale where there is a bound.

    The clock is learned from the changes alone, so its intervals take Student's t on their number.
    """
    from scipy import special  # slow to import

    chance = 0.5 + level / 200
    changes = max(params.regimes * (length / params.cycle - 1), 2)
    bounded = {"r": (0.0, 1.0)} | ({"phi": (-1.0, 1.0)} if params.ar_order == 1 else {})
    ends = []
    for name, value, error in zip(quantity_names(params), quantities(params), std_errors, strict=True):
        kind = name.partition("[")[0]
        reach = (
            np.array([-1, 1]) * error * (special.stdtrit(changes, chance) if kind in _CLOCK else special.ndtri(chance))
        )
        if kind in bounded:
            low, high = bounded[kind]
            share = (value - low) / (high - low)
            odds = special.logit(share) + reach / ((high - low) * share * (1 - share))
            ends.append(low + (high - low) * special.expit(odds))
        elif kind in _LOWER and value > _LOWER[kind]:
            above = value - _LOWER[kind]
            ends.append(_LOWER[kind] + above * np.exp(np.clip(reach / above, -50, 50)))
        else:
            ends.append(value + reach)
    lower, upper = np.transpose(ends)
    return lower, upper
