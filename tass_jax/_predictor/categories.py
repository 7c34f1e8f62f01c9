"""Categories as numbers: how soon each level's episodes end (target encoding), and a flag for each common level."""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.origins import Outcomes


def earliness(outcomes: Outcomes, group: np.ndarray) -> np.ndarray:
    """From -0.5 to 0.5, how early each origin's ending came among those of its group: a Wilcoxon score.

    It is the Nelson-Aalen survival at the wait. An open episode will end later, so it gets half of that.
    """
    found = np.zeros(len(group))
    for own in (group == one for one in np.unique(group)):
        wait, order = outcomes.wait[own], np.argsort(outcomes.wait[own])
        hazard = np.r_[0, np.cumsum(outcomes.ended[own][order] / np.arange(len(wait), 0, -1))]
        before, by = (hazard[np.searchsorted(wait[order], wait, side)] for side in ("left", "right"))
        found[own] = np.exp(-(before + by) / 2) / np.where(outcomes.ended[own], 1, 2) - 0.5
    return found


class Encoder(NamedTuple):
    """For each column of categories. A level that is missing or new counts as average."""

    scores: list[np.ndarray]  # of each level, with a last 0 for all others
    common: list[np.ndarray]

    @classmethod
    def learn(cls, codes: np.ndarray, outcomes: Outcomes, regime: np.ndarray) -> tuple[Self, np.ndarray]:
        """The encoder, and the origins' own features. Each origin's score comes from the other folds."""
        scores, common, held_out = [], [], []
        early = earliness(outcomes, regime) if codes.size else np.zeros(len(codes))
        weight = np.bincount(outcomes.episode)[outcomes.episode] ** -0.5  # the origins of an episode are much alike
        for column in codes.T:
            size = column.max(initial=0) + 2
            cell = outcomes.fold * size + column % size
            total, count = (
                np.bincount(cell, part * (column >= 0), tuning.FOLDS * size).reshape(-1, size)
                for part in (weight * early, weight)
            )
            scores.append(total.sum(0) / (count.sum(0) + tuning.LEVEL_PULL))
            held_out.append(((total.sum(0) - total) / (count.sum(0) - count + tuning.LEVEL_PULL)).ravel()[cell])
            commonest = np.argsort(-count.sum(0), stable=True)[: tuning.COMMON_LEVELS]
            common.append(commonest[count.sum(0)[commonest] > tuning.LEVEL_PULL / 2])
        encoder = cls(scores, common)
        return encoder, encoder._with_flags(held_out, codes)

    def __call__(self, codes: np.ndarray) -> np.ndarray:
        """(rows, features)."""
        pairs = zip(self.scores, codes.T, strict=True)
        return self._with_flags([score[np.minimum(column, len(score) - 1)] for score, column in pairs], codes)

    def _with_flags(self, scores: list[np.ndarray], codes: np.ndarray) -> np.ndarray:
        flags = (column[:, None] == levels for levels, column in zip(self.common, codes.T, strict=True))
        return np.column_stack([codes[:, :0], *scores, *flags])
