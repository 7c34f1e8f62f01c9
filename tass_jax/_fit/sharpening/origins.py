"""The labelled rows that sharpening learns from, in blocks of whole spells that are left out in turn."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.spells import Spells, last_true

BLOCKS = 5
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


def _chance_seen(spells: Spells, wait: np.ndarray) -> np.ndarray:
    """The share of labelled rows with labels for at least so many steps after them."""
    rows = np.arange(len(spells.of_row))
    stops = np.isin(rows, (spells.start + spells.length - 1)[~spells.ended])
    room = np.sort((rows - last_true(stops[::-1]))[::-1][spells.regime[spells.of_row] >= 0])
    return 1 - np.searchsorted(room, wait) / len(room)


def choose_origins(spells: Spells, regimes: int, horizon: int) -> tuple[Origins, np.ndarray]:
    """The origins, and the block of each spell or -1."""
    rows = np.flatnonzero(spells.ended[spells.of_row])
    regime, rng = spells.regime[spells.of_row[rows]], np.random.default_rng(0)
    quota = max(int(np.clip(MOST_CELLS / horizon, 200, MOST_ORIGINS)) // regimes, 50)
    chosen, block, share = [], np.full(len(spells.start), -1), np.ones(regimes)
    for j in range(regimes):
        chosen.append(rng.permutation(rows[regime == j])[:quota])
        share[j] = len(chosen[-1]) / (regime == j).sum()
        own = np.flatnonzero(spells.ended & (spells.regime == j))
        block[own] = np.arange(len(own)) * BLOCKS // len(own)
    # Every block has an origin of each of its regimes, however one long spell outweighs the rest.
    firsts = np.unique((block * regimes + spells.regime)[spells.whole], return_index=True)[1]
    row = np.unique(np.concatenate([*chosen, spells.start[spells.whole][firsts]]))
    spell, wait = spells.of_row[row], spells.wait(row)
    weight = 1 / share[spells.regime[spell]] / np.maximum(_chance_seen(spells, wait), 0.2)
    wait = np.minimum(wait, horizon + 1)
    return Origins(row, spells.regime[spell], wait, spell, block[spell], weight / weight.mean()), block
