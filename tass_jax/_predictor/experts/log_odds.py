"""The scale on which two learners work: the log odds that the episode has ended, at a dozen marks of the wait."""

from typing import NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.curves import hats
from tass_jax._predictor.task import Task


def log_odds(cdf: np.ndarray) -> np.ndarray:
    return np.log((cdf + tuning.ODDS_FLOOR) / (1 - cdf + tuning.ODDS_FLOOR))


def from_log_odds(odds: np.ndarray) -> np.ndarray:
    """The inverse of `log_odds`, made to rise along each row."""
    chance = scipy.special.expit(odds) * (1 + 2 * tuning.ODDS_FLOOR) - tuning.ODDS_FLOOR
    return np.maximum.accumulate(chance.clip(0, 1), axis=1)


class Marks(NamedTuple):
    """The knots at which a learner is scored, and smooth curves over all knots in which its effects may vary."""

    knot: np.ndarray
    weight: np.ndarray  # they add up to 1
    basis: np.ndarray  # (knots, curves)

    @classmethod
    def of(cls, task: Task, curves: int) -> Self:
        shares = np.sqrt(task.knot_weights) * (task.come.var(0) > 1e-4) + 1e-9  # a knot where all agree tells nothing
        place = (shares.cumsum() - shares / 2) / shares.sum()
        knot = np.unique(np.searchsorted(place[:-1], (np.arange(tuning.MARKS) + 0.5) / tuning.MARKS))
        weight = np.bincount(np.abs(np.arange(len(place))[:, None] - knot).argmin(1), shares)
        basis = hats(place, np.linspace(place[knot[0]], place[knot[-1]] + 1e-6, curves))
        return cls(knot, weight / weight.sum(), basis)
