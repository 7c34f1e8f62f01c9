"""The forward filter of a hidden semi-Markov model. Its state is the regime, and the time that its spell has left."""

from typing import NamedTuple

import numpy as np

from tass_jax._predictor.chain import SpellChain
from tass_jax._predictor.hidden.evidence import STAGES
from tass_jax._predictor.laws import interpolated
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.task import Moments

_SLIP = 1e-5  # the chance a step of starting afresh, so that nothing is out of the question
_DRIFT = 1e-4  # the chance a step of another pace
_SINGLE_STEPS, _GROWTH = 200, 1.02  # longer waits share cells that widen, which blurs them by about a tenth
_MOST_CELLS = 2_000_000


def cell_edges(longest: float) -> np.ndarray:
    """The waits that bound the filter's cells, from 0."""
    wider = _SINGLE_STEPS * _GROWTH ** np.arange(1, np.log(max(longest / _SINGLE_STEPS, 1)) / np.log(_GROWTH) + 1)
    return np.r_[0 : min(np.ceil(longest), _SINGLE_STEPS) + 1, np.ceil(wider)]


class Stretches(NamedTuple):
    """Runs of rows that are filtered side by side, each from its own beginning."""

    begin: np.ndarray
    length: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(self.begin - np.cumsum(self.length) + self.length, self.length) + np.arange(self.length.sum())


def stretches_for(seen: Observed, rows: np.ndarray, memory: int) -> tuple[Stretches, np.ndarray]:
    """Stretches that begin one or two memories before each row, and where each row lies among theirs.

    They begin at fixed places, so a row gets the same answer whichever others are asked with it.
    """
    position = seen.position[rows]
    begin, which = np.unique(rows - position + np.maximum(position // memory - 1, 0) * memory, return_inverse=True)
    end = np.zeros(len(begin), int)
    np.maximum.at(end, which, rows + 1)
    return Stretches(begin, end - begin), ((end - begin).cumsum() - end)[which] + rows


class Filter(NamedTuple):
    """Several filters run side by side. The last also runs at other paces, among which the evidence picks."""

    edges: np.ndarray
    stage: np.ndarray  # (regimes, cells)
    opening: np.ndarray  # (regimes,) the chance of each at a record's first row
    anywhere: np.ndarray  # (regimes, cells) the law at a row of which nothing is known
    paces: np.ndarray  # factors on the lengths, 1 first
    pace_chances: np.ndarray

    def lengths(self, chain: SpellChain, rows: np.ndarray) -> np.ndarray:
        """(rows or 1, paces, regimes, cells) for spells that begin at these rows. A final one rests in the last."""
        seen, rows = chain.features.seen, rows if chain.follows_time else rows[:1]
        found = np.zeros((len(rows), len(self.paces), *self.stage.shape))
        found[:, :, seen.final, -1] = 1
        for j, model in chain.waits.items():
            own = rows if model.time_curves else rows[:1]
            cdf = model.fresh(chain.features, seen.record[own], seen.time[own])
            for k, pace in enumerate(self.paces):
                found[:, k, j] = np.diff(
                    interpolated(model.knots, cdf, (self.edges[1:-1] + 0.5) / pace - 0.5), prepend=0, append=1
                )
        return found

    def _routes(self, chain: SpellChain, rows: np.ndarray) -> np.ndarray:
        """(rows, from, to) for a change that shows at each row, after a spell of a typical length."""
        seen, found = chain.features.seen, np.zeros((len(rows), len(self.stage), len(self.stage)))
        ends = Moments.fresh(seen.record[rows], seen.time[rows])
        for j in chain.waits:
            routes = chain.routes(j)
            typical = np.full(len(rows), np.median(routes.choices[0].lengths) if routes.choices else 0)
            found[:, j] = routes.chances(seen, ends._replace(age=typical), np.full(len(rows), -1), np.zeros(1))[:, 0]
        return found

    def run(self, chain: SpellChain, stretches: Stretches, evidence: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """(asked, filters and then further paces, regimes, cells) the law at some of the stretches' rows.

        `evidence` is (rows, filters, regimes, stages) relative densities. `asked` counts the rows end to end.
        """
        seen, rows, plain = chain.features.seen, stretches.rows, evidence.shape[1] - 1
        pace = np.maximum(np.arange(plain + len(self.paces)) - plain, 0)
        evidence = evidence[:, np.minimum(np.arange(len(pace)), plain)]
        entering, evidence = evidence[..., -1], evidence.reshape(len(rows), len(pace), -1)
        cell, rate = (
            np.arange(len(self.stage))[:, None] * STAGES + self.stage,
            ~seen.final[:, None] / np.diff(self.edges),
        )
        found, slot = np.empty((len(asked), len(pace), *cell.shape), np.float32), np.full(len(rows), -1)
        slot[asked], offset = np.arange(len(asked)), stretches.length.cumsum() - stretches.length
        order, longest = np.argsort(-stretches.length, stable=True), stretches.length.max()
        steps = max(_MOST_CELLS // found[0].size // len(order), 1)
        law = np.zeros((len(order), *found.shape[1:]))
        for block in range(0, longest, steps):
            alive = stretches.length[order] > np.arange(block, min(block + steps, longest))[:, None]
            step, member = np.nonzero(alive)
            at = offset[order[member]] + block + step
            lengths, routes = self.lengths(chain, rows[at])[:, pace], self._routes(chain, rows[at])
            lengths, counts = np.broadcast_to(lengths, (len(at), *lengths.shape[1:])), alive.sum(1)
            for t, end in enumerate(counts.cumsum()):
                now, law = slice(end - counts[t], end), law[: counts[t]]
                if block + t:
                    moved = law * rate
                    law += _SLIP * self.anywhere - moved
                    law[..., :-1] += moved[..., 1:]
                    begun = moved[..., 0] @ routes[now]
                else:
                    begun = self._begin(law, seen, rows[at[now]])
                law *= evidence[at[now]][..., cell]
                law += (begun * entering[at[now]])[..., None] * lengths[now]
                law /= self._totals(law, plain, block + t == 0)
                own = slot[at[now]]
                found[own[own >= 0]] = law[own >= 0]
        return found

    def _begin(self, law: np.ndarray, seen: Observed, rows: np.ndarray) -> np.ndarray:
        """Fill in the law before these rows, and give the chance that a spell of each regime begins at them."""
        opens, born = seen.is_first[rows], seen.is_first[rows] & (seen.entry[seen.record[rows]] == 0)
        met = self.opening[:, None] * self.anywhere / self.anywhere.sum(1, keepdims=True) * ~born[:, None, None]
        law += np.where(opens[:, None, None], met + _SLIP * self.anywhere, self.anywhere)[:, None]
        return born[:, None, None] * self.opening

    def _totals(self, law: np.ndarray, plain: int, is_first: bool) -> np.ndarray:
        """What to divide by, so that each filter's law adds up to 1, and the paces' laws do together."""
        total = law.sum((2, 3), keepdims=True)
        if len(self.paces) > 1:
            prior = self.pace_chances[:, None, None]
            share = total[:, plain:] * (prior if is_first else 1)
            total[:, plain:] /= (share / share.sum(1, keepdims=True) + _DRIFT * prior) / (1 + _DRIFT)
        return total
