"""Confidence intervals that respect the parameters' bounds."""

import numpy as np

from tass_jax._model.arrays import special
from tass_jax._model.clocks import CLOCKS
from tass_jax._model.params import Params, declared, in_use, quantities, quantity_names


def confidence_intervals(params: Params, std_errors: np.ndarray, length: int, level: float) -> np.ndarray:
    """(2, quantities) Wald intervals, made on the log or logit scale where there is a bound.

    The clock is learned from the changes alone, so its intervals take Student's t on their number.
    """
    chance, changes = 0.5 + level / 200, max(params.regimes * (length / params.cycle - 1), 2)
    bounds = {name: declared(params)[name].range.bounds(value) for name, value in in_use(params).items()}
    of_channels = bounds.keys() - {field.name for field in CLOCKS[params.clock].fields}
    ends = []
    for name, value, error in zip(quantity_names(params), quantities(params), std_errors, strict=True):
        kind = name.partition("[")[0]
        low, high = bounds.get(kind, (0.0, np.inf))
        reach = (
            np.array([-1, 1])
            * error
            * (special().ndtri(chance) if kind in of_channels else special().stdtrit(changes, chance))
        )
        if high < np.inf:
            share = (value - low) / (high - low)
            odds = special().logit(share) + reach / ((high - low) * share * (1 - share))
            ends.append(low + (high - low) * special().expit(odds))
        else:
            ends.append(
                value + reach
                if low == -np.inf
                else low + (value - low) * np.exp(np.clip(reach / (value - low), -50, 50))
            )
    return np.transpose(ends)
