"""The chance of each regime: a pool of the filters, the classifier, and a multinomial regression on all of them."""

from typing import NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.ranks import with_squares
from tass_jax._predictor.solvers import Loss, learning_folds, minimised, simplex_weights


def _log_chances(theta: np.ndarray, logs: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(versions, rows, regimes). Each version has a power for each source, less 1 / sources, and then its slopes."""
    sources = len(logs)
    eta = np.tensordot(theta[:, :sources] + 1 / sources, logs, 1)
    return np.asarray(
        scipy.special.log_softmax(eta + x @ theta[:, sources:].reshape(len(theta), x.shape[1], -1), axis=-1)
    )


def softmax_loss(logs: np.ndarray, x: np.ndarray, truth: np.ndarray, weight: np.ndarray, ridge: np.ndarray) -> Loss:
    """The penalised loss of all versions. `logs` is (sources, rows, regimes), and `weight` (versions, rows, 1)."""

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        found = _log_chances(theta, logs, x)
        pull = weight * (np.exp(found) - truth)
        gradient = np.hstack([np.tensordot(pull, logs, ((1, 2), (1, 2))), (x.T @ pull).reshape(len(theta), -1)])
        return (ridge * theta**2).sum() / 2 - np.vdot(weight * truth, found), gradient + ridge * theta

    return loss


class RegimePool(NamedTuple):
    coefficients: np.ndarray
    weights: np.ndarray  # of the sources, and last of the regression
    nearness: float  # the least loss of any of them over that of the last filter, squared

    @classmethod
    def learn(
        cls, sources: np.ndarray, z: np.ndarray, regime: np.ndarray, weight: np.ndarray, fold: np.ndarray, spells: int
    ) -> Self:
        logs, x, truth = np.log(sources + tuning.SURE_FLOOR), with_squares(z), np.eye(sources.shape[2])[regime]
        weight = weight * tuning.EPISODE_WORTH * spells / weight.sum()
        ridge = np.full(
            (x.shape[1], truth.shape[1]), tuning.FEATURE_RIDGE / 2 * np.sqrt(z.shape[1] / tuning.USUAL_FEATURES)
        )
        ridge[0] = 1
        ridge = np.r_[np.full(len(sources), tuning.POWER_RIDGE), ridge.ravel()]
        scale = np.tile((ridge + 0.1 * weight.sum()) ** -0.5, (tuning.FOLDS + 1, 1))
        theta = minimised(softmax_loss(logs, x, truth, (learning_folds(fold) * weight)[..., None], ridge), scale)
        held_out = np.exp(_log_chances(theta, logs, x))[fold, np.arange(len(fold))]
        errors = ((np.stack([*sources, held_out]) - truth) * np.sqrt(weight)[:, None]).reshape(len(sources) + 1, -1)
        losses = (errors**2).sum(1) + 1e-9
        weights = simplex_weights(errors, np.r_[np.ones(len(sources)), len(sources)], spells)
        return cls(theta[-1], weights, float(losses.min() / losses[-3]) ** 2)

    def chances(self, sources: np.ndarray, z: np.ndarray) -> np.ndarray:
        regression = np.exp(_log_chances(self.coefficients[None], np.log(sources + tuning.SURE_FLOOR), with_squares(z)))
        return np.tensordot(self.weights, np.concatenate([sources, regression]), 1)
