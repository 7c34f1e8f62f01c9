"""The weighted average of several laws that had the least CRPS on spells that they had not seen."""

import numpy as np
import scipy

from tass_jax._stacking.origins import Origins

_FLOOR = 0.004  # under each expert's chances, so that none has a veto
_SLOPES, _SLOPE_SHRINKAGE = np.array([1, 1.1, 1.2, 1.35, 1.5]), 20
_SHRINKAGE = 10  # towards the prior weights, in spells


def log_odds(cdf: np.ndarray) -> np.ndarray:
    return np.log((cdf + _FLOOR) / (1 - cdf + _FLOOR))


def from_log_odds(odds: np.ndarray) -> np.ndarray:
    return np.clip(scipy.special.expit(odds) * (1 + 2 * _FLOOR) - _FLOOR, 0, 1)


def pool_weights(errors: np.ndarray, prior: np.ndarray, spells: int) -> np.ndarray:
    """Weights that add up to 1, given (members, cells) errors whose squares are the loss."""
    gram, eye = errors @ errors.T, np.eye(len(prior))
    root = np.linalg.cholesky(gram / max(np.diag(gram).min(), 1e-6 * np.trace(gram), 1e-12) + 1e-8 * eye).T
    pull = np.sqrt(_SHRINKAGE / max(spells, 1e-3))
    design = np.vstack([root, pull * eye, np.full(len(prior), 100.0)])  # the last row makes them add up to one
    found = scipy.optimize.nnls(design, np.r_[np.zeros(len(prior)), pull * prior / prior.sum(), 100.0], maxiter=1000)[0]
    return found / found.sum()


def steepened(cdf: np.ndarray, slope: float) -> np.ndarray:
    """With its log odds multiplied."""
    come, left = (np.maximum(chance, 0) ** slope for chance in (cdf, 1 - cdf))
    return np.asarray(come / (come + left))


def calibration_slope(cdf: np.ndarray, origins: Origins) -> float:
    """An average of laws is wider than they are. This factor on its log odds undoes that, as far as it paid."""
    losses = (wait_errors([steepened(cdf, slope) for slope in _SLOPES], origins) ** 2).sum(1)
    return float(1 + (_SLOPES[losses.argmin()] - 1) * origins.spells / (origins.spells + _SLOPE_SHRINKAGE))


def wait_errors(cdfs: list[np.ndarray], origins: Origins) -> np.ndarray:
    """(members, cells). Rows count alike, but a spell for no more than an average one, lest it decide."""
    come, weight = origins.outcomes(np.arange(origins.horizon) + 1)
    rows = np.bincount(origins.spell)
    root = np.sqrt(weight / np.maximum(rows, rows.sum() / max(len(rows), 1))[origins.spell, None])
    return np.array([((cdf - come) * root).ravel() for cdf in cdfs])
