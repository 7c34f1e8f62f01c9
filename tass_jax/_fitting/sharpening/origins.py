"""The labelled rows that sharpening learns from, in blocks of whole spells that are left out in turn."""

from typing import NamedTuple

import numpy as np

from tass_jax._fitting.sharpening.history import Spells, last_true

BLOCKS = 5
LEAST_SPELLS = 4  # whole ones, of each regime
MOST_ORIGINS = 1600
MOST_CELLS = 1_000_000  # origins × horizon


class Origins(NamedTuple):
    row: np.ndarray
    regime: np.ndarray
    wait: np.ndarray  # at most one more than the horizon
    spell: np.ndarray
    block: np.ndarray
    weight: np.ndarray  # makes up for the waits that the end of the labels cut off

    def at(self, chosen: np.ndarray) -> "Origins":
        return Origins(*(part[chosen] for part in self))

    def worth(self) -> np.ndarray:
        """Weights that add up to the number of spells, since the rows of a spell share one outcome."""
        return self.weight * len(np.unique(self.spell)) / self.weight.sum()


def enough_spells(spells: Spells, regimes: int) -> bool:
    return bool(np.bincount(spells.regime[spells.whole], minlength=regimes).min() >= LEAST_SPELLS)


def mean_cycle(spells: Spells, regimes: int) -> float:
    return float(sum(spells.length[spells.whole & (spells.regime == j)].mean() for j in range(regimes)))


def working_horizon(spells: Spells, regimes: int) -> int:
    return int(min(2 * spells.length[spells.regime >= 0].max(), 12 * mean_cycle(spells, regimes))) + 10


def _chance_seen(spells: Spells, wait: np.ndarray) -> np.ndarray:
    """The share of labelled rows with labels for at least so many steps after them."""
    rows = np.arange(len(spells.of_row))
    stops = np.isin(rows, (spells.start + spells.length - 1)[~spells.ended])
    room = np.sort((rows - last_true(stops[::-1]))[::-1][spells.regime[spells.of_row] >= 0])
    return 1 - np.searchsorted(room, wait) / len(room)


def choose_origins(spells: Spells, regimes: int, horizon: int) -> Origins:
    rows = np.flatnonzero(spells.ended[spells.of_row])
    regime, rng = spells.regime[spells.of_row[rows]], np.random.default_rng(0)
    quota = int(np.clip(MOST_CELLS / horizon, 200, MOST_ORIGINS)) // regimes
    chosen, block, share = [], np.zeros(len(spells.start), int), np.ones(regimes)
    for j in range(regimes):
        own = rows[regime == j]
        chosen.append(rng.permutation(own)[:quota])
        share[j] = len(chosen[-1]) / len(own)
    row = np.sort(np.concatenate(chosen))
    spell, wait = spells.of_row[row], spells.wait(row)
    for j in range(regimes):  # each regime's spells are dealt apart, so that no block holds all of them
        own = np.unique(spell[spells.regime[spell] == j])
        block[own] = np.arange(len(own)) * BLOCKS // len(own)
    weight = 1 / share[spells.regime[spell]] / np.maximum(_chance_seen(spells, wait), 0.2)
    return Origins(
        row, spells.regime[spell], np.minimum(wait, horizon + 1), spell, block[spell], weight / weight.mean()
    )
