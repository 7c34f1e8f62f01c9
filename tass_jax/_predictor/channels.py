"""Which of the measured channels the learners read, and in what units."""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.episodes import Episodes
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.ranks import Ranks

_SAMPLE = 20_000  # rows that settle the units and the choice. More would change neither.
_FARTHEST = 1e4  # in typical deviations, so that a stray code cannot overflow a sum


class Channels(NamedTuple):
    """Every channel that varies is read. Of very many, the most telling are read alone, and the others in blends."""

    centre: np.ndarray
    scale: np.ndarray
    alone: np.ndarray  # the numbers of the channels that are read as they are
    blended: np.ndarray  # and of the others
    blends: np.ndarray  # (blended, blends) their principal components
    telling: np.ndarray  # for each column that is read, whether it says more than which regime holds

    @classmethod
    def learn(cls, seen: Observed, runs: Episodes) -> Self:
        rows = np.flatnonzero(runs.regime[runs.of_row] >= 0)
        sample = seen.values[rows[:: len(rows) // _SAMPLE + 1]]
        centre, scale = np.reshape([_units(column[np.isfinite(column)]) for column in sample.T], (-1, 2)).T
        varied, nothing = np.flatnonzero(scale), np.zeros(0, int)
        found = cls(centre, np.where(scale > 0, scale, 1), varied, nothing, np.zeros((0, 0)), nothing)
        rows = rows[-_SAMPLE:]
        if len(varied) > tuning.CHANNELS_ALONE:
            best = np.argsort(-_association(seen, runs, rows, found(seen.values[rows])), stable=True)
            alone, blended = (np.sort(varied[part]) for part in np.split(best, [tuning.CHANNELS_ALONE]))
            rest = np.arcsinh(np.nan_to_num(found._replace(alone=blended)(sample)))
            axes = np.linalg.eigh(rest.T @ rest)[1][:, ::-1]
            found = found._replace(alone=alone, blended=blended, blends=axes[:, : tuning.CHANNEL_BLENDS])
        x = found(seen.values[rows])
        if not seen.regular:  # rows at uneven times are too few in each spell for the test
            return found._replace(telling=np.ones(x.shape[1], bool))
        return found._replace(telling=_evidence(seen, runs, rows, x) > tuning.TELLING)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(rows, columns) what is read of these values."""

        def standard(which: np.ndarray) -> np.ndarray:
            return np.clip((values[:, which] - self.centre[which]) / self.scale[which], -_FARTHEST, _FARTHEST)

        if not len(self.blended):
            return standard(self.alone)
        return np.hstack([standard(self.alone), np.arcsinh(np.nan_to_num(standard(self.blended))) @ self.blends])


def _units(values: np.ndarray) -> tuple[float, float]:
    """The median, and the median distance from it of the values that differ. Of a constant that is 0."""
    if not len(values) or not np.ptp(values):
        return 0.0, 0.0
    off = np.abs(values - (centre := float(np.median(values))))
    return centre, float(np.median(off[off > 0]))


def _association(seen: Observed, runs: Episodes, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """How much of each column's rank, or of the rank's size, the regime and the wait within it explain."""
    spell, z = runs.of_row[rows], Ranks.of(x).of_all(x)
    inside = runs.regime[spell, None] == np.unique(runs.regime[spell])
    axes = np.linalg.qr(np.hstack([inside, inside * np.log1p(runs.stop[spell] - seen.time[rows])[:, None]]))[0]
    return ((axes.T @ z) ** 2 + (axes.T @ (z**2 - (z**2).mean(0))) ** 2).sum(0)


def _unit_length(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(0)) / (np.linalg.norm(x - x.mean(0), axis=0) + 1e-9)


def _evidence(seen: Observed, runs: Episodes, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """In standard errors, how far each column is from noise within a regime.

    It is the largest correlation of the column's rank, or of the rank's size, with its own last value or with the part
    of the wait that the age does not explain. The second allows for the likeness of neighbouring rows.
    """
    found, regime = np.zeros(x.shape[1]), runs.regime[runs.of_row[rows]]
    for j in np.unique(regime) if x.shape[1] else ():
        spell, time, own = runs.of_row[rows[regime == j]], seen.time[rows[regime == j]], x[regime == j]
        wait, age = (runs.stop[spell] - time) * runs.ended[spell], (time - runs.start[spell]) * runs.began[spell]
        nearness = np.column_stack([wait == 1, (wait > 0) / np.maximum(wait, 1) ** 0.5, np.log1p(wait)])
        known = np.column_stack([np.ones(len(age)), age == 0, np.log1p(age), age, wait > 0])
        nearness, z = _unit_length(nearness - known @ np.linalg.lstsq(known, nearness)[0]), Ranks.of(own).of_all(own)
        for part in map(_unit_length, (z, z**2)):
            memory = (part[1:] * part[:-1]).sum(0)
            both = np.outer((nearness[1:] * nearness[:-1]).sum(0), memory).clip(0, 0.99)
            warning = (np.abs(nearness.T @ part) * np.sqrt((1 - both) / (1 + both))).max(0)
            found = np.maximum(found, np.maximum(np.abs(memory), warning) * np.sqrt(len(own)))
    return found
