"""Regression trees. scikit-learn grows them, and they are kept and walked as plain arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning


def coded(z: np.ndarray) -> np.ndarray:
    """Ranks as about a hundred whole numbers, so that rounding error cannot send a row down another branch."""
    return np.ascontiguousarray(np.floor(30 * z + 0.382), np.float32)  # the offset keeps tied ranks off the edges


def grow(x: np.ndarray, target: np.ndarray, rng: np.random.RandomState, **shape: Any) -> Any:
    """One tree for several targets at once. `shape` takes the options of scikit-learn's tree."""
    import sklearn  # slow to import
    from sklearn.tree import DecisionTreeRegressor

    with sklearn.config_context(skip_parameter_validation=True):
        return DecisionTreeRegressor(random_state=rng, **shape).fit(x, target, check_input=False).tree_


def some_episodes(episode: np.ndarray, allowed: np.ndarray, share: float, rng: np.random.RandomState) -> np.ndarray:
    """The allowed rows of a random share of the episodes, and of one at least. An episode's rows are much alike."""
    luck = np.where(allowed, rng.random(episode.max() + 1)[episode], 2)
    return np.flatnonzero(luck <= max(share, luck.min()))


class Trees(NamedTuple):
    """The nodes of several trees, end to end. A leaf leads to itself."""

    root: np.ndarray  # (trees,)
    feature: np.ndarray  # (nodes,)
    threshold: np.ndarray  # (nodes,) a row goes right if its code is above this
    children: np.ndarray  # (nodes, 2)

    @classmethod
    def of(cls, grown: Sequence[Any]) -> Self:
        root = np.cumsum([0, *(tree.node_count for tree in grown)])
        left, right, feature, threshold = (
            np.concatenate([getattr(tree, name) for tree in grown])
            for name in ("children_left", "children_right", "feature", "threshold")
        )
        children = np.column_stack([left, right]) + np.repeat(root[:-1], np.diff(root))[:, None]
        children[left < 0] = np.flatnonzero(left < 0)[:, None]
        small = feature.clip(0).astype(np.int16), np.floor(threshold).astype(np.int8), children.astype(np.int32)
        return cls(root[:-1].astype(np.int32), *small)

    def leaves(self, x: np.ndarray) -> np.ndarray:
        """(rows, trees) the node at which each row of codes comes to rest."""
        codes, children = x.astype(np.int8).ravel(), self.children.ravel()
        found, start = np.tile(self.root, len(x)), np.repeat(np.arange(len(x)) * x.shape[1], len(self.root))
        moving, node = np.arange(len(found)), found
        while len(moving):
            for _ in range(3):  # sorting out the rows that have arrived costs as much as a step
                goes_right = codes.take(start + self.feature.take(node)) > self.threshold.take(node)
                last, node = node, children.take(2 * node + goes_right)
            found[moving], going = node, np.flatnonzero(last != node)
            moving, start, node = moving.take(going), start.take(going), node.take(going)
        return found.reshape(len(x), len(self.root))


class Neighbours(NamedTuple):
    """Extremely randomised trees (Geurts, Ernst and Wehenkel 2006). Rows that share a leaf are neighbours.

    The trees come in equal groups, each of which has seen nothing of one fold.
    """

    trees: Trees
    leaves: np.ndarray  # (past rows, trees)

    @classmethod
    def learn(cls, z: np.ndarray, target: np.ndarray, episode: np.ndarray, fold: np.ndarray) -> Self:
        x, rng, grown = coded(z), np.random.RandomState(0), []
        count, leaf = tuning.SMALL_FOREST if len(x) <= tuning.ORIGINS else tuning.LARGE_FOREST
        for out in np.repeat(np.arange(tuning.FOLDS), count):
            rows = some_episodes(episode, fold != out, min(tuning.FOREST_SHARE, tuning.TREE_ROWS / len(x)), rng)
            shape = {"min_samples_leaf": leaf, "max_features": tuning.FOREST_FEATURES, "splitter": "random"}
            grown.append(grow(x[rows], target[rows], rng, **shape))
        trees = Trees.of(grown)
        return cls(trees, np.column_stack([tree.apply(x) for tree in grown]).astype(np.int32) + trees.root)

    def mean(self, z: np.ndarray, outcomes: Any) -> np.ndarray:
        """(rows, outcomes) the mean over each row's neighbours of a table, dense or sparse, of the past rows."""
        leaves = self.trees.leaves(coded(z))
        return self._mean(leaves, np.ones(leaves.shape), np.ones(self.leaves.shape), outcomes)

    def held_out_mean(self, fold: np.ndarray, outcomes: Any) -> np.ndarray:
        """The same at the past rows themselves, by the trees and the neighbours that lie outside each one's fold."""
        return self._mean(self.leaves, self._unseen(fold), ~self._unseen(fold), outcomes)

    def mean_without(self, z: np.ndarray, fold: np.ndarray, past_fold: np.ndarray, outcomes: Any) -> np.ndarray:
        """The same at other rows of the past, each of which lies in a fold."""
        return self._mean(self.trees.leaves(coded(z)), self._unseen(fold), ~self._unseen(past_fold), outcomes)

    def _unseen(self, fold: np.ndarray) -> np.ndarray:
        """(rows, trees) whether a tree has seen nothing of a row's fold."""
        return fold[:, None] == np.arange(len(self.trees.root)) * tuning.FOLDS // len(self.trees.root)

    def _mean(self, leaves: np.ndarray, asked: np.ndarray, taught: np.ndarray, outcomes: Any) -> np.ndarray:
        then = self._members(self.leaves, taught)
        now = self._members(leaves, asked / asked.sum(1, keepdims=True) / np.maximum(then.sum(0), 1)[leaves])
        totals = then.T @ outcomes
        return np.asarray(now @ (totals if isinstance(totals, np.ndarray) else totals.toarray()), float)

    def _members(self, leaves: np.ndarray, weight: np.ndarray) -> Any:
        """A sparse (rows, nodes) table of the weights."""
        used, shape = weight > 0, (len(leaves), len(self.trees.feature))
        starts = np.r_[0, used.sum(1).cumsum()]
        return scipy.sparse.csr_array((weight[used].astype(np.float32), leaves[used], starts), shape)


def indicators(codes: np.ndarray, size: int) -> Any:
    """A sparse (rows, size) table with a 1 at each row's code."""
    rows = len(codes)
    return scipy.sparse.csr_array((np.ones(rows, np.float32), codes, np.arange(rows + 1)), (rows, size))
