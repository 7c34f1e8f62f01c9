"""How predictions fared on the labelled past."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.laws import crps, quantiles
from tass_jax._fit.sharpening.origins import Origins

LEVELS = (0.1, 0.5, 0.9)
TIE, CLEAR_LOSS = 0.7, 2.0  # in standard errors


class Record(NamedTuple):
    """One forecaster's predictions at the origins."""

    crps: float
    cover: float  # of the 80% interval
    by_spell: np.ndarray  # each spell's part of the CRPS
    quantiles: np.ndarray  # (origins, LEVELS)
    pit: np.ndarray  # (origins,) uniform if the stated chances are true

    def excess(self, other: "Record") -> tuple[float, float]:
        """By what share the CRPS is above the other's, and the standard error of that."""
        gap, unit = self.by_spell - other.by_spell, max(other.crps, 1e-3)
        return float(gap.sum() / unit), float(gap.std() * np.sqrt(len(gap)) / unit)


def record_of(law: np.ndarray, origins: Origins) -> Record:
    wait, share, rows = origins.wait, origins.weight / origins.weight.sum(), np.arange(len(law))
    by_spell = np.bincount(np.unique(origins.spell, return_inverse=True)[1], share * crps(law, wait))
    points = quantiles(law, LEVELS)
    pit = law.cumsum(1)[rows, wait - 1] - np.random.default_rng(0).random(len(law)) * law[rows, wait - 1]
    cover = share @ ((points[:, 0] <= wait) & (wait <= points[:, -1]))
    return Record(float(by_spell.sum()), float(cover), by_spell, points, pit.clip(0, 1).astype(np.float32))


class Trial(NamedTuple):
    """Predictions of spells that were left out of the fit: the model's, the plain clock's and the renewal rule's."""

    row: np.ndarray
    wait: np.ndarray
    sharpened: Record
    plain: Record
    renewal: Record | None  # it needs the labels

    @property
    def loses_to_renewal(self) -> bool:
        """Whether the predictions were worse than the renewal rule's by more than chance, and by enough to matter."""
        if self.renewal is None:
            return False
        excess, error = self.sharpened.excess(self.renewal)
        return excess > max(0.1, 2 * error)


def earned_share(gaps: np.ndarray, origins: Origins) -> float:
    """How far to trust a correction whose loss at each origin was so much above the plain clock's.

    The clock is seldom exactly right, so a tie goes to the correction, and only a clear loss rules it out.
    """
    _, spell, size = np.unique(origins.spell, return_inverse=True, return_counts=True)
    by_spell = np.bincount(spell, gaps) / size
    t = by_spell.mean() * np.sqrt(len(size)) / max(by_spell.std(), 1e-12)
    return float(np.clip((CLEAR_LOSS - t) / (CLEAR_LOSS - TIE), 0, 1))
