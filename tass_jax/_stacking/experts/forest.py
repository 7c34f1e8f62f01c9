"""A survival forest: the Kaplan-Meier curve of the past rows that share a row's leaves."""

import numpy as np
import scipy

from tass_jax._stacking.experts.base import Expert, Query, Task
from tass_jax._stacking.features import Ranks
from tass_jax._stacking.trees import Neighbours

_BLUR = 0.08  # of a wait, on the log scale


def _cues(query: Query) -> np.ndarray:
    """What the earlier experts expect."""
    return np.column_stack([(1 - cdf) @ (1 + np.arange(cdf.shape[1])) ** -0.5 for cdf in query.earlier.values()])


def _blurred(wait: np.ndarray, horizon: int) -> np.ndarray:
    """(waits, horizon + 1) each wait spread over its neighbours, with all longer ones last."""
    edges = np.log(np.arange(horizon) + 1.5)
    cdf = np.clip(0.5 + (edges - np.log(wait)[:, None]) / (_BLUR * np.sqrt(12)), 0, 1)
    return np.diff(cdf * cdf * (3 - 2 * cdf), prepend=0, append=1)


class Forest(Expert):
    least_spells, prior, half_trusted = 6, 3.0, 8

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        origins, wait = task.origins, task.origins.wait
        self._ranks = Ranks(_cues(task.query))
        root = np.sqrt(wait)
        target = np.column_stack([root / (root.std() + 1e-9), wait[:, None] <= np.quantile(wait, [0.2, 0.5])])
        self._neighbours = Neighbours(self._features(task.query), target, origins.weight, origins.spell, origins.fold)
        ends = _blurred(wait, self.horizon) * origins.ended[:, None]
        lost = np.minimum(wait - 2, self.horizon)[:, None] == np.where(origins.ended, -2, 0)[
            :, None
        ] * 10**9 + np.arange(self.horizon + 1)
        self._outcomes = scipy.sparse.csr_array(np.hstack([ends, lost]))

    def _features(self, query: Query) -> np.ndarray:
        return np.hstack([query.z, np.repeat(self._ranks(_cues(query)), 2, axis=1)])

    def cdf(self, query: Query) -> np.ndarray:
        ended, lost = np.hsplit(self._neighbours.mean(self._features(query), query.version, self._outcomes), 2)
        at_risk = (ended + lost)[:, ::-1].cumsum(1)[:, ::-1]
        hazard = np.where(at_risk > 1e-9, ended / np.maximum(at_risk, 1e-9), 4 / (self.horizon + 4))
        return 1 - np.cumprod(1 - hazard[:, :-1], axis=1)
