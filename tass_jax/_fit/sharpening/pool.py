"""The weighted average of several laws that had the least CRPS."""

import numpy as np
import scipy

from tass_jax._fit.sharpening.laws import misses
from tass_jax._fit.sharpening.origins import BLOCKS, Origins

SHRINKAGE = 1.5  # towards the prior weights, in spells


def fit_pools(laws: np.ndarray, origins: Origins, prior: np.ndarray) -> list[np.ndarray]:
    """Weights for each block, fitted without it, and then for all. Spells count alike, or one long one would decide."""
    _, spell, size = np.unique(origins.spell, return_inverse=True, return_counts=True)
    errors = misses(laws, origins.wait) / np.sqrt(size[spell])[:, None]
    parts = [errors[:, origins.block == b].reshape(len(laws), -1) for b in range(BLOCKS)]
    grams, eye = np.array([part @ part.T for part in parts]), np.eye(len(laws))

    def weights(gram: np.ndarray) -> np.ndarray:
        root = np.linalg.cholesky(gram / max(np.diag(gram).min(), 1e-6 * np.trace(gram), 1e-12) + 1e-8 * eye).T
        pull = np.sqrt(SHRINKAGE / len(size))
        design = np.vstack([root, pull * eye, np.full(len(laws), 100.0)])  # the last row makes them add up to one
        found = scipy.optimize.nnls(
            design, np.r_[np.zeros(len(laws)), pull * prior / prior.sum(), 100.0], maxiter=1000
        )[0]
        return found / found.sum()

    return [weights(grams[np.arange(BLOCKS) != b].sum(0)) for b in range(BLOCKS + 1)]
