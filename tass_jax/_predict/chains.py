"""Spell after spell: what follows from the law of the next change, and a semi-Markov chain of the later spells.

`arrivals[origin, t, state]` is the chance that a spell of that state begins t steps after the origin.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tass_jax._errors import TassError
from tass_jax._model.clocks.base import LONGEST_WAIT

_NEGLIGIBLE, _NOT_WORTH_A_KERNEL = 1e-9, 1e-7
_KERNEL_CELLS = 2_000_000
_LONGEST_RUN = 30  # times the longest spell. Past it, a wait for a regime dies away at the rate that it has reached.


class SpellChain(NamedTuple):
    """`kernel(record, positions)[i, s, d - 1, t]` is the chance that a spell of state s which begins at position i
    lasts d steps and gives way to state t. Those of a final state are 0."""

    regime: np.ndarray  # of each state
    kernel: Callable[[int, np.ndarray], np.ndarray]
    follows_time: bool
    twins: np.ndarray | None = None  # for each record, the first that has the same kernel

    def group(self, record: np.ndarray) -> np.ndarray:
        return record if self.twins is None else self.twins[record]

    def steady(self) -> np.ndarray:
        return self.kernel(0, np.zeros(1, int))[0]


class Branch(NamedTuple):
    """A part of the law of the next change, with the chain that goes on from it. A prediction is a sum of these."""

    arrivals: np.ndarray  # (origins, waits from 1, states)
    chain: SpellChain


def trimmed(law: np.ndarray, axis: int = -1, negligible: float = _NEGLIGIBLE) -> np.ndarray:
    """Laws without their negligible tail."""
    mass = np.moveaxis(law, axis, 0).reshape(law.shape[axis], -1).max(1, initial=0)
    return law.take(range(max(int((mass[::-1].cumsum() > negligible).sum()), min(2, len(mass)))), axis)


def added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of two arrays whose second axes may differ in length."""
    longer, shorter = (one, other) if one.shape[1] >= other.shape[1] else (other, one)
    total = longer.copy()
    total[:, : shorter.shape[1]] += shorter
    return total


