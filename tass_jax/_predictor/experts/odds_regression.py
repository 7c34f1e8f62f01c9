"""A proportional odds model whose effects vary with the wait.

    log odds(wait <= t) = Σ power_e(t) × log odds_e(t) + features · slopes(t)

The sum runs over the earlier experts. It multiplies their evidence, where the pool can only average it.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.experts.log_odds import Marks, from_log_odds, log_odds
from tass_jax._predictor.ranks import with_squares
from tass_jax._predictor.solvers import Loss, learning_folds, minimised
from tass_jax._predictor.task import Query, Task

_CURVES = 3  # for soon, middling and late, beside a constant


def odds_loss(
    odds: np.ndarray, x: np.ndarray, basis: np.ndarray, y: np.ndarray, weight: np.ndarray, ridge: np.ndarray
) -> Loss:
    """The penalised logistic loss of all versions, as a function of their (experts + features, curves) coefficients.

    `odds` is (marks, origins, experts + 1), whose last column is an offset. `weight` is (versions, origins, marks).
    """
    experts, offset, odds = odds.shape[2] - 1, odds[..., -1].T, np.ascontiguousarray(odds[..., :-1])

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        powers, slopes = np.split(theta.astype(x.dtype), [experts], axis=1)
        eta = offset + (odds @ (powers @ basis.T).T).T + x @ slopes @ basis.T
        small = np.exp(-np.abs(eta))
        value = np.vdot(weight, np.log1p(small) + np.maximum(eta, 0) - y * eta)
        pull = weight * (np.where(eta > 0, 1, small) / (1 + small) - y)
        gradient = np.hstack([(odds.swapaxes(1, 2) @ pull.T).T @ basis, x.T @ (pull @ basis)])
        return value + (ridge * theta**2).sum() / 2, gradient + ridge * theta

    return loss


class OddsRegression(NamedTuple):
    powers: np.ndarray  # (experts, knots)
    slopes: np.ndarray  # (features, curves)
    basis: np.ndarray  # (knots, curves)

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        outcomes, laws = task.outcomes, list(task.query.earlier.values())
        if outcomes.endings < tuning.LEAST_FOR_LEARNERS:
            return None
        marks, x = Marks.of(task, _CURVES), with_squares(task.query.z)
        basis = np.column_stack([np.ones(len(marks.basis)), marks.basis])
        odds = np.stack([log_odds(cdf[:, marks.knot]).T for cdf in laws], -1)
        odds = np.dstack([odds, odds @ task.weights])  # the powers start from the pool's weights
        weight = (
            learning_folds(outcomes.fold)[:, :, None] * marks.weight * tuning.EPISODE_WORTH * outcomes.endings / len(x)
        )
        ridge = np.ones((len(laws) + x.shape[1], _CURVES + 1))
        ridge[: len(laws)] = np.r_[tuning.POWER_RIDGE, np.full(_CURVES, 2 * tuning.POWER_RIDGE)]
        ridge[len(laws) + 1 :] = tuning.FEATURE_RIDGE * np.sqrt(max(task.query.z.shape[1] / tuning.USUAL_FEATURES, 1))
        parts = (odds, x, basis[marks.knot], task.come[:, marks.knot], weight)
        single = [part.astype(np.float32) for part in parts]  # twice as quick, and exact enough
        # Log odds are about twice the size of ranks, and each curve covers about a third of the marks.
        curvature = outcomes.endings * np.outer(
            np.r_[np.full(len(laws), 4), np.ones(x.shape[1])], [0.4, *[0.15] * _CURVES]
        )
        loss = odds_loss(single[0], single[1], single[2], single[3], single[4], ridge)
        theta = minimised(loss, np.tile((ridge + curvature) ** -0.5, (len(weight), 1, 1)))
        versions = [cls(own[: len(laws)] @ basis.T + task.weights[:, None], own[len(laws) :], basis) for own in theta]
        found = np.empty(task.come.shape)
        for fold in np.unique(outcomes.fold):
            own = outcomes.fold == fold
            found[own] = versions[fold]._cdf(x[own], (cdf[own] for cdf in laws))
        return versions[-1], found

    def _cdf(self, x: np.ndarray, laws: Iterable[np.ndarray]) -> np.ndarray:
        pooled = sum(power * log_odds(cdf) for power, cdf in zip(self.powers, laws, strict=True))
        return from_log_odds(pooled + x @ self.slopes @ self.basis.T)

    def cdf(self, query: Query) -> np.ndarray:
        return self._cdf(with_squares(query.z), query.earlier.values())
