"""Proportional odds: the log odds of a change within h steps are a weighted sum of the earlier experts', plus a
linear function of the features that varies smoothly with h. Each h counts as it does in the CRPS."""

import numpy as np

from tass_jax._stacking.convex import hats, kept, minimised, with_squares
from tass_jax._stacking.experts.base import Expert, Query, Task
from tass_jax._stacking.pool import from_log_odds, log_odds

_MARKS, _KNOTS = 12, 3
_POWER_RIDGE, _BEND_RIDGE, _RIDGE = 2.0, 4.0, 12.0


class Tilt(Expert):
    least_spells, prior, half_trusted = 6, 20.0, 8

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        origins, f = task.origins, np.float32
        wait = np.minimum(origins.wait, self.horizon)
        marks = np.unique(np.round(np.linspace(1, np.quantile(wait, 0.98) ** 0.5, _MARKS) ** 2).astype(int))
        knots = np.linspace(0, np.log(np.quantile(wait, 0.9) + 1), _KNOTS)
        self._basis = np.column_stack([np.ones(self.horizon), hats(np.log(np.arange(self.horizon) + 1), knots)])
        come, weight = origins.outcomes(marks)
        weight = weight * np.gradient(np.r_[0, marks])[1:] ** 0.5
        weight = (weight / weight.mean() / weight.size * origins.spells * 3 * kept(origins.fold)[:, :, None]).astype(f)
        odds = np.stack([log_odds(cdf[:, marks - 1]) for cdf in task.query.earlier.values()]).astype(f)
        x, basis, experts = with_squares(task.query.z).astype(f), self._basis[marks - 1].astype(f), len(odds)
        size = _RIDGE * np.sqrt(max(task.value_features / 11, 1))
        ridge = np.vstack(
            [
                np.tile(np.r_[_POWER_RIDGE, np.full(_KNOTS, _BEND_RIDGE)], (experts, 1)),
                np.repeat([[1.0], *[[size]] * (x.shape[1] - 1)], _KNOTS + 1, axis=1),
            ]
        )
        pooled, versions, y = np.array(task.weights, f)[:, None], len(weight), come.astype(f)
        by_mark = np.ascontiguousarray(odds.transpose(2, 1, 0))  # (marks, origins, experts)

        def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
            powers, tilts = np.split(theta.astype(f), [experts], axis=1)
            eta = (by_mark @ (powers @ basis.T + pooled).T).T + x @ tilts @ basis.T
            small = np.exp(-np.abs(eta))
            value = np.vdot(weight, np.log1p(small) + np.maximum(eta, 0) - y * eta)
            pull = weight * (np.where(eta > 0, 1, small) / (1 + small) - y)
            slopes = (by_mark.swapaxes(1, 2) @ pull.T).T @ basis, x.T @ (pull @ basis)
            return value + (ridge * theta**2).sum() / 2, np.hstack(slopes) + ridge * theta

        curvature = origins.spells * np.outer(np.r_[np.full(experts, 4), np.ones(x.shape[1])], [0.4, 0.15, 0.15, 0.15])
        theta = minimised(loss, np.tile((ridge + curvature) ** -0.5, (versions, 1, 1)), 25)
        self._powers, self._tilts = theta[:, :experts] @ self._basis.T + pooled, theta[:, experts:]

    def cdf(self, query: Query) -> np.ndarray:
        powers, rows = self._powers.swapaxes(0, 1), np.arange(len(query.rows))
        eta = (with_squares(query.z) @ self._tilts)[query.version, rows] @ self._basis.T
        for power, cdf in zip(powers, query.earlier.values(), strict=True):
            eta += power[query.version] * log_odds(cdf)
        return np.maximum.accumulate(from_log_odds(eta), axis=1)
