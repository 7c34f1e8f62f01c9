"""The one way to the future: the law of the next change, and paths that go on from it, spell after spell.

The k-th change, a regime's start, the chance of each regime and a fleet's totals are all read from these paths. Every
origin's paths use the same evenly spread random numbers, so an answer does not depend on what is asked with it.

A chain of spells forgets most of what a record has been through. So the wait until a record ends is learnt directly,
and each path's later spells are stretched so that the paths' endings have that law.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import count, islice
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.laws import interpolated
from tass_jax._predictor.wait_laws import Wait, inverse, whole

_LATTICE = np.sqrt([2, 3, 5, 7, 11, 13, 17])  # their multiples fill the first few dimensions evenly together
_NEGLIGIBLE = 1e-9
# While more than this share of an origin's paths would end before their first change, their order leans further on
# that.
_TOO_EARLY, _LEANS = 0.01, (1.0, 0.25, 1e-6)


class Chain(Protocol):
    """The law of spells that have not begun: a semi-Markov chain, which may follow the time."""

    @property
    def regime(self) -> np.ndarray:
        """The regime of each state."""

    def step(
        self, state: np.ndarray, record: np.ndarray, time: np.ndarray, u: np.ndarray, v: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The length of each spell that begins at these moments, and the state after it, drawn by two uniforms."""


class Branch(NamedTuple):
    """One way that things may stand now, such as a present regime with a future of the drivers."""

    regime: int
    chance: np.ndarray  # (origins,)
    knots: np.ndarray
    cdf: np.ndarray  # (origins, knots) of the wait, given this branch
    routes: Callable[[], np.ndarray]  # (origins, knots, columns) what begins, if the change comes just before a knot
    states: np.ndarray  # the chain's state for each column
    chain: Callable[[], Chain]


class Changes(NamedTuple):
    """One change of every path, as (origins, paths) arrays. The wait is infinite where there is none."""

    wait: np.ndarray
    regime: np.ndarray


def uniforms(dimension: int, paths: int, seed: int) -> np.ndarray:
    """One number for each path, spread evenly over (0, 1)."""
    if dimension == 0:
        return (np.arange(paths) + 0.5) / paths
    rng = np.random.default_rng([seed, dimension])
    if dimension <= len(_LATTICE):
        return (np.arange(paths) * _LATTICE[dimension - 1] + rng.random()) % 1
    return (rng.permutation(paths) + 0.5) / paths


