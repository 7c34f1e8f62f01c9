"""The wait until a regime next begins, pooled from the chain of later spells and from learners of that wait itself.

A chain forgets all but the last two regimes. Real regimes are often overdue, or announced several spells ahead.
"""

import numpy as np
import scipy

from tass_jax._model.spells import Spells, last_true
from tass_jax._stacking.combiner import Combiner
from tass_jax._stacking.experts import OF_RETURNS
from tass_jax._stacking.experts.base import Query, Task
from tass_jax._stacking.features import Features, Ranks
from tass_jax._stacking.origins import FOLDS, Origins, choose_origins, followed_rows, spell_folds
from tass_jax._stacking.pool import wait_errors

_ORIGINS, _MOST_RECORDS = 1000, 40
_LEAST_RETURNS = 10
_LONGEST = 2000  # steps


def _laps(spells: Spells, regime: int) -> Spells:
    """The stretches from one start of a regime to the next, as the spells of a regime 0."""
    opens = (spells.regime == regime) | (spells.before < 0)
    first, last = np.flatnonzero(opens), np.flatnonzero(np.roll(opens, -1))
    length = (spells.start + spells.length)[last] - spells.start[first]
    return Spells(
        (np.cumsum(opens) - 1)[spells.of_row],
        np.minimum(spells.regime[first], 0),
        spells.start[first],
        length,
        spells.record[first],
        spells.began[first],
        spells.ended[last],
    )


def return_origins(spells: Spells, regime: int) -> Origins | None:
    """Rows to learn from, of the latest records. None if they show too few starts, or starts too far apart."""
    laps = _laps(spells, regime)
    rows, horizon = followed_rows(laps, 0), int(1.3 * laps.length[laps.ended].max(initial=0)) + 5
    recent = np.unique(laps.record[laps.ended])[-_MOST_RECORDS:]
    rows = rows[laps.record[laps.of_row[rows]] >= recent.min(initial=laps.record[-1])]
    origins = choose_origins(laps, spell_folds(laps), rows, horizon, _ORIGINS)
    return origins if origins.spells >= _LEAST_RETURNS and horizon <= _LONGEST else None


def _cues(features: Features, rows: np.ndarray, regime: int) -> np.ndarray:
    """What the learners of the next change read, the present regime, and the time since each one last held."""
    seen, regimes = features.seen, np.arange(features.regimes)
    path = seen.spells.regime[seen.spells.of_row]
    unseen = np.maximum(last_true(path < 0)[rows], rows - seen.position[rows] - 1)
    away = np.column_stack([rows - np.maximum(last_true(path == k)[rows], unseen) for k in regimes])
    return np.hstack([features.with_labels(rows), path[rows, None] == regimes, away, away[:, [regime] * 2]])


class Returns:
    """`by_chain` is the chain's cdf at the origins, and `holds` its chance of the regime at each step from a start."""

    def __init__(
        self, features: Features, regime: int, origins: Origins, by_chain: np.ndarray, holds: np.ndarray
    ) -> None:
        self.horizon, self._regime, self._holds = origins.horizon, regime, holds
        self._ranks = Ranks(cues := _cues(features, origins.row, regime))
        query = Query(features, origins.row, origins.fold, self._ranks(cues), earlier={"chain": by_chain})
        self._pool = Combiner(Task(regime, features.regimes, origins, query, features.value_features), OF_RETURNS)
        losses = (wait_errors([by_chain, self._pool.cdf(query)], origins) ** 2).reshape(2, len(cues), -1).sum(2)
        gains = np.bincount(origins.spell, losses[0] - losses[1])
        # The chain has seen these laps, so a tie flatters it. Without values that warn, the learners must still win.
        self.share = float(np.clip(gains.sum() / (np.linalg.norm(gains) + 1e-12) / 2 + features.warn, 0, 1))

    def cdf(self, features: Features, rows: np.ndarray, by_chain: np.ndarray, steps: int) -> np.ndarray:
        """(rows, steps). It is never below the chain's chance that a later spell of the regime holds at a step."""
        z = self._ranks(_cues(features, rows, self._regime))
        pooled = self._pool.cdf(Query(features, rows, np.full(len(rows), FOLDS), z, earlier={"chain": by_chain}))
        pooled = by_chain + self.share * (features.seen.labels[rows, None] >= 0) * (pooled - by_chain)
        held = np.diff(by_chain, prepend=0) @ np.triu(scipy.linalg.toeplitz(self._holds))
        cdf = np.maximum.accumulate(np.maximum(pooled, held), axis=1)[:, :steps]
        fading = (1 - 4 / (self.horizon + 4)) ** np.arange(1, steps - self.horizon + 1)
        return np.hstack([cdf, 1 - (1 - cdf[:, -1:]) * fading])
