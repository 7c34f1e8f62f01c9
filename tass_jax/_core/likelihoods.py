"""The public likelihoods. Pure functions, for jit, grad, hessian and vmap."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from tass_jax._core.composite import check_order, exact_weights, triple_terms
from tass_jax._core.emissions import Data, log_densities
from tass_jax._core.filtering import chain_loglik
from tass_jax._core.grid import (
    MAX_CELLS,
    Grid,
    allot_cells,
    clock_chain,
    grid_for,
    widest_cell,
)
from tass_jax._core.params import Array, Params
from tass_jax._core.validation import as_covariates, as_series, check_count, check_params
from tass_jax._errors import TassError

DEFAULT_CELLS = 256
_FINENESS = 1.3
_TRACED_GRIDS = (Grid(DEFAULT_CELLS, DEFAULT_CELLS // 2), Grid(1024, 128))


def triple_weights(params: Params) -> Array:
    """(m, m, m) the chance that three clock readings in a row lie in regimes i, j and k."""
    check_params(params)
    return exact_weights(params)


def ctl2(params: Params, x: Any, *, exog: Any = None) -> Array:
    """The composite log-likelihood of consecutive triples. NaN in `x` marks a missing value.

    CTL2 = Σ_t log Σ_ijk w_ijk · N(x[t]; a_i, σ_i² / (1 - φ_i²)) · f_j(x[t+1] | x[t]) · f_k(x[t+2] | x[t+1])
    """
    check_params(params)
    check_order(params.ar_order)
    x = as_series(x, least=3)
    return _ctl2(params, Data(x, as_covariates(params, exog, len(x))))


@jax.jit
def _ctl2(params: Params, data: Data) -> Array:
    return triple_terms(params, data, exact_weights(params)).sum()


def choose_grid(params: Params, cells: int = DEFAULT_CELLS) -> Grid:
    """A grid of at least `cells` cells that resolves this clock, to pass to `loglik`."""
    known = check_params(params)
    if known is None:
        raise TassError("choose_grid needs the parameters' values. Call it outside jit and vmap.")
    cells = check_count("cells", cells, least=2 * params.regimes, most=MAX_CELLS)
    return grid_for(known, cells + cells % 2, fineness=_FINENESS)


def loglik(params: Params, x: Any, *, exog: Any = None, grid: Grid | int | None = None) -> Array:
    """The full log-likelihood, first observation included. NaN in `x` marks a missing value.

    `grid` is a `Grid`, or a number of cells among which every move is possible. The error falls with
    the square of the cells. By default the grid follows the clock. Under jit and vmap that choice
    stops at 1024 cells, and a clock too steady for them gives NaN: pass `grid=choose_grid(params)`.
    """
    known = check_params(params)
    x = as_series(x)
    data = Data(x, as_covariates(params, exog, len(x)))
    if grid is not None:
        return _on_grid(params, data, _checked_grid(grid, params.regimes))
    if known is None:
        return _on_traced_grid(params, data)
    check_resolved(known)
    return _on_grid(params, data, choose_grid(known))


def check_resolved(params: Params) -> None:
    """Refuse a clock that the finest default grid cannot follow. For host arrays."""
    if params.regimes > 1 and widest_cell(params.alpha, params.beta) * MAX_CELLS < 0.9:
        raise TassError(
            f"This clock (alpha={params.alpha:g}, beta={params.beta:g}) is too steady for {MAX_CELLS} cells. "
            "Lower alpha and beta together, or resample the series to fewer steps a cycle."
        )


def _checked_grid(grid: Grid | int, regimes: int) -> Grid:
    if not isinstance(grid, Grid):
        half = (check_count("grid", grid, least=2 * regimes, most=MAX_CELLS) + 1) // 2
        return Grid(2 * half, half)
    if grid.block < 1 or grid.cells % grid.block or grid.cells < 2 * max(grid.block, regimes):
        raise TassError(f"A grid needs two or more whole blocks, and two cells a regime, not {grid}.")
    return grid


def grid_loglik(params: Params, data: Data, grid: Grid, cuts: Array) -> Array:
    """The log-likelihood with a given layout of cells, which makes it smooth in every parameter."""
    table = log_densities(params, data)
    return table.sum() if params.regimes == 1 else chain_loglik(clock_chain(params, grid, cuts), table)


@partial(jax.jit, static_argnames="grid")
def _on_grid(params: Params, data: Data, grid: Grid) -> Array:
    return grid_loglik(params, data, grid, allot_cells(params, grid.cells))


@jax.jit
def _on_traced_grid(params: Params, data: Data) -> Array:
    usual, fine = _TRACED_GRIDS
    needed = 1 / widest_cell(params.alpha, params.beta)
    use_fine = (_FINENESS * needed > usual.cells) & fine.reaches(params)
    value = jax.lax.cond(use_fine, partial(_on_grid, grid=fine), partial(_on_grid, grid=usual), params, data)
    resolved = (needed <= jnp.where(use_fine, fine.cells, usual.cells)) | (params.regimes == 1)
    return value * jnp.where(resolved, 1.0, jnp.nan)
