"""How predictions fared on the labelled past."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tass_jax._fitting.sharpening.laws import crps, quantiles
from tass_jax._fitting.sharpening.origins import Origins

LEVELS = (0.1, 0.5, 0.9)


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
    """The correction, judged on spells that it had not seen, beside the plain clock and the renewal rule.

    Those two have few parameters and were fitted to all the spells, which flatters them a little.
    """

    row: np.ndarray
    wait: np.ndarray
    sharpened: Record
    plain: Record
    renewal: Record | None  # it needs the labels
    share: float  # of the correction in `sharpened`, where the plain clock has the rest

    @property
    def loses_to_renewal(self) -> bool:
        """Whether the predictions were worse than the renewal rule's by more than chance, and by enough to matter."""
        if self.renewal is None:
            return False
        excess, error = self.sharpened.excess(self.renewal)
        return excess > max(0.05, 2 * error)


def earned_share(corrected: Record, plain: Record) -> float:
    """The chance that the correction is the better of the two, or none if that is small."""
    excess, error = corrected.excess(plain)
    chance = float(ndtr(-excess / max(error, 1e-9)))
    return float(np.clip((chance - 0.1) / 0.8, 0, 1))
