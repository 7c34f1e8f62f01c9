"""The public likelihoods. Pure functions, for jit, grad, hessian and vmap."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from tass_jax._errors import TassError
from tass_jax._inference.composite import check_papers, counted_triples, exact_weights, triple_terms
from tass_jax._inference.differentiable_filter import filter_series
from tass_jax._inference.filtering import Stretch
from tass_jax._model.arrays import Array, Values
from tass_jax._model.clocks import aligned_moves
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid
from tass_jax._model.clocks.wrapped import widest_cell
from tass_jax._model.params import Params, arcs_of, clock_of
from tass_jax._model.series import Data, evidence
from tass_jax._model.validation import as_data, check_count, check_params

DEFAULT_CELLS, MAX_CELLS = 256, 4096
_FINENESS = 1.3
_TRACED_GRIDS = (Grid(DEFAULT_CELLS, DEFAULT_CELLS // 2), Grid(1024, 128), AlignedGrid(MAX_CELLS, 32))


def triple_weights(params: Params) -> Array:
    """(m, m, m) the chance that three clock readings in a row lie in regimes i, j and k."""
    check_params(params)
    if params.clock != "wrapped":
        check_papers(params)
    return exact_weights(params)


def ctl2(params: Params, x: Any, *, exog: Any = None) -> Array:
    """The composite log-likelihood of consecutive triples. NaN in `x` marks a missing value.

    CTL2 = Σ_t log Σ_ijk w_ijk · N(x[t]; a_i, σ_i² / (1 - φ_i²)) · f_j(x[t+1] | x[t]) · f_k(x[t+2] | x[t+1])
    """
    check_params(params)
    check_papers(params)
    return _ctl2(params, as_data(params, x, exog=exog, least=3))


@jax.jit
def _ctl2(params: Params, data: Data) -> Array:
    return jnp.where(counted_triples(data.x[:, 0]), triple_terms(params, data, exact_weights(params)), 0.0).sum()


def choose_grid(params: Params, cells: int = DEFAULT_CELLS) -> Grid:
    """A grid of at least `cells` cells that resolves this clock, to pass to `loglik`."""
    known = check_params(params)
    if known is None:
        raise TassError("choose_grid needs the parameters' values. Call it outside jit and vmap.")
    cells, (clock, p) = check_count("cells", cells, least=2 * params.regimes, most=MAX_CELLS), clock_of(known)
    return clock.grid(p, cells + cells % 2, MAX_CELLS, _FINENESS)


def loglik(
    params: Params, x: Any, *, exog: Any = None, grid: Grid | int | None = None, labels: Any = None, drivers: Any = None
) -> Array:
    """The full log-likelihood, first observation included. NaN in `x` marks a missing value.

    `x` has a column for each channel, and is None for states alone. `labels` holds regime numbers, with -1 or
    NaN where unknown. The (n, d) `drivers` of each row act on the step that leads into it.

    `grid` is a `Grid`, or a number of cells among which every move is possible. The error
    falls with the square of the cells. By default the grid follows the clock, which under vmap means that
    several are computed: there, pass `grid=choose_grid(params)`.
    """
    known = check_params(params)
    data = as_data(params, x, exog=exog, labels=labels, drivers=drivers)
    if grid is not None:
        return _on_grid(params, data, checked_grid(grid, params))
    if known is not None:
        check_resolved(known)
        return _on_grid(params, data, choose_grid(known))
    return _on_traced_grid(params, data) if params.clock == "wrapped" else _on_grid(params, data, Grid(128, 16))


def check_resolved(params: Params) -> None:
    """Refuse a clock that the finest default grid cannot follow. For host arrays."""
    too_fine = params.clock == "wrapped" and widest_cell(params.alpha, params.beta) * MAX_CELLS < 0.9
    if params.regimes > 1 and too_fine and not aligned_moves.fits(clock_of(params)[1], MAX_CELLS):
        raise TassError(
            f"This clock (alpha={params.alpha:g}, beta={params.beta:g}) is too slow and steady for {MAX_CELLS} cells. "
            "Resample the series to fewer steps a cycle."
        )


def checked_grid(grid: Grid | int, params: Params) -> Grid:
    least = 2 * params.regimes if params.clock == "wrapped" else 16
    if not isinstance(grid, Grid):
        half = (check_count("grid", grid, least=least, most=MAX_CELLS) + 1) // 2
        return Grid(2 * half, half)
    if grid.block < 1 or grid.cells % grid.block or grid.cells < max(2 * grid.block, least):
        raise TassError(f"A grid needs two or more whole blocks, and {least} cells or more, not {grid}.")
    return grid


def grid_loglik(params: Params, data: Data, grid: Grid, counts: Array) -> Array:
    """The log-likelihood with a given layout of cells, which makes it smooth in every parameter."""
    table, (clock, p) = evidence(params, data), clock_of(params, grid)
    if params.regimes == 1:
        return table.sum()
    rows = Stretch(table, clock.member(counts, grid, arcs_of(params)), data.time == 0, data.phase, data.drivers)
    return filter_series(clock, clock.chain(Values(clock.prepare(p, counts)), grid), rows)[0]


@partial(jax.jit, static_argnames="grid")
def _on_grid(params: Params, data: Data, grid: Grid) -> Array:
    clock, p = clock_of(params, grid)
    return grid_loglik(params, data, grid, clock.counts(p, grid))


@jax.jit
def _on_traced_grid(params: Params, data: Data) -> Array:
    (usual, fine, _), needed = _TRACED_GRIDS, 1 / widest_cell(params.alpha, params.beta)
    aligned = aligned_moves.fits(clock_of(params)[1], MAX_CELLS)
    index = jnp.where(_FINENESS * needed <= usual.cells, 0, jnp.where(aligned, 2, fine.reaches(params) * 1))
    value = jax.lax.switch(index, [partial(_on_grid, grid=grid) for grid in _TRACED_GRIDS], params, data)
    resolved = 0.9 * needed <= jnp.array([usual.cells, fine.cells, jnp.inf])[index]
    return value * jnp.where(resolved | (params.regimes == 1), 1.0, jnp.nan)
