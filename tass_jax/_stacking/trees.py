"""Rows are neighbours when scikit-learn's randomised trees put them in one leaf."""

from typing import Any

import numpy as np
import scipy

from tass_jax._stacking.origins import FOLDS

_TREES = 10  # without each fold
_SHARE = 0.75  # of the spells that a tree sees
_LEAF = 5


def _coded(z: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.floor(30 * z + 0.382), np.float32)  # the offset keeps tied ranks off the edges


class Neighbours:
    """Each tree has seen nothing of one fold. The last version uses them all."""

    def __init__(
        self, z: np.ndarray, target: np.ndarray, weight: np.ndarray, spell: np.ndarray, fold: np.ndarray
    ) -> None:
        import sklearn  # slow to import
        from sklearn.tree import ExtraTreeRegressor

        rng, x = np.random.RandomState(0), _coded(z)
        self._left_out, self._fold, self._trees = np.repeat(np.arange(FOLDS), _TREES), fold, []
        with sklearn.config_context(skip_parameter_validation=True):
            for out in self._left_out:
                luck = np.where((fold != out) & (weight > 0), rng.random(spell.max() + 1)[spell], 2)
                rows = luck <= max(_SHARE, luck.min())
                tree = ExtraTreeRegressor(min_samples_leaf=_LEAF, max_features=0.33, random_state=rng)
                self._trees.append(tree.fit(x[rows], target[rows], weight[rows] + 1e-9, check_input=False).tree_)
        self._first = np.cumsum([0, *(tree.node_count for tree in self._trees)])
        self._past = self._leaves(z)

    def _leaves(self, z: np.ndarray) -> np.ndarray:
        x = _coded(z)
        return np.column_stack([tree.apply(x) for tree in self._trees]) + self._first[:-1]

    def _members(self, leaves: np.ndarray, weight: np.ndarray) -> Any:
        starts = np.arange(len(leaves) + 1) * leaves.shape[1]
        return scipy.sparse.csr_array((weight.ravel(), leaves.ravel(), starts), (len(leaves), self._first[-1]))

    def mean(self, z: np.ndarray, version: np.ndarray, outcomes: Any) -> np.ndarray:
        """(rows, outcomes) the mean over each row's neighbours of a sparse table with a row for each past one."""
        found, leaves = np.empty((len(z), outcomes.shape[1])), self._leaves(z)
        for whole in np.unique(version == FOLDS):
            asked = (version == FOLDS) == whole
            then = self._members(self._past, (whole | (self._fold[:, None] != self._left_out)) * 1.0)
            trees = whole | (version[asked, None] == self._left_out)
            share = trees / trees.sum(1, keepdims=True) / np.maximum(then.sum(0), 1)[leaves[asked]]
            now = self._members(leaves[asked], share)
            now.eliminate_zeros()
            found[asked] = (now @ (then.T @ outcomes)).toarray()
        return found
