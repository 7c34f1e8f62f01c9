"""Following the clock at given parameters: its law now, at every row, and in hindsight."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from tass_jax._fit.passes import QUARTER, Passes, segments
from tass_jax._inference import filtering
from tass_jax._inference.likelihoods import choose_grid
from tass_jax._inference.particles import ParticleMap, check_particles, run_particles
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.base import Belief, Chain, Clock, Grid
from tass_jax._model.parametrisation import all_held
from tass_jax._model.params import Params, clock_of
from tass_jax._model.series import Data
from tass_jax._runtime.kernel import Kernel


class FilterState(NamedTuple):
    """All that the forward filter needs to go on, and all that predictions need of a record's past."""

    loglik: float
    seen: int  # one past the last position with a value or a label
    law_seen: np.ndarray  # (layers, cells) the clock's law there
    law: np.ndarray  # and at the last position, which may be missing


class Hindsight(NamedTuple):
    """What the whole series says of each time."""

    arcs: np.ndarray  # (m, arcs, n) the chance of each arc of each regime
    entries: np.ndarray | None  # (m, n) the chance that a regime begins here

    @property
    def regimes(self) -> np.ndarray:
        return self.arcs.sum(1)

    @property
    def path(self) -> np.ndarray:
        """The likeliest regime at each time."""
        return self.regimes.argmax(0)


@Kernel
def _draw(chain: Chain, *rest: Array, clock: Clock) -> tuple[Array, Array]:
    return filtering.draw_cells(clock, chain, *rest)


class Tracker:
    """The grid filter of one parameter value. By default its grid is the one that `loglik` would choose."""

    def __init__(self, params: Params, grid: Grid | None = None) -> None:
        self.params, self.grid = params, grid or choose_grid(params)
        self.clock, self.p = clock_of(params, self.grid)

    @cached_property
    def passes(self) -> Passes:
        return Passes(all_held(self.params), self.grid, self.clock.counts(self.p, self.grid))

    @cached_property
    def readings(self) -> np.ndarray:
        """The middle of each cell."""
        return self.clock.readings(self.p, self.grid)

    def belief(self, laws: np.ndarray) -> Belief:
        """The clock, given its (origins, layers, cells) laws."""
        return Belief(self.p, self.readings, laws, self.grid)

    def laws(self, data: Data, state: FilterState | None = None) -> Iterator[tuple[float, np.ndarray]]:
        """The log-likelihood and (rows, layers, cells) laws of the rows that `state` has not seen, in like parts."""
        begin = state.seen - int(data.time[0]) if state and state.seen else 0
        pieces = segments(data, self.params, begin)
        for length, _, filtered, _ in self.passes.forward(pieces, state.law_seen if state else None):
            for first in range(0, length, QUARTER):
                yield float(filtered.loglik) * (first == 0), filtered.laws[1 : length + 1][first : first + QUARTER]

    def advance(self, data: Data, state: FilterState | None = None) -> FilterState:
        """Filter the rows of a record that `state` has not seen. `data` need only hold those and their lags."""
        state = state or FilterState(0.0, 0, self.passes.prior, self.passes.prior)
        position, first, observed = state.seen, int(data.time[0]), data.observed
        for loglik, laws in self.laws(data, state):
            if len(seen := np.flatnonzero(observed[position - first :][: len(laws)])):
                state = FilterState(
                    state.loglik + loglik, position + int(seen[-1]) + 1, laws[seen[-1]].copy(), laws[-1]
                )
            state, position = state._replace(law=laws[-1].copy()), position + len(laws)
        return state

    def loglik(self, data: Data) -> float:
        return self.passes.loglik(segments(data, self.params))

    def hindsight(self, data: Data, entries: bool = False, last: np.ndarray | None = None) -> Hindsight:
        """Smooth the series. With `last`, the regimes have these (m,) chances at the last row."""
        inside, arcs, begins = self.clock.member(self.passes.counts, self.grid, 1) if entries else None, [], []
        for _, swept in self.passes.sweep(segments(data, self.params), inside, last=last):
            arcs += [one.smoothed.arcs[:, : one.length] for one in swept[::-1]]
            begins += [one.smoothed.entries[:, : one.length] for one in swept[::-1] if entries]
        chances = np.hstack(arcs[::-1]).reshape(self.params.regimes, -1, len(data.x))
        return Hindsight(chances / chances.sum((0, 1)), np.hstack(begins[::-1]) if entries else None)

    def drawn_cells(self, data: Data, rng: np.random.Generator) -> np.ndarray:
        """A posterior draw of the cell that the clock is in at each time."""
        chain, cells = self.passes.chain, []
        weight = np.ones_like(chain.start)
        for _, passed in self.passes.reversed(segments(data, self.params)):
            for length, rows, filtered, _ in passed:
                uniforms = rng.random(len(rows.fresh))
                drawn, weight = _draw(chain, rows, filtered.laws, weight, uniforms, length, clock=self.clock)
                cells.append(drawn[:length])
        return np.concatenate(cells[::-1])


@Kernel
def _particles(seed: Array, params: Params, data: Data, length: Array, *, particles: int) -> ParticleMap:
    return run_particles(jax.random.key(seed), params, data, length, particles)


def particle_run(params: Params, data: Data, particles: int, seed: int) -> ParticleMap:
    """The particle MAP filter. It keeps its whole ancestry, so the series is padded to one of a few lengths."""
    check_particles(params)
    n = len(data.x)
    unit = max(2 ** int(np.log2(n) - 1), QUARTER // 2)
    run = _particles(seed, params, data.rows(0, -(-n // unit) * unit), n, particles=particles)
    return run._replace(y=run.y[:n], regime=run.regime[:n], steps=run.steps[: n - 1], ess=run.ess[:n])