def chosen(chances: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The column that a uniform draws from each row of chances."""
    totals = chances.cumsum(-1)
    return np.minimum((totals < u[..., None] * totals[..., -1:]).sum(-1), chances.shape[-1] - 1)


def first_entry(changes: Iterator[Changes], targets: np.ndarray) -> Changes:
    """The first of each path's changes that leads to a target. One that is still to come after them is extrapolated."""
    first = next(changes)
    hit = targets[first.regime] & np.isfinite(first.wait)
    wait, regime, last, hops = np.where(hit, first.wait, np.inf), first.regime, first.wait, 1
    for hops, (later, to) in enumerate(islice(changes, tuning.MOST_HOPS), 2):  # noqa: B007
        hit = targets[to] & np.isinf(wait) & np.isfinite(later)
        wait, regime, last = np.where(hit, later, wait), np.where(hit, to, regime), later
    if hops > tuning.MOST_HOPS and (going := np.isinf(wait) & np.isfinite(last)).any():
        late = np.isfinite(wait) & (
            wait > (half := np.where(going, last, 0).sum(1) / np.maximum(going.sum(1), 1) / 2)[:, None]
        )
        rate = np.log1p((late.sum(1) + 0.5) / np.maximum(going.sum(1), 1)) / np.maximum(half, 1e-9)
        beyond = -np.log(uniforms(len(_LATTICE) + 1, wait.shape[1], 0)) / rate[:, None]
        wait, regime = np.where(going, last + beyond, wait), np.where(going, targets.argmax(), regime)
    return Changes(wait, regime)


@dataclass(frozen=True, eq=False)
class Future:
    """What is believed at some origins, each from its own row and earlier ones."""

    record: np.ndarray
    time: np.ndarray
    present: np.ndarray  # (origins, regimes)
    age: np.ndarray  # (origins, regimes) about how long the present spell has lasted
    branches: Sequence[Branch]
    final: np.ndarray  # (regimes,)
    whole_steps: bool
    paths: int
    seed: int = 0
    # (3, origins, regimes) for a record's later spells: the centre of the log length, its shift and its spread.
    levels: Callable[[], np.ndarray] | None = None
    level_error: float = 0.0  # the doubt about the typical log length, which all the spells of a path share
    # The wait until some regimes next begin, as knots and a cdf, where that was learnt directly.
    learnt: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray] | None] = lambda targets: None

    @property
    def regimes(self) -> int:
        return len(self.final)

    @cached_property
    def _routes(self) -> list[np.ndarray]:
        return [branch.routes() for branch in self.branches]

    def _summed(self, parts: list[Wait]) -> Wait:
        nothing = Wait(np.array([0.0, 1.0]), np.zeros((len(self.record), 2)), 0 * self.present)
        return reduce(Wait.plus, parts) if parts else nothing

    def change(self) -> Wait:
        """The wait until the next change, whatever it leads to. That is left out, since it costs more."""
        return self._summed([Wait(b.knots, b.chance[:, None] * b.cdf, 0 * self.present) for b in self.branches])

    @cached_property
    def _incidences(self) -> list[np.ndarray]:
        """For each branch, (origins, knots, regimes) the chance of a first change into each regime by each knot."""
        found = []
        for branch, routes in zip(self.branches, self._routes, strict=True):
            mass = (branch.chance[:, None] * np.diff(branch.cdf, prepend=0))[..., None] * routes
            found.append(mass.cumsum(1) @ np.eye(self.regimes)[branch.chain().regime[branch.states]])
        return found

    def direct(self, targets: np.ndarray) -> Wait:
        """The cumulative incidence of a next change that leads to one of the targets."""
        pairs = zip(self.branches, self._incidences, strict=True)
        return self._summed([Wait(branch.knots, own @ targets, own[:, -1] * targets) for branch, own in pairs])

    def coming(self, ks: Sequence[int]) -> list[Wait]:
        """The wait until the k-th next change, for each of the rising `ks`."""
        first = self.direct(np.ones(self.regimes, bool))
        found, never = {1: first}, self._summed([])
        for k, (wait, regime) in enumerate(islice(self.changes(), ks[-1] if ks[-1] > 1 else 0), 1):
            if k > 1 and k in ks:
                later = Wait.of_samples(wait, regime, self.regimes)
                times = later.knots_with(first)  # the paths end before the first change's far tail does
                found[k] = Wait(times, np.minimum(later.at(times), first.at(times)), later.to)
        return [found.get(k, never) for k in ks]

    def start(self, targets: np.ndarray, horizon: float = np.inf) -> Wait:
        """The wait until one of the targets next begins, by any route. Past the horizon it may be rough."""
        direct, other = self.direct(targets), self.direct(~targets & ~self.final)
        if other.ever.max(initial=0) < _NEGLIGIBLE:
            return direct
        if (longer := self._learnt_longer(targets)) is not None:
            if targets.sum() > 1 and horizon == np.inf:  # the paths say which of several outcomes it is
                wait, regime = self._raw_endings
                shares = Wait.of_samples(
                    np.where(self.final[self._first.regime], np.inf, wait), regime, self.regimes
                ).to
                shares = shares + 1e-12 * targets
                longer = longer._replace(to=shares * (longer.ever / shares.sum(1))[:, None])
            return direct.plus(longer)
        indirect = ~(targets | self.final)[self._first.regime] & np.isfinite(self._first.wait)
        wait, regime = first_entry(self.changes(targets, horizon), targets)
        longer = Wait.of_samples(np.where(indirect, wait, np.inf), regime, self.regimes)
        scale = (other.ever / np.maximum(indirect.mean(1), 1e-300))[:, None]  # the first change's chances are exact
        return direct.plus(Wait(longer.times, longer.cdf * scale, longer.to * scale))

    def _learnt_longer(self, targets: np.ndarray) -> Wait | None:
        """The part of a learnt wait that takes more than one change. It cannot come before the first of them."""
        if (learnt := self.learnt(targets)) is None:
            return None
        direct, other = self.direct(targets), self.direct(~targets)
        times = np.union1d(direct.times, learnt[0])
        excess = np.maximum.accumulate(np.maximum(interpolated(*learnt, times) - direct.at(times), 0), axis=1)
        cdf = np.minimum(excess, other.at(np.maximum(times - self.whole_steps, 0)))
        cdf[:, -1] = other.ever
        return Wait(times, cdf, np.outer(other.ever, targets / targets.sum()))

    @cached_property
    def _start(self) -> tuple[Changes, np.ndarray, np.ndarray]:
        """Each path's first change, its branch and the chain's state after it."""
        shape, u, v = (len(self.record), self.paths), *(uniforms(d, self.paths, self.seed) for d in (0, 1))
        wait, regime, which, state = np.full(shape, np.inf), *np.zeros((3, *shape), int)
        passed = np.zeros(len(self.record))
        for k, (branch, routes) in enumerate(zip(self.branches, self._routes, strict=True)):
            origin, path = np.nonzero((u >= passed[:, None]) & (u < (passed + branch.chance)[:, None]))
            share = (u[path] - passed[origin]) / branch.chance[origin] * branch.cdf[origin, -1]
            knot, wait[origin, path] = inverse(branch.knots, branch.cdf, origin, share)
            totals = (routes.cumsum(-1) / np.maximum(routes.sum(-1, keepdims=True), 1e-300)).reshape(
                -1, routes.shape[2]
            )
            own = branch.states[inverse(np.zeros(1), totals, origin * routes.shape[1] + knot, v[path])[0]]
            regime[origin, path], which[origin, path], state[origin, path] = branch.chain().regime[own], k, own
            passed = passed + branch.chance
        return Changes(wait, regime), which, state

    @property
    def _first(self) -> Changes:
        return self._start[0]

    def first_regimes(self) -> np.ndarray:
        """(origins, paths) the present regime on each path."""
        resting = np.where(self.final, self.present, 0).argmax(1)[:, None]
        own = np.array([*(branch.regime for branch in self.branches), 0])[self._start[1]]
        return np.asarray(np.where(np.isfinite(self._first.wait), own, resting))

    @cached_property
    def _levels(self) -> np.ndarray | None:
        plain = np.broadcast_to(np.array([0.0, 0.0, 1.0])[:, None, None], (3, *self.present.shape))
        return self.levels() if self.levels else plain if self.level_error else None

    def _raw_changes(self, stops: np.ndarray, horizon: float) -> Iterator[Changes]:
        """The chain's own changes. A path stops at a final regime, at one of the `stops`, and past the horizon."""
        (wait, regime), which, state = self._start
        chains, state = [branch.chain() for branch in self.branches], state.copy()
        distinct = list(dict.fromkeys(chains))
        chain_of = np.array([*map(distinct.index, chains), 0])[which]
        doubt = self.level_error * scipy.special.ndtri(uniforms(len(_LATTICE) + 2, self.paths, self.seed))
        doubt, levels = doubt - self.level_error**2 / 2, self._levels
        for hop in count(1):
            yield Changes(wait, regime)
            if not (going := np.isfinite(wait) & (wait <= horizon) & ~(self.final | stops)[regime]).any():
                return
            begins, u, v = (
                (whole(wait) if self.whole_steps else wait),
                *(uniforms(2 * hop + d, self.paths, self.seed) for d in (0, 1)),
            )
            wait, regime = np.full(wait.shape, np.inf), regime.copy()
            for k, chain in enumerate(distinct):
                origin, path = own = np.nonzero(going & (chain_of == k))
                time = self.time[origin] + begins[own]
                length, state[own] = chain.step(state[own], self.record[origin], time, u[path], v[path])
                if levels is not None:
                    centre, shift, spread = levels[:, origin, regime[own]]
                    half = self.whole_steps / 2  # what rounding up adds to a length, on average
                    logs = centre + shift + doubt[path] + spread * (np.log(length + half + 1e-300) - centre)
                    length = np.where(length > 0, np.maximum(np.exp(logs) - half, 1e-6), 0)
                wait[own], regime[own] = begins[own] + length, chain.regime[state[own]]

    @cached_property
    def _raw_endings(self) -> Changes:
        return first_entry(self._raw_changes(self.final, np.inf), self.final)

    @cached_property
    def _endings(self) -> np.ndarray | None:
        """(origins, paths) when each path that takes several changes ends, by the learnt law. None if there is none."""
        if not self.final.any() or (longer := self._learnt_longer(self.final)) is None:
            return None
        first, indirect = self._first.wait, ~self.final[self._first.regime] & np.isfinite(self._first.wait)
        begins = np.where(indirect, whole(first) if self.whole_steps else first, 0)
        rest, size = (
            np.where(indirect, self._raw_endings.wait - begins, 0),
            np.maximum(indirect.sum(1, keepdims=True), 1),
        )
        wanted = longer.quantiles(np.minimum((np.arange(self.paths) + 0.5) / size, 1))
        # Paths keep their order. If the endings must come sooner, the order leans on the first change, which stays.
        gap = np.where(np.arange(self.paths) < size, wanted, 0).sum(1) - begins.sum(1)
        lean = np.clip(gap / np.maximum(rest.sum(1), 1e-300), 1e-6, 1)[:, None]
        found, own = np.empty(first.shape), np.arange(len(first))
        for share in _LEANS:
            key = np.where(indirect[own], begins[own] + share * lean[own] * rest[own], np.inf)
            found[own] = np.take_along_axis(wanted[own], np.argsort(np.argsort(key, axis=1), axis=1), 1)
            own = own[(found[own] < begins[own]).mean(1) > _TOO_EARLY]
        return np.maximum(found, begins + 1e-6 * self.whole_steps)

    def lateness(self) -> np.ndarray:
        """(origins, paths) when each path ends, or where records do not end, when it first changes."""
        if not self.final.any():
            return self._first.wait
        if self._endings is None:
            return self._raw_endings.wait
        return np.where(self.final[self._first.regime], self._first.wait, self._endings)

    def changes(self, stops: np.ndarray | None = None, horizon: float = np.inf) -> Iterator[Changes]:
        """Each coming change in turn. A path need not go on past one of the `stops`, or past the horizon."""
        stops = self.final if stops is None else stops
        if (endings := self._endings) is None:
            yield from self._raw_changes(stops, horizon)
            return
        first = self._first.wait
        begins = np.nan_to_num(whole(first) if self.whole_steps else first, posinf=0.0)
        rest = np.nan_to_num(self._raw_endings.wait - begins, posinf=1.0)
        stretched = np.where(np.isfinite(endings), endings - begins, rest)
        for hop, (wait, regime) in enumerate(islice(self._raw_changes(stops, np.inf), tuning.MOST_HOPS)):
            if hop:
                share = np.where(self.final[regime], 1, np.minimum(wait - begins, rest) / np.maximum(rest, 1e-300))
                wait = np.where(np.isfinite(wait), begins + share * stretched, np.inf)
            yield Changes(wait, regime)
            if not (np.isfinite(wait) & (wait <= horizon)).any():
                return

    def regime_chances(self, times: np.ndarray) -> np.ndarray:
        """(origins, times, regimes) the chance of being in each regime, at rising times after each origin."""
        shape = (len(self.record), len(times) + 1, self.regimes)
        moves, before, row = np.zeros(np.prod(shape)), self._first.regime, np.arange(shape[0])[:, None] * shape[1]
        for wait, regime in islice(self.changes(horizon=times[-1]), 1, None):
            cell = (row + np.searchsorted(times, wait)) * self.regimes
            moves += np.bincount((cell + regime).ravel(), minlength=moves.size)
            moves -= np.bincount((cell + before).ravel(), minlength=moves.size)
            before = regime
        found = self.present[:, None] + moves.reshape(shape)[:, :-1].cumsum(1) / self.paths
        for branch, entered in zip(self.branches, self._incidences, strict=True):  # the first change is exact
            moved = entered - entered.sum(2, keepdims=True) * np.eye(self.regimes)[branch.regime]
            found += np.stack([interpolated(branch.knots, own, times) for own in np.moveaxis(moved, -1, 0)], -1)
        return self._within_starts(found.clip(0), times)

    def _within_starts(self, chances: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The chances, adding up to 1. A regime whose return was learnt cannot hold before it has begun."""
        most = np.ones(chances.shape)
        for j, target in enumerate(np.eye(self.regimes, dtype=bool)) if not self.final.any() else ():
            if (longer := self._learnt_longer(target)) is not None:
                most[..., j] = self.present[:, j, None] + self.direct(target).at(times) + longer.at(times)
        chances = np.minimum(chances / chances.sum(-1, keepdims=True), most)
        for _ in range(self.regimes):  # what one regime loses goes to the others, which may then reach their own bounds
            free = np.where(chances < most, chances, 0)
            lost = np.maximum(1 - chances.sum(-1, keepdims=True), 0)
            chances = np.minimum(chances + lost * free / np.maximum(free.sum(-1, keepdims=True), 1e-300), most)
        return chances / chances.sum(-1, keepdims=True)

    def steps(self, steps: int, copies: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For a single origin, the regime and the share of it covered on each of many futures, from step 0."""
        waits, regimes = (np.vstack(part) for part in zip(*self.changes(horizon=steps), strict=True))
        path, now = rng.permutation(np.arange(copies) % self.paths), self.first_regimes()[0]
        regimes = np.vstack([now, regimes])[:, path]
        ends = np.vstack([-self.age[0, now], whole(waits), np.full(self.paths, np.inf)])[:, path]
        hop, each = np.zeros(copies, int), np.arange(copies)
        for step in range(steps + 1):
            while (moving := ends[hop + 1, each] <= step).any():
                hop += moving
            yield regimes[hop, each], (step - ends[hop, each] + 0.5) / (ends[hop + 1, each] - ends[hop, each])
