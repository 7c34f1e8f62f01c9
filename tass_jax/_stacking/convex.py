"""Penalised logistic and multinomial regressions, solved by SciPy, with a version for each fold left out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._stacking.origins import FOLDS

_SCEPTICISM = 0.6  # degrees of freedom that a group must earn before it counts
_WEAK_RIDGE = 0.01
_NEGLIGIBLE = 0.15  # the spread of a group's effect on the log odds


def kept(fold: np.ndarray) -> np.ndarray:
    """(versions, rows) whether each version learns from each row."""
    return fold != np.arange(FOLDS + 1)[:, None]


def hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(..., knots) straight-line interpolation weights, flat beyond the ends."""
    place = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(0, 1 - np.abs(place[..., None] - np.arange(len(knots))))


def minimised(loss: Callable[[np.ndarray], tuple[float, np.ndarray]], scale: np.ndarray, steps: int) -> np.ndarray:
    """The minimum of a smooth convex loss, from 0. `scale` is each coordinate's rough standard error."""

    def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(x.reshape(scale.shape) * scale)
        return float(value), (gradient * scale).ravel()

    options = {"maxiter": steps, "maxcor": 5, "ftol": 1e-5}
    return (
        scipy.optimize.minimize(scaled, np.zeros(scale.size), jac=True, method="L-BFGS-B", options=options).x.reshape(
            scale.shape
        )
        * scale
    )


def _newton_step(
    design: np.ndarray, y: np.ndarray, weight: np.ndarray, x: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One step of iteratively reweighted least squares, halved until it gains, and the Hessian."""

    def loss(x: np.ndarray) -> float:
        odds = design @ x
        return weight @ (np.logaddexp(0, odds) - y * odds) + ridge @ x**2 / 2

    chance = scipy.special.expit(design @ x)
    scaled = design * np.sqrt(weight * chance * (1 - chance))[:, None]
    hessian = scaled.T @ scaled + np.diag(ridge)
    step, before = np.linalg.solve(hessian, (weight * (y - chance)) @ design - ridge * x), loss(x)
    return x + next((size for size in 0.5 ** np.arange(8) if loss(x + size * step) <= before), 0) * step, hessian


def logistic(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The constant and slopes under a weak ridge, and the deviance with and without the slopes."""
    design, found = np.column_stack([np.ones(len(x)), x]), np.r_[scipy.special.logit(y.mean()), np.zeros(x.shape[1])]
    null, ridge = design @ found, np.r_[1e-3, np.full(x.shape[1], _WEAK_RIDGE)]
    for _ in range(12):
        found = _newton_step(design, y, np.ones(len(y)), found, ridge)[0]
    deviances = np.array([2 * (np.logaddexp(0, odds) - y * odds).sum() for odds in (design @ found, null)])
    return found, deviances + np.array([2 * x.shape[1], 0])


def shrunk_logistic(
    design: np.ndarray, y: np.ndarray, fold: np.ndarray, group: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """(versions, columns) coefficients. `spread` is the first guess at each group's.

    The first column is the constant. Groups from 1 have their spread learnt by MacKay's updates, so that a group
    that explains nothing shrinks to nothing.
    """
    x, variance, weight = np.zeros(design.shape[1]), spread**2.0, np.ones(len(y))
    x[0] = np.log((weight @ y + 0.5) / (weight @ ~y + 0.5)) / design[0, 0]
    for turn in range(10):
        x, hessian = _newton_step(design, y, weight, x, 1 / variance[group])
        if 2 <= turn < 9:
            pinned = np.bincount(group, 1 - np.diag(np.linalg.inv(hessian)) / variance[group], len(spread))
            wanted = np.bincount(group, x**2, len(spread)) / (pinned + _SCEPTICISM)
            variance[1:] = np.clip(wanted, 1e-6, 400)[1:]
    sizes = np.array([np.inf, *((design[:, group == k] @ x[group == k]).std() for k in range(1, len(spread)))])
    used = np.flatnonzero(sizes[group] > _NEGLIGIBLE)
    versions, design = np.zeros((FOLDS + 1, len(x))), design[:, used]
    for version, rows in enumerate(kept(fold)):
        own = x[used]
        for _ in range(3 if version < FOLDS else 1):
            own = _newton_step(design, y, 1.0 * rows, own, 1 / variance[group[used]])[0]
        versions[version, used] = own
    return versions


class SoftmaxTilt(NamedTuple):
    powers: np.ndarray  # (versions, sources)
    tilts: np.ndarray  # (versions, features, classes)

    def __call__(self, logs: np.ndarray, x: np.ndarray, version: np.ndarray) -> np.ndarray:
        eta = np.einsum("ns,snk->nk", self.powers[version], logs) + (x @ self.tilts)[version, np.arange(len(x))]
        return np.asarray(scipy.special.softmax(eta, axis=1))


def softmax_tilt(
    logs: np.ndarray, x: np.ndarray, y: np.ndarray, weight: np.ndarray, fold: np.ndarray, ridge: float
) -> SoftmaxTilt:
    """Chances proportional to exp(Σ power × logs + x · tilts), shrunk to equal powers and no tilt.

    `logs` is (sources, rows, classes).
    """
    (sources, _, classes), weight = logs.shape, (weight * kept(fold))[..., None]
    ridges, truth = np.r_[np.full(sources, 4.0), np.full(x.shape[1] * classes, ridge)], np.eye(classes)[y]

    def log_chances(theta: np.ndarray, logs: np.ndarray, x: np.ndarray) -> np.ndarray:
        eta = np.tensordot(theta[:, :sources] + 1 / sources, logs, 1) + x @ theta[:, sources:].reshape(
            len(theta), -1, classes
        )
        return np.asarray(scipy.special.log_softmax(eta, axis=-1))

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        found = log_chances(theta, logs, x)
        pull = weight * (np.exp(found) - truth)
        slopes = np.tensordot(pull, logs, ((1, 2), (1, 2))), (x.T @ pull).reshape(len(theta), -1)
        return (ridges * theta**2).sum() / 2 - np.vdot(weight * truth, found), np.hstack(slopes) + ridges * theta

    theta = minimised(loss, np.tile((ridges + 0.1 * weight[FOLDS].sum()) ** -0.5, (FOLDS + 1, 1)), 25)
    return SoftmaxTilt(theta[:, :sources] + 1 / sources, theta[:, sources:].reshape(len(theta), -1, classes))


def with_squares(z: np.ndarray) -> np.ndarray:
    """A constant, the ranks, and their centred squares."""
    return np.column_stack([np.ones(len(z)), z, (z**2 - 1) / 2])
