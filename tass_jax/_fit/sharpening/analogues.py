"""The waits that followed similar rows. Rows are similar when randomised regression trees put them in one leaf."""

from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._fit.sharpening.laws import normalised
from tass_jax._fit.sharpening.origins import BLOCKS, Origins

TREES = 16  # for each block
SHARE = 0.75  # of the spells that a tree sees
DEPTH = 7
TRIES = 10  # random splits tried at each node
LEAST = 5  # rows in a leaf
NEVER = 127  # features are bytes, so a node with this cut sends every row to the left


class Trees(NamedTuple):
    """Complete binary trees, with the children of node i at 2i and 2i + 1."""

    feature: np.ndarray  # (trees, nodes)
    cut: np.ndarray  # (trees, nodes)


class Analogues(NamedTuple):
    trees: Trees
    past: np.ndarray  # (origins, features)
    wait: np.ndarray
    weight: np.ndarray


def _bytes(z: np.ndarray) -> np.ndarray:
    return np.floor(30 * z + 0.382).astype(np.int8)  # the offset keeps tied ranks off the edges


def _grow(z: np.ndarray, target: np.ndarray, weight: np.ndarray, odds: np.ndarray, rng: np.random.Generator) -> Trees:
    """A tree for each row of weights, all grown at once, a level at a time."""
    count, size = len(weight), 2**DEPTH
    trees = Trees(np.zeros((count, size), np.int16), np.full((count, size), NEVER, np.int8))
    tree, row = np.nonzero(weight)
    node, w, y = np.ones(len(row), int), weight[tree, row], target[row]
    for _ in range(DEPTH):
        keys, group, members = np.unique(tree * size + node, return_inverse=True, return_counts=True)
        order, offset = np.argsort(group, kind="stable"), np.cumsum(members) - members
        total, mass = np.bincount(group, w * y), np.bincount(group, w)
        best = np.zeros(len(keys))
        for _ in range(TRIES):
            feature = rng.choice(z.shape[1], len(keys), p=odds / odds.sum())
            ends = z[row[order[offset + rng.integers(members, size=(2, len(keys)))]], feature]
            cut = np.floor(ends.mean(0))
            right = z[row, feature[group]] > cut[group]
            n, a, b = (np.bincount(group, x) for x in (right, right * w, right * w * y))
            gain = (b - a * total / mass) ** 2 / np.maximum(a * (mass - a) / mass, 1e-12)
            better = (gain > best) & (np.minimum(n, members - n) >= LEAST)
            best[better], trees.feature.flat[keys[better]], trees.cut.flat[keys[better]] = (
                gain[better],
                feature[better],
                cut[better],
            )
        node = 2 * node + (z[row, trees.feature[tree, node]] > trees.cut[tree, node])
    return trees


def _leaves(trees: Trees, z: np.ndarray) -> "scipy.sparse.csr_array":
    """Which leaves each row falls in, as (rows, trees × leaves)."""
    (count, size), rows = trees.cut.shape, np.arange(len(z))[:, None]
    tree, node = np.arange(count), np.ones((len(z), count), int)
    for _ in range(DEPTH):
        node = 2 * node + (z[rows, trees.feature[tree, node]] > trees.cut[tree, node])
    columns = (node - size + tree * size).ravel()
    return scipy.sparse.csr_array((np.ones(node.size), columns, np.arange(len(z) + 1) * count), (len(z), count * size))


def analogue_law(model: Analogues, z: np.ndarray, horizon: int) -> np.ndarray:
    then, now = (
        _leaves(model.trees, model.past).multiply(model.weight[:, None]).tocsr(),
        _leaves(model.trees, _bytes(z)),
    )
    likeness = now.multiply(1 / np.maximum(then.sum(0), 1e-12)) @ then.T
    count = len(model.wait)
    outcome = scipy.sparse.csr_array((np.ones(count), model.wait - 1, np.arange(count + 1)), (count, horizon + 1))
    return normalised((likeness @ outcome).toarray())


def fit_analogues(z: np.ndarray, odds: np.ndarray, origins: Origins) -> list[Analogues]:
    """One for each block, that has seen nothing of it, and then one with all their trees."""
    rng, past = np.random.default_rng(0), _bytes(z)
    spell, left_out = np.unique(origins.spell, return_inverse=True)[1], np.repeat(np.arange(BLOCKS), TREES)
    luck = np.where(origins.block != left_out[:, None], rng.random((len(left_out), spell.max() + 1))[:, spell], 2)
    seen = luck <= np.maximum(SHARE, luck.min(1, keepdims=True))
    trees = _grow(past, np.sqrt(origins.wait), seen * origins.weight, odds, rng)
    parts = [(Trees(*(x[left_out == b] for x in trees)), origins.block != b) for b in range(BLOCKS)]
    return [
        Analogues(t, past[kept], origins.wait[kept], origins.weight[kept]) for t, kept in [*parts, (trees, spell >= 0)]
    ]