def _convolved(arrivals: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """(origins, steps, ...) from (origins, steps, states) and (states, steps, ...), both from step 0."""
    from scipy import fft

    length = arrivals.shape[1] + kernel.shape[1] - 1
    size = fft.next_fast_len(length, real=True)
    product = fft.rfft(arrivals, size, 1).swapaxes(0, 1) @ fft.rfft(kernel, size, 1).swapaxes(0, 1)
    found = fft.irfft(product, size, 0)[:length].swapaxes(0, 1)
    return np.where(found > 1e-15, found, 0.0)


class _Blocks:
    """A record's kernel as matrices by (position, state), each from a block of positions to those and later ones."""

    def __init__(self, chain: SpellChain, record: int) -> None:
        self.chain, self.record, self.states = chain, record, len(chain.regime)
        self.size, self._kept = int(np.clip(96 // self.states, 2, 32)), dict[int, np.ndarray]()
        self._ahead, self._from = np.empty((0, 0)), 0

    def _kernel(self, begin: int) -> np.ndarray:
        """For one block. A call costs much, so more positions are asked for each time, as far as memory allows."""
        if not self.chain.follows_time:
            return self.chain.steady()[None]
        if not 0 <= begin - self._from <= len(self._ahead) - self.size:
            count = np.clip(_KERNEL_CELLS // max(self._ahead[:1].size, 1), 0, max(2 * len(self._ahead), 32))
            positions = begin + np.arange(self.size * max(count // self.size, 1))
            self._ahead, self._from = self.chain.kernel(self.record, positions), begin
        return self._ahead[begin - self._from :][: self.size]

    def __getitem__(self, begin: int) -> np.ndarray:
        begin *= self.chain.follows_time
        if begin not in self._kept:
            if sum(block.size for block in self._kept.values()) > 3e7:
                del self._kept[min(self._kept)]
            kernel = self._kernel(begin)
            block = np.zeros((self.size, self.states, self.size + kernel.shape[2], self.states))
            for i, own in enumerate(np.broadcast_to(kernel, (self.size, *kernel.shape[1:]))):
                block[i, :, i + 1 : i + 1 + kernel.shape[2]] = own
            self._kept[begin] = block.reshape(self.size * self.states, -1)
        return self._kept[begin]

    def onward(self, arrivals: np.ndarray, first: int) -> np.ndarray:
        """The arrivals one spell later. Both begin at position `first`."""
        lead, width = first % self.size, self.size * self.states
        flat = np.pad(arrivals, ((0, 0), (lead, -(lead + arrivals.shape[1]) % self.size), (0, 0))).reshape(
            len(arrivals), -1
        )
        found = np.zeros((len(flat), flat.shape[1] + self[first - lead].shape[1]))
        for at in range(0, flat.shape[1], width):
            block = self[first - lead + at // self.states]
            found[:, at : at + block.shape[1]] += flat[:, at : at + width] @ block
        return found.reshape(len(flat), -1, self.states)[:, lead:]

    def renewals(self, arrivals: np.ndarray, first: np.ndarray, stops: np.ndarray, steps: int | None) -> np.ndarray:
        """Arrivals after any number of spells, none of a state in `stops`. Without `steps`, until few go on.

        Each origin's arrivals begin at its position in `first`.
        """
        size, states, going = self.size, self.states, np.tile(~stops, self.size)
        reach, given = self[first.min()].shape[1] // states, arrivals.shape[1]
        end = steps or min(given + _LONGEST_RUN * reach, LONGEST_WAIT)
        found = np.zeros((len(arrivals), size + end + reach, states))
        found[:, size : size + min(given, end)] = arrivals[:, :end]
        windows = sliding_window_view(found.reshape(len(found), -1), reach * states, 1, writeable=True)
        for at in range(first.min(), first.max() + end, size):
            live = np.flatnonzero((first < at + size) & (at < first + end))
            offset = (size + at - first[live]) * states
            if not (now := windows[live, offset, : size * states])[:, going].any():
                if at >= first.max() + given and not found[:, size + at - first.max() :, ~stops].any():
                    break
                continue
            sent = np.linalg.solve(np.eye(len(going)) - self[at][:, : len(going)].T * going, now.T).T * going
            windows[live, offset] += np.where(sent > 1e-3 * _NOT_WORTH_A_KERNEL, sent, 0.0) @ self[at]
        return found[:, size : size + end]


def _from_zero(arrivals: np.ndarray) -> np.ndarray:
    return np.pad(arrivals, ((0, 0), (1, 0), (0, 0)))


def later_changes(branch: Branch, record: np.ndarray, position: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """For each coming change in turn, the first step at which it may come, and its arrivals from there."""
    chain, arrivals, first = branch.chain, branch.arrivals, 1
    group, kernel = chain.group(record), None
    blocks = {one: _Blocks(chain, one) for one in np.unique(group)}
    while True:
        lead = min(int((arrivals.max((0, 2)).cumsum() < _NEGLIGIBLE).sum()), arrivals.shape[1] - 1)
        arrivals, first = trimmed(arrivals[:, lead:], 1), first + lead
        if first + arrivals.shape[1] > LONGEST_WAIT:
            raise TassError(f"This change may lie more than {LONGEST_WAIT:,} steps ahead. Ask for fewer, or resample.")
        yield first, arrivals
        if chain.follows_time:
            going = np.flatnonzero(arrivals.any((1, 2)))  # a record that has ended needs no kernel
            each = [
                blocks[group[i]].onward(trimmed(arrivals[i, None], 1, _NOT_WORTH_A_KERNEL), position[i] + first)[0]
                for i in going
            ]
            arrivals = np.zeros((len(arrivals), max(map(len, each), default=2), arrivals.shape[2]))
            for i, one in zip(going, each, strict=True):
                arrivals[i, : len(one)] = one
        else:
            kernel = _from_zero(trimmed(chain.steady(), 1)) if kernel is None else kernel
            arrivals = _convolved(arrivals, kernel)


def _renewals(
    branch: Branch, record: np.ndarray, position: np.ndarray, stops: np.ndarray, steps: int | None
) -> np.ndarray:
    """(origins, steps from 0, states) all arrivals up to the first in a state of `stops`."""
    chain, arrivals = branch.chain, _from_zero(branch.arrivals if steps else trimmed(branch.arrivals, 1))
    if not chain.follows_time:
        blocks = _Blocks(chain, 0)
        if len(arrivals) <= blocks.states:
            return blocks.renewals(arrivals, 0 * position, stops, steps)
        each = blocks.renewals(np.eye(blocks.states)[:, None], np.zeros(blocks.states, int), stops, steps)
        return (
            _convolved(arrivals, each)[:, : each.shape[1]]
            if steps or each[:, -1].any()
            else _convolved(arrivals, trimmed(each, 1))
        )
    parts, record = [], chain.group(record)
    for one in np.unique(record):
        if not arrivals[record == one][..., ~stops].any():  # nothing goes on, so no kernel is needed
            parts.append(np.pad(arrivals[record == one], ((0, 0), (0, arrivals.shape[1]), (0, 0)))[:, :steps])
            continue
        parts.append(_Blocks(chain, one).renewals(arrivals[record == one], position[record == one], stops, steps))
    found = np.zeros((len(record), steps or max(part.shape[1] for part in parts), arrivals.shape[2]))
    for one, part in zip(np.unique(record), parts, strict=True):
        found[record == one, : part.shape[1]] = part
    return found


def regime_start(
    branch: Branch, record: np.ndarray, position: np.ndarray, regime: np.ndarray, horizon: int | None
) -> np.ndarray:
    """(origins, waits from 0) the chance that a regime of a mask next begins then. Without a horizon, all waits."""
    stops = regime[branch.chain.regime]
    found = _renewals(branch, record, position, stops, horizon and horizon + 1)
    law, quarter = found[..., stops].sum(2), found.shape[1] // 4
    early, late = (found[:, found.shape[1] - k * quarter :][:, :quarter].sum((1, 2)) for k in (2, 1))
    if horizon or late.max() < 1e-7:
        return law
    decay = np.clip(late / (early + 1e-300), 1e-3, 0.999) ** (1 / quarter)
    steps = np.arange(min(-12 / np.log(decay[late.argmax()]), LONGEST_WAIT, 2e7 / len(law)))
    level = law[:, -quarter:].sum(1) / (decay[:, None] ** -np.arange(1, quarter + 1)).sum(1)
    return np.hstack([law, level[:, None] * decay[:, None] ** steps])


def net_entries(branch: Branch, record: np.ndarray, position: np.ndarray, steps: int) -> np.ndarray:
    """(steps from 1, states) for one origin, the chance that a later spell of each state begins, less that one ends."""
    begun = _renewals(branch, record, position, np.zeros(len(branch.chain.regime), bool), steps + 1)[0]
    ended, size = np.zeros_like(begun), 256
    for first in range(0, steps, size):
        at = np.arange(first, min(first + size, steps))
        lengths = branch.chain.kernel(record[0], position[0] + at if branch.chain.follows_time else at[:1]).sum(3)
        for t, own in zip(at, np.broadcast_to(lengths, (len(at), *lengths.shape[1:])), strict=True):
            ended[t + 1 : t + 1 + own.shape[1]] += begun[t] * own[:, : steps - t].T
    return (begun - ended)[1:]
