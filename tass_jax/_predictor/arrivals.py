"""The wait until some regimes next begin, learnt directly: a record's ending, or a regime's return in a free order.

The chain of later spells is one expert on it. The others can see that a regime is overdue, or announced spells ahead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tass_jax._predictor.chain import SpellChain
from tass_jax._predictor.future import Branch, Future, first_entry
from tass_jax._predictor.origins import thinned
from tass_jax._predictor.waits import WaitModel

_LEVELS = np.linspace(0, 1, 65)
_PATHS, _ALL_PATHS = 1024, 20_000  # from each state, and from all
_REMEMBERED = 6  # with more regimes, the passage does not depend on the one before
_POINTS = np.array([1, 3, 5]) / 6  # of each band, at which the first change is taken to come


class Arrival(NamedTuple):
    model: WaitModel
    passage: np.ndarray  # (before, regimes, levels) quantiles of the time from the beginning of a spell to the arrival


def passage_times(chain: SpellChain, targets: np.ndarray) -> np.ndarray:
    """The `passage` of an arrival, by simulating the chain from moments at which past spells began."""
    seen, runs = chain.features.seen, chain.features.spells
    regimes, starts = seen.regimes, thinned(np.arange(len(runs.first)), 8)
    befores = np.arange(regimes) if regimes <= _REMEMBERED else np.array([regimes])
    states = (befores[:, None] * regimes + np.arange(regimes)).ravel()
    first, paths = np.tile(starts, len(states)), min(_PATHS, _ALL_PATHS // len(states)) // len(starts)
    routes = np.repeat(np.eye(len(states)), len(starts), 0)[:, None].repeat(2, 1)
    ones, knots = np.ones(len(first)), np.array([0.0, 1.0])
    at_once = Branch(0, ones, knots, np.ones((len(first), 2)), lambda: routes, states, lambda: chain)
    nothing = np.zeros((len(first), regimes))
    begins = runs.start[first] + runs.entry[first]
    future = Future(runs.record[first], begins, nothing, nothing, [at_once], seen.final, seen.whole_steps, paths)
    waits = first_entry(future.changes(targets), targets).wait.reshape(len(befores), regimes, -1)
    found = np.quantile(np.nan_to_num(waits, posinf=1e12), _LEVELS, axis=-1)
    return np.broadcast_to(np.moveaxis(found, 0, -1), (regimes, regimes, len(_LEVELS))).copy()


def through_chain(branches: Sequence[Branch], passage: np.ndarray, whole_steps: bool, knots: np.ndarray) -> np.ndarray:
    """(origins, knots) the cdf of the arrival: the law of the next change, convolved with the passage from there."""
    found = 0.0
    for branch in branches:
        mass = (branch.chance[:, None] * np.diff(branch.cdf, prepend=0))[..., None] * branch.routes()
        lower = np.r_[0, branch.knots[:-1]]
        comes = lower + _POINTS[:, None] * (branch.knots - lower)
        left = knots - (np.ceil(comes) if whole_steps else comes)[..., None]
        for j in np.flatnonzero(mass.any((0, 1))):
            onward = np.interp(left, passage[branch.regime, j] + 1e-9 * (_LEVELS - 1), _LEVELS, left=0)
            found = found + mass[..., j] @ onward.mean(0)
    return np.clip(found, 0, 1)
