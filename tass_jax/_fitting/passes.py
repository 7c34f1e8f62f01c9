"""The filters as compiled kernels, on series padded to a few lengths so that they seldom recompile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.emissions import Data, log_densities
from tass_jax._core.filtering import Smoothed, draw_cells, forward, smooth
from tass_jax._core.grid import Grid, allot_cells, cell_layout, clock_chain
from tass_jax._core.likelihoods import choose_grid
from tass_jax._core.params import Array, Params
from tass_jax._core.particles import ParticleMap, run_particles
from tass_jax._core.waits import still_short
from tass_jax._runtime.kernels import Kernel, Task, call

_SHORT_LENGTHS = (384, 768, 1024, 1536, 2048, 3072)
_PIECE = 8192  # the forward filter takes a long series in pieces, to bound its memory


def padded_length(n: int) -> int:
    """The next of a few lengths: beyond 3072, at most a quarter longer."""
    if n <= _SHORT_LENGTHS[-1]:
        return next(length for length in _SHORT_LENGTHS if length >= n)
    unit = 2 ** (int(np.log2(n)) - 2)
    return -(-n // unit) * unit


def pad(data: Data, before: int = 0) -> Data:
    """The series, lengthened with missing values. `before` leading values do not count."""
    extra = padded_length(len(data.x) - before) + before - len(data.x)
    exog = None if data.exog is None else np.pad(data.exog, ((0, extra), (0, 0)))
    return Data(np.concatenate([data.x, np.full(extra, np.nan)]), exog, float(data.start))


def stretch(data: Data, begin: int, end: int) -> Data:
    """Positions `begin` to `end`. Those before 0 are missing."""
    lead, inside = max(-begin, 0), slice(max(begin, 0), end)
    exog = None if data.exog is None else np.pad(data.exog[inside], ((lead, 0), (0, 0)))
    return Data(np.concatenate([np.full(lead, np.nan), data.x[inside]]), exog, float(begin))


class FilterState(NamedTuple):
    """All that the forward filter needs to go on, and all that predictions need of the past."""

    grid: Grid
    loglik: float
    seen: int  # one past the last observed position
    law_seen: np.ndarray  # the clock's law at the last observed position
    law: np.ndarray  # and at the last position, which may be missing


def cell_edges(params: Params, grid: Grid) -> np.ndarray:
    """The edges of the grid's cells, on the host."""
    return cell_layout(params, allot_cells(params, grid.cells), grid.cells)[0]


@Kernel
def _filter(params: Params, data: Data, cuts: Array, law: Array, rows: Array, *, grid: Grid) -> tuple[Array, Array]:
    table = log_densities(params, data)[:, params.ar_order :]
    filtered = forward(clock_chain(params, grid, cuts), table, law)
    return filtered.loglik, filtered.laws[rows]


def advance(params: Params, data: Data, state: FilterState) -> Task[FilterState]:
    """Filter the positions that `state` has not seen. The cost does not depend on the earlier ones."""
    grid, order, law = state.grid, params.ar_order, state.law_seen
    for begin in range(state.seen, len(data.x), _PIECE):
        piece = stretch(data, begin - order, min(begin + _PIECE, len(data.x)))
        observed = np.flatnonzero(~np.isnan(piece.x[order:]))
        rows = np.array([observed.max(initial=0), len(piece.x) - order - 1])
        cuts = allot_cells(params, grid.cells)
        loglik, (law_seen, law) = yield from call(_filter(params, pad(piece, order), cuts, law, rows, grid=grid))
        if len(observed):
            state = FilterState(grid, state.loglik + float(loglik), begin + int(rows[0]) + 1, law_seen, law)
        state = state._replace(law=law)
    return state


def filtered(params: Params, data: Data, grid: Grid | None = None) -> Task[FilterState]:
    """Filter a whole series, by default on the grid that `loglik` would choose."""
    grid = grid or choose_grid(params)
    uniform = np.diff(cell_edges(params, grid))
    return (yield from advance(params, data, FilterState(grid, 0.0, 0, uniform, uniform)))


@Kernel
def _smooth(params: Params, data: Data, cuts: Array, *, grid: Grid) -> Smoothed:
    return smooth(clock_chain(params, grid, cuts), log_densities(params, data))


def smoothed(params: Params, data: Data, grid: Grid) -> Task[Smoothed]:
    """Regime and entry probabilities, given the whole series."""
    n = len(data.x)
    result = yield from call(_smooth(params, pad(data), allot_cells(params, grid.cells), grid=grid))
    return Smoothed(float(result.loglik), result.regimes[:, :n], result.entries[:, :n])


@Kernel
def _draw(seed: Array, params: Params, data: Data, cuts: Array, *, grid: Grid) -> Array:
    return draw_cells(jax.random.key(seed), clock_chain(params, grid, cuts), log_densities(params, data))


def drawn_cells(params: Params, data: Data, grid: Grid, seed: int) -> Task[np.ndarray]:
    """A posterior draw of the cell that the clock is in at each time."""
    cells = yield from call(_draw(seed, params, pad(data), allot_cells(params, grid.cells), grid=grid))
    return cells[: len(data.x)]


@Kernel
def _particles(seed: Array, params: Params, data: Data, length: Array, *, particles: int) -> ParticleMap:
    return run_particles(jax.random.key(seed), params, data, length, particles)


def particle_run(params: Params, data: Data, particles: int, seed: int) -> Task[ParticleMap]:
    """The particle MAP filter."""
    n = len(data.x)
    run = yield from call(_particles(seed, params, pad(data), n, particles=particles))
    return run._replace(y=run.y[:n], regime=run.regime[:n], steps=run.steps[: n - 1], ess=run.ess[:n])


@Kernel
def survival_block(alpha: Array, beta: Array, distance: Array, weights: Array, steps: Array) -> Array:
    """A stretch of a wait's survival function."""
    return still_short(alpha, beta, distance, weights, steps.astype(jnp.float64))
