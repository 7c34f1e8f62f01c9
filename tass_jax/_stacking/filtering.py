"""A forward filter of the state and the steps that its spell has left, where labels are missing."""

from typing import NamedTuple

import numpy as np

from tass_jax._stacking.later import LaterSpells, stretched
from tass_jax._stacking.observed import Observed

_SLIP = 1e-5  # the chance a step of starting afresh, so that nothing is out of the question
_DRIFT = 1e-4  # the chance a step of another pace
_MOST_CELLS = 2_000_000


class Stretches(NamedTuple):
    """Runs of rows that are filtered side by side, each from its own beginning."""

    begin: np.ndarray
    length: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(self.begin - np.cumsum(self.length) + self.length, self.length) + np.arange(self.length.sum())


class Paces(NamedTuple):
    """The last filter may be run at several paces. Their laws then add up to one, so the evidence picks among them."""

    factor: np.ndarray  # on the lengths of spells, 1 first
    chance: np.ndarray


def stretches_for(seen: Observed, rows: np.ndarray, memory: int) -> tuple[Stretches, np.ndarray]:
    """Stretches that begin one or two memories before each row, and the stretch of each.

    They begin at fixed places, so a row gets the same answer whichever others are asked with it.
    """
    position = seen.position[rows]
    begin, which = np.unique(rows - position + np.maximum(position // memory - 1, 0) * memory, return_inverse=True)
    end = np.zeros(len(begin), int)
    np.maximum.at(end, which, rows + 1)
    return Stretches(begin, end - begin), which


def _within(lengths: np.ndarray, factor: float) -> np.ndarray:
    return lengths if factor == 1 else stretched(lengths, factor, lengths.shape[2])


def filtered(
    later: LaterSpells,
    seen: Observed,
    stretches: Stretches,
    evidence: np.ndarray,
    stage_of: np.ndarray,
    first: np.ndarray,
    asked: np.ndarray,
    version: np.ndarray,
    paces: Paces,
) -> np.ndarray:
    """(asked, filters, states, waits from 1) the law at some of the stretches' rows, counted end to end.

    Args:
        evidence: (rows, filters, regimes, stages) relative densities, whose last stage is a spell's first row.
        stage_of: (regimes, waits) the stage at each wait.
        first: (2, states) the chance of each state at a record's first row, and at any row.
        version: of the laws of the spells, for each row.
    """
    rows, offset, states = stretches.rows, np.cumsum(stretches.length) - stretches.length, len(later.regime)
    plain = evidence.shape[1] - 1
    evidence = evidence[:, np.minimum(np.arange(plain + len(paces.factor)), plain)]
    usual, final = later.usual, later.usual.sum(1) == 0
    left = usual[:, ::-1].cumsum(1)[:, ::-1]
    left[final, -1] = 1  # a final regime's mass rests on the longest wait
    left /= left.sum(1, keepdims=True)
    anywhere, cell = first[1, :, None] * left, later.regime[:, None] * evidence.shape[-1] + stage_of[later.regime]
    slot, found = np.full(len(rows), -1), np.empty((len(asked), evidence.shape[1], *usual.shape))
    slot[asked], evidence = np.arange(len(asked)), evidence.reshape(*evidence.shape[:2], -1)
    entering = (later.regime + 1) * (evidence.shape[-1] // len(stage_of)) - 1
    order = np.argsort(-stretches.length, kind="stable")
    law, steps = np.zeros((len(order), *found.shape[1:])), max(_MOST_CELLS // found[0].size // len(order), 1)
    for block in range(0, stretches.length.max(), steps):
        alive = stretches.length[order] > np.arange(block, min(block + steps, stretches.length.max()))[:, None]
        step, member = np.nonzero(alive)
        at = offset[order[member]] + block + step
        lengths, routes = np.empty((len(at), *usual.shape)), np.empty((len(at), states, states))
        for v in np.unique(version[at]):
            times, own = seen.times(rows[at][version[at] == v]), version[at] == v
            lengths[own], routes[own] = (
                later.lengths(times, v),
                later.routes(times.later(np.array([-1])), 1, -1, v)[:, :, 0],
            )
        lengths = np.stack([lengths] * plain + [_within(lengths, factor) for factor in paces.factor], 1)
        lengths[:, :, final, -1] = 1
        for t, end in enumerate(np.cumsum(counts := alive.sum(1))):
            now = slice(end - counts[t], end)
            law, seen_now = law[: counts[t]], evidence[at[now]]
            if block + t:
                begun, resting = law[..., 0] @ routes[now], law[:, :, final, -1]
                law[..., :-1], law[..., -1] = law[..., 1:], 0
                law[:, :, final, -2], law[:, :, final, -1] = 0, resting
                law += _SLIP * anywhere
            else:
                opens = (seen.position[rows[at[now]]] == 0)[:, None, None]
                begun = opens * seen.from_start * first[0]
                law += np.where(opens, first[0, :, None] * left * (not seen.from_start) + _SLIP * anywhere, anywhere)[
                    :, None
                ]
            law *= seen_now[..., cell]
            law += (begun * seen_now[..., entering])[..., None] * lengths[now]
            total = law.sum((2, 3), keepdims=True)
            share = total[:, plain:] * (1 if block + t else paces.chance[:, None, None])
            share = share / share.sum(1, keepdims=True) + _DRIFT * paces.chance[:, None, None]
            total[:, plain:] /= share / (1 + _DRIFT)
            law /= total
            found[slot[at[now]][slot[at[now]] >= 0]] = law[slot[at[now]] >= 0]
    return found
