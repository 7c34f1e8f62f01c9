"""A product of experts: p(y) ∝ Π p_e(y)^a_e · exp(z W B(y)). Its log loss is convex in the powers a and the tilts W."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tass_jax._fit.sharpening.newton import Loss, minimise
from tass_jax._fit.sharpening.origins import BLOCKS

POWER_RIDGE = 4.0


class Product(NamedTuple):
    powers: np.ndarray  # (experts,)
    tilts: np.ndarray  # (features, basis)


class Terms(NamedTuple):
    logs: np.ndarray  # (rows, experts, outcomes)
    z: np.ndarray  # (rows, features)
    basis: np.ndarray  # (outcomes, basis)

    def at(self, rows: np.ndarray) -> "Terms":
        return Terms(self.logs[rows], self.z[rows], self.basis)


def product_law(model: Product, terms: Terms) -> np.ndarray:
    return softmax(model.powers @ terms.logs + terms.z @ model.tilts @ terms.basis.T, axis=1)


def _unpack(x: np.ndarray, terms: Terms) -> Product:
    experts = terms.logs.shape[1]
    return Product(x[:experts], x[experts:].reshape(-1, terms.basis.shape[1]))


def log_loss(terms: Terms, outcome: np.ndarray, weight: np.ndarray) -> Loss:
    logs, z, basis = terms
    (rows, experts, _), features, knots = logs.shape, z.shape[1], basis.shape[1]
    pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    seen_logs, seen_basis, wz = logs[np.arange(rows), :, outcome], basis[outcome], z.T * weight

    def loss(x: np.ndarray) -> tuple[float, Callable]:
        law = product_law(_unpack(x, terms), terms)

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            weighted = logs * law[:, None]
            mean_logs, mean_basis = weighted.sum(2), law @ basis
            gradient = np.r_[weight @ (mean_logs - seen_logs), (wz @ (mean_basis - seen_basis)).ravel()]
            # The Hessian is the covariance of the terms under the law.
            aa = weighted @ logs.transpose(0, 2, 1) - mean_logs[:, :, None] * mean_logs[:, None]
            ab = weighted @ basis - mean_logs[:, :, None] * mean_basis[:, None]
            bb = (law @ pairs).reshape(rows, knots, knots) - mean_basis[:, :, None] * mean_basis[:, None]
            aw = (wz @ ab.reshape(rows, -1)).reshape(features, experts, knots).transpose(1, 0, 2).reshape(experts, -1)
            ww = np.empty((features, knots, features, knots))
            for k, q in zip(*np.triu_indices(knots), strict=True):
                ww[:, k, :, q] = ww[:, q, :, k] = (wz * bb[:, k, q]) @ z
            return gradient, np.block([[np.tensordot(weight, aa, 1), aw], [aw.T, ww.reshape(features * knots, -1)]])

        return -weight @ np.log(law[np.arange(rows), outcome] + 1e-300), derivatives

    return loss


def fit_products(
    terms: Terms, outcome: np.ndarray, weight: np.ndarray, block: np.ndarray, powers: np.ndarray, ridge: np.ndarray
) -> list[Product]:
    """One for each block, fitted without it, and then one fitted to all. They are shrunk to `powers` and to no tilt."""
    ridges = np.r_[np.full(len(powers), POWER_RIDGE), np.repeat(ridge, terms.basis.shape[1])]
    centre = np.r_[powers, np.zeros(len(ridges) - len(powers))]
    whole = minimise(log_loss(terms, outcome, weight), centre, ridges, centre)[0]
    losses = (log_loss(terms.at(block != b), outcome[block != b], weight[block != b]) for b in range(BLOCKS))
    return [_unpack(x, terms) for x in [*(minimise(loss, whole, ridges, centre)[0] for loss in losses), whole]]
