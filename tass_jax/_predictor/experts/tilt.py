from typing import NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.experts.calendar import hats
from tass_jax._predictor.task import Query, Task

_FLOOR = 0.004


def log_odds(cdf):
    return np.log((cdf + _FLOOR) / (1 - cdf + _FLOOR))


def from_log_odds(odds):
    return np.clip(scipy.special.expit(odds) * (1 + 2 * _FLOOR) - _FLOOR, 0, 1)


def with_squares(z):
    return np.column_stack([np.ones(len(z), z.dtype), z, (z**2 - 1).clip(-1, 2) / 2 * (z.std(0) > -1)])


def minimised(loss, scale, steps):
    def scaled(x):
        value, gradient = loss(x.reshape(scale.shape) * scale)
        return float(value), (gradient * scale).ravel()
    options = {"maxiter": steps, "maxcor": 5, "ftol": 1e-5}
    return scipy.optimize.minimize(scaled, np.zeros(scale.size), jac=True, method="L-BFGS-B", options=options).x.reshape(scale.shape) * scale


def marks_and_basis(task, count):
    shares = task.knot_weights ** 0.5 * (task.come.var(0) > 1e-4) + 1e-9
    place = (shares.cumsum() - shares / 2) / shares.sum()
    marks = np.unique(np.searchsorted(place, (np.arange(tuning.MARKS) + 0.5) / tuning.MARKS).clip(max=len(place) - 1))
    weight = np.bincount(np.abs(np.arange(len(place))[:, None] - marks).argmin(1), shares)
    return marks, weight / weight.sum(), hats(place, np.linspace(place[marks[0]], max(place[marks[-1]] * tuning.TOP, place[marks[0]] + 1e-6), count))


class Tilt(NamedTuple):
    powers: np.ndarray
    tilts: np.ndarray
    basis: np.ndarray

    @classmethod
    def learn(cls, task: Task):
        outcomes, query, f = task.outcomes, task.query, np.float32
        if outcomes.endings < 6:
            return None
        marks, by_mark, basis = marks_and_basis(task, 3)
        whole = np.column_stack([np.ones(len(basis)), basis])
        kept = outcomes.fold != np.arange(tuning.FOLDS + 1)[:, None]
        weight = (np.outer(np.ones(len(outcomes.fold)) / len(outcomes.fold), by_mark) * outcomes.endings * 3 * kept[:, :, None]).astype(f)
        odds = np.stack([log_odds(cdf[:, marks]) for cdf in query.earlier.values()]).astype(f)
        x, basis, experts = with_squares(query.z).astype(f), whole[marks].astype(f), len(odds)
        size = tuning.RIDGE * np.sqrt(max(query.z.shape[1] / 15, 1))
        ridge = np.vstack([np.tile(np.r_[tuning.POWER_RIDGE, np.full(3, tuning.BEND_RIDGE)], (experts, 1)), np.repeat([[1.0], *[[size]] * (x.shape[1] - 1)], 4, axis=1)])
        pooled, versions, y = np.array(task.weights, f)[:, None], len(weight), task.come[:, marks]
        by = np.ascontiguousarray(odds.transpose(2, 1, 0))

        def loss(theta):
            powers, tilts = np.split(theta.astype(f), [experts], axis=1)
            eta = (by @ (powers @ basis.T + pooled).T).T + x @ tilts @ basis.T
            small = np.exp(-np.abs(eta))
            value = np.vdot(weight, np.log1p(small) + np.maximum(eta, 0) - y * eta)
            pull = weight * (np.where(eta > 0, 1, small) / (1 + small) - y)
            slopes = (by.swapaxes(1, 2) @ pull.T).T @ basis, x.T @ (pull @ basis)
            return value + (ridge * theta**2).sum() / 2, np.hstack(slopes) + ridge * theta

        curvature = outcomes.endings * np.outer(np.r_[np.full(experts, 4), np.ones(x.shape[1])], [0.4, 0.15, 0.15, 0.15])
        theta = minimised(loss, np.tile((ridge + curvature) ** -0.5, (versions, 1, 1)), 25)
        each = [cls(t[:experts] @ whole.T + pooled, t[experts:], whole) for t in theta]
        found = np.empty(task.come.shape)
        for fold in np.unique(outcomes.fold):
            own = outcomes.fold == fold
            found[own] = each[fold]._cdf(x[own], [cdf[own] for cdf in query.earlier.values()])
        return each[-1], found

    def _cdf(self, x, cdfs):
        eta = x @ self.tilts @ self.basis.T
        for power, cdf in zip(self.powers, cdfs, strict=True):
            eta += power * log_odds(cdf)
        return np.maximum.accumulate(from_log_odds(eta), axis=1)

    def cdf(self, query: Query):
        return self._cdf(with_squares(query.z), query.earlier.values())
