"""The labelled rows that a regime's experts learn from, in folds of whole spells that are left out in turn."""

from dataclasses import dataclass

import numpy as np

from tass_jax._lazy import cached_property
from tass_jax._model.spells import Spells

FOLDS = 5  # the version of an expert with this number has seen every fold
_MOST_CELLS = 400_000  # origins × horizon


def spell_folds(spells: Spells) -> np.ndarray:
    """The fold of each spell. Each regime's spells are cut into runs of equal count, and a panel between records."""
    changes = np.bincount(spells.record, spells.ended)
    if changes.max() <= 0.67 * changes.sum():
        if np.count_nonzero(changes) <= FOLDS:
            return np.maximum(np.cumsum(changes > 0) - 1, 0)[spells.record]
        return np.minimum((changes.cumsum() - changes / 2) * FOLDS // changes.sum(), FOLDS - 1).astype(int)[
            spells.record
        ]
    fold = np.full(len(spells.start), FOLDS)
    for j in np.unique(spells.regime[spells.regime >= 0]):
        own = spells.regime == j
        fold[own] = np.maximum(np.cumsum(spells.ended[own]) - 1, 0) * FOLDS // max(spells.ended[own].sum(), 1)
    return fold


@dataclass(frozen=True, eq=False)
class Origins:
    """Rows of one regime, with what followed them."""

    row: np.ndarray
    spell: np.ndarray  # numbered from 0
    fold: np.ndarray
    wait: np.ndarray  # to the change if it was seen, and else to the first row that was not seen
    ended: np.ndarray
    horizon: int

    @cached_property
    def spells(self) -> int:
        """How many changes they show."""
        return len(np.unique(self.spell[self.ended]))

    @cached_property
    def _followed(self) -> np.ndarray:
        """(steps from 0) the Kaplan-Meier chance that a wait is still under observation."""
        size = self.wait.max(initial=0) + self.horizon + 1
        lost = np.bincount(self.wait[~self.ended], minlength=size)
        at_risk = np.bincount(self.wait, minlength=size)[::-1].cumsum()[::-1]
        return np.maximum(np.cumprod(1 - lost / np.maximum(at_risk, 1)), 0.15)

    @property
    def weight(self) -> np.ndarray:
        """Each seen wait stands also for those like it that were cut off."""
        return self.ended / self._followed[self.wait]

    def outcomes(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(origins, steps) whether the change had come, and the inverse chance of that being known."""
        come = steps >= self.wait[:, None]
        return come, np.where(come, self.weight[:, None], 1 / self._followed[steps])


def followed_rows(spells: Spells, regime: int) -> np.ndarray:
    """The rows of a regime whose next label is known."""
    own = (spells.regime == regime)[spells.of_row]
    own[(spells.start + spells.length - 1)[~spells.ended]] = False
    return np.flatnonzero(own)


def choose_origins(spells: Spells, fold: np.ndarray, rows: np.ndarray, horizon: int, most: int) -> Origins:
    """Up to `most` of a regime's rows, and fewer if its waits are long."""
    if len(rows) > (quota := min(most, max(_MOST_CELLS // horizon, 300))):
        strata = (np.arange(quota) + np.random.default_rng(0).random(quota)) * len(rows) / quota
        rows = np.unique(rows[strata.astype(int)])
    spell = spells.of_row[rows]
    number = np.unique(spell, return_inverse=True)[1]
    return Origins(rows, number, fold[spell], spells.rest(rows) + 1, spells.ended[spell], horizon)
