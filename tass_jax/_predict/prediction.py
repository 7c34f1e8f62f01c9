"""The one prediction: all that is believed at a row, and what follows from it.

It is the joint law of the present regime, the wait until it ends and the regime that follows, after the doubt about
the parameters and after stacking, together with the law of later spells. Every answer is worked out here.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from tass_jax._predict import chains
from tass_jax._predict.chains import Branch


class Wait(NamedTuple):
    """The wait until some change, from each origin. Its chances add up to that of the change ever coming."""

    first: int  # the shortest wait in `law`
    law: np.ndarray  # (origins, waits)
    to: np.ndarray  # (origins, regimes) the chance that it comes and leads to each


def _sum(one: Wait, other: Wait) -> Wait:
    first = min(one.first, other.first)
    laws = (np.pad(wait.law, ((0, 0), (wait.first - first, 0))) for wait in (one, other))
    return Wait(first, chains.added(*laws), one.to + other.to)


class Prediction:
    """What is believed at some origins, each from its own row and earlier ones. A source gives the first four."""

    record: np.ndarray  # (origins,) the number of each one's record
    position: np.ndarray
    present: np.ndarray  # (origins, regimes)
    reach: int  # a wait that the next change all but never exceeds

    def change(self, horizon: int) -> np.ndarray:
        """(origins, regimes, waits from 1) the chance of each present regime with each wait."""
        raise NotImplementedError

    def branches(self, horizon: int, regimes: Sequence[int]) -> Iterator[Branch]:
        """The same for some present regimes together, split by what follows."""
        raise NotImplementedError

    def spent(self) -> np.ndarray:
        """(origins, regimes) about how many steps the present spell has lasted."""
        raise NotImplementedError

    @property
    def regimes(self) -> range:
        return range(self.present.shape[1])

    def coming(self, ks: Sequence[int]) -> list[Wait]:
        """The wait until the k-th next change, for each of the rising `ks`."""
        found: dict[int, Wait] = {}
        for branch in self.branches(self.reach, self.regimes):
            member = np.eye(len(self.regimes))[branch.chain.regime]
            for k, (first, arrivals) in enumerate(
                islice(chains.later_changes(branch, self.record, self.position), ks[-1]), 1
            ):
                if k in ks:
                    wait = Wait(first, arrivals.sum(2), arrivals.sum(1) @ member)
                    found[k] = _sum(found[k], wait) if k in found else wait
        return [found[k] for k in ks]

    def mask(self, regime: int | np.ndarray) -> np.ndarray:
        return np.equal(self.regimes, regime) if np.ndim(regime) == 0 else np.asarray(regime)

    def start(self, regime: int | np.ndarray, horizon: int | None = None) -> Wait:
        """The wait until a regime, or any of a mask, next begins, by any route. Without a horizon, its whole law."""
        regime = self.mask(regime)
        branches = self.branches(horizon or self.reach, self.regimes)
        law = reduce(
            chains.added, (chains.regime_start(b, self.record, self.position, regime, horizon) for b in branches)
        )
        law = law if horizon else chains.trimmed(law)
        return Wait(1, law[:, 1:], np.outer(law.sum(1), regime / regime.sum()))

    def regime_chances(self, steps: int) -> np.ndarray:
        """(steps from 1, regimes) for a single origin."""
        moves = -self.change(steps)[0].T
        for branch in self.branches(steps, self.regimes):
            moves += (
                chains.net_entries(branch, self.record, self.position, steps)
                @ np.eye(len(self.regimes))[branch.chain.regime]
            )
        return np.clip(self.present[0] + moves.cumsum(0), 0, 1)

    def paths(self, steps: int, count: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For a single origin, the regime and the share of it covered on each of many futures, from step 0."""
        parts = [(j, branch) for j in self.regimes if self.present[0, j] for branch in self.branches(self.reach, [j])]
        staying = np.maximum(self.present[0] - self.change(self.reach)[0].sum(1), 0)
        chances = np.concatenate([*(branch.arrivals.ravel() for _, branch in parts), staying])
        marks = rng.permutation((np.arange(count) + rng.random()) / count)
        drawn = np.minimum(np.searchsorted(chances.cumsum(), marks * chances.sum()), len(chances) - 1)
        shape = parts[0][1].arrivals.shape[1:]
        part, cell = np.divmod(drawn, np.prod(shape))
        changes, (wait, state) = part < len(parts), np.divmod(cell, shape[1])
        regime = np.where(
            changes,
            np.array([j for j, _ in parts])[np.minimum(part, len(parts) - 1)],
            drawn - len(chances) + len(staying),
        )
        begin, end = -self.spent()[0, regime], np.where(changes, wait + 1, np.inf)
        steady = [None if branch.chain.follows_time else branch.chain.steady() for _, branch in parts]
        for step in range(steps + 1):
            for k in np.unique(part[end == step]):
                chain, own = parts[k][1].chain, np.flatnonzero((end == step) & (part == k))
                kernel = chain.kernel(self.record[0], self.position[:1] + step)[0] if steady[k] is None else steady[k]
                regime[own], begin[own], now = chain.regime[state[own]], step, state[own]
                for s in np.unique(now):
                    totals, some = kernel[s].cumsum(), own[now == s]  # type: ignore[index]
                    length, state[some] = np.divmod(
                        np.searchsorted(totals, rng.random(len(some)) * totals[-1]), shape[1]
                    )
                    end[some] = step + length + 1 if totals[-1] else np.inf
            yield regime.copy(), (step - begin + 0.5) / (end - begin)
