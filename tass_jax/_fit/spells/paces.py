"""Hidden paces, which a spell may inherit from the one before: a hidden Markov chain over spells."""

from typing import NamedTuple

import numpy as np

from tass_jax._model.arrays import Values, sigmoid
from tass_jax._model.clocks.renewing import PACES, Renewing

# Each regime's coordinates are the spread, the memory (of which only the mean counts), and perhaps the odds.
PLAIN, WITH_ODDS = 2, 2 + len(PACES)
_SPREADS = (0.005, 1.2)  # the range that the clock declares for `pace_spread`
_USUAL = -2.0  # the log odds within that range at the prior's centre, which is a spread of 0.15
_NUDGE = 1e-6  # for differences of the tables, which are smooth and exact


class SpellChain(NamedTuple):
    """Spells in their order."""

    regime: np.ndarray
    linked: np.ndarray  # it follows the one before
    began: np.ndarray
    sign: np.ndarray  # with which its log chance counts. One with -1 stands alone.


def pace_fields(coordinates: np.ndarray) -> Values:
    """The fields of `Params` that (m, columns) coordinates stand for."""
    spread = _SPREADS[0] + np.ptp(_SPREADS) * sigmoid(coordinates[:, 0] + _USUAL)
    fields = Values(pace_spread=spread, pace_memory=0.001 + 0.998 * sigmoid(coordinates[:, 1].mean()))
    return Values(fields | ({"pace_odds": coordinates[:, PLAIN:]} if coordinates.shape[1] > PLAIN else {}))


def pace_coordinates(p: Values) -> np.ndarray:
    """The inverse of `pace_fields`."""
    shares = np.stack([(p.pace_spread - _SPREADS[0]) / np.ptp(_SPREADS), 0 * p.pace_spread + (p.pace_memory or 0)], 1)
    shares = shares.clip(1e-4, 1 - 1e-4)
    return np.hstack([np.log(shares / (1 - shares)) - [_USUAL, 0], *([] if p.pace_odds is None else [p.pace_odds])])


def pace_law(p: Values) -> tuple[np.ndarray, np.ndarray]:
    """(m, paces) the chance and the speed of each pace."""
    clock, p = Renewing(), Values(p, alpha=1.0)
    return clock.paces(p), clock.pace_speeds(p)


def pace_tables(coordinates: np.ndarray) -> np.ndarray:
    """(m, paces + 3, paces) logs of a pace's chance after each pace, when fresh and in mid-spell, and of its speed."""
    chances, speeds = pace_law(p := pace_fields(coordinates))
    handover = p.pace_memory * np.eye(len(PACES)) + (1 - p.pace_memory) * chances[:, None]
    met = chances / speeds / (chances / speeds).sum(-1, keepdims=True)
    return np.log(np.hstack([handover, np.stack([chances, met, speeds], 1)]))


def pace_gradient(coordinates: np.ndarray, here: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The gradient of the sum of `pace_tables`, which are `here`, times the weights."""
    moves = _NUDGE * np.eye(coordinates.shape[1])
    gradient = np.stack([((pace_tables(coordinates + move) - here) * weights).sum((1, 2)) for move in moves], 1)
    gradient[:, 1] = gradient[:, 1].mean()
    return gradient / _NUDGE


def _running_products(matrices: np.ndarray, longest: int) -> np.ndarray:
    """Up to a factor, the product of each matrix with those before it, as far back as `longest`. By doubling."""
    products, reach = matrices.copy(), 1
    ones = np.ones(len(PACES) ** 2)  # a product sums short rows far faster than a reduction does
    while reach < longest:
        products[reach:] = products[:-reach] @ products[reach:]
        products /= (products.reshape(len(products), -1) @ ones)[:, None, None]
        reach *= 2
    return products


def smoothed_paces(tables: np.ndarray, chance: np.ndarray, chain: SpellChain) -> tuple[float, np.ndarray, np.ndarray]:
    """Forward and backward, from each spell's (spells, paces) chance.

    It gives the log-likelihood, each spell's posterior, and the expected use of each entry of the tables.
    """
    count, (regime, linked, began, sign) = len(PACES), chain
    row = np.where(linked[:, None], np.arange(count), np.where(began, count, count + 1)[:, None])
    steps = np.exp(tables)[regime[:, None], row] * chance[:, None]
    longest = int(np.diff(np.flatnonzero(~linked), append=len(linked)).max())
    before = np.roll(_running_products(steps, longest)[:, 0], 1, axis=0)
    after = _running_products(steps[::-1].swapaxes(1, 2), longest).sum(1)[::-1]
    after = np.where(np.roll(linked, -1)[:, None], np.roll(after, -1, axis=0), 1.0)
    joint = (before / before.sum(1, keepdims=True))[:, :, None] * steps
    pairs = joint * after[:, None]
    pairs *= (sign / pairs.sum((1, 2)))[:, None, None]
    entry = ((regime[:, None] * tables.shape[1] + row) * count)[..., None] + np.arange(count)
    uses = np.bincount(entry.ravel(), pairs.ravel(), tables.size).reshape(tables.shape)
    return float(sign @ np.log(joint.sum((1, 2)))), pairs.sum(1), uses
