"""Later values that a family cannot give. If it was chosen automatically they count as missing, with a warning."""

import numpy as np

from tass_jax._fit.settings import Settings
from tass_jax._model.emissions.censored import limits_of
from tass_jax._model.params import Params, channels_of
from tass_jax._model.validation import check_kind


def unsuited(params: Params, settings: Settings | None, x: np.ndarray) -> np.ndarray:
    """Which of the (n, channels) values count as missing. A family that was asked for refuses them instead."""
    odd = np.zeros(x.shape, bool)
    for c, (emission, p) in enumerate(channels_of(params)):
        seen = ~np.isnan(x[:, c])
        if settings is None or settings.family[c] != "auto":
            check_kind(params.families[c], p, x[seen, c])
        else:
            low, high = limits_of(p) if settings.limits is None else (-np.inf, np.inf)
            odd[:, c] = seen & ~(emission.allows(p, x[:, c]) & (low <= x[:, c]) & (x[:, c] <= high))
    return odd


def without_unsuited(params: Params, settings: Settings | None, x: np.ndarray) -> np.ndarray:
    """The values as the model reads them."""
    return np.where(odd, np.nan, x) if (odd := unsuited(params, settings, x)).any() else x
