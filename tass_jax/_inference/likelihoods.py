"""The public likelihoods. Pure functions, for jit, grad, hessian and vmap."""

from collections.abc import Callable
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
from tass_jax._model.clocks.base import Chain, Clock, Grid
from tass_jax._model.clocks.wrapped import widest_cell
from tass_jax._model.in_turn import jit_in_turn
from tass_jax._model.params import Params, arcs_of, clock_of
from tass_jax._model.series import Data, evidence
from tass_jax._model.validation import as_data, check_count, check_params

DEFAULT_CELLS = 256  # the error falls with their square, and is then some hundredths
MAX_CELLS = 4096  # a law for each row then takes 32 kB
_FINENESS = 1.3  # cells, over those that just resolve the clock: enough to keep `loglik` within 0.05
_LEAST_FINENESS = 0.9  # with fewer, the cells would blur the clock
_TRACED_GRIDS = (Grid(DEFAULT_CELLS, DEFAULT_CELLS // 2), Grid(1024, 128), AlignedGrid(MAX_CELLS, 32))


def triple_weights(params: Params) -> Array:
    """(m, m, m) the chance that three clock readings in a row lie in regimes i, j and k."""
    check_params(params)
    if params.clock != "wrapped":
        check_papers(params)
    return exact_weights(params)


def ctl2(params: Params, x: Any, *, exog: Any = None, id: Any = None) -> Array:
    """The composite log-likelihood of consecutive triples. NaN in `x` marks a missing value.

    CTL2 = Σ_t log Σ_ijk w_ijk · N(x[t]; a_i, σ_i² / (1 - φ_i²)) · f_j(x[t+1] | x[t]) · f_k(x[t+2] | x[t+1])
    """
    return ctl2_terms(params, x, exog=exog, id=id).sum()


def ctl2_terms(params: Params, x: Any, *, exog: Any = None, id: Any = None) -> Array:
    """(n - 2,) the log density of each triple, whose sum is `ctl2`. It is 0 for one that spans two records."""
    check_params(params)
    check_papers(params)
    return _ctl2_terms(params, as_data(params, x, exog=exog, id=id, least=3))


@jax.jit
def _ctl2_terms(params: Params, data: Data) -> Array:
    return triple_terms(params, data, counted_triples(data))


def choose_grid(params: Params, cells: int = DEFAULT_CELLS) -> Grid:
    """A grid of at least `cells` cells that resolves this clock, to pass to `loglik`."""
    known = check_params(params)
    if known is None:
        raise TassError("choose_grid needs the parameters' values. Call it outside jit and vmap.")
    cells, (clock, p) = check_count("cells", cells, least=2 * params.regimes, most=MAX_CELLS), clock_of(known)
    return clock.grid(p, cells + cells % 2, MAX_CELLS, _FINENESS)


def loglik(
    params: Params,
    x: Any,
    *,
    exog: Any = None,
    grid: Grid | int | None = None,
    labels: Any = None,
    drivers: Any = None,
    id: Any = None,
) -> Array:
    """The full log-likelihood, first observation included. NaN in `x` marks a missing value.

    `x` has a column for each channel, and is None for states alone. `labels` holds regime numbers, with -1 or
    NaN where unknown. The (n, d) `drivers` of each row act on the step that leads into it. `id` has a number
    for each row of records laid end to end.

    `grid` is a `Grid`, or a number of cells among which every move is possible. The error
    falls with the square of the cells. By default the grid follows the clock, which under jit means that
    several are compiled: there, `grid=choose_grid(params)` saves time.
    """
    known = check_params(params)
    data = as_data(params, x, exog=exog, labels=labels, drivers=drivers, id=id)
    chosen = settled_grid(params, known, grid)
    return _on_traced_grid(params, data) if chosen is None else _on_grid(params, data, chosen)


def settled_grid(params: Params, known: Params | None, grid: Grid | int | None) -> Grid | None:
    """The grid that was asked for, or the default. None if only `with_traced_grid` can choose."""
    if grid is not None:
        return checked_grid(grid, params)
    if known is not None:
        check_resolved(known)
        return choose_grid(known)
    return None if params.clock == "wrapped" and params.regimes > 1 else Grid(128, 16)


def check_resolved(params: Params) -> None:
    """Refuse a clock that the finest default grid cannot follow. For host arrays."""
    too_fine = params.clock == "wrapped" and widest_cell(params.alpha, params.beta) * MAX_CELLS < _LEAST_FINENESS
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


def chain_and_rows(params: Params, data: Data, grid: Grid, counts: Array) -> tuple[Clock, Chain, Stretch]:
    """What the filter takes, with a given layout of cells."""
    clock, p = clock_of(params, grid)
    member = clock.member(counts, grid, arcs_of(params))
    rows = Stretch(evidence(params, data), member, data.time == 0, data.phase, data.drivers)
    return clock, clock.chain(Values(clock.prepare(p, counts)), grid), rows


def grid_loglik(params: Params, data: Data, grid: Grid, counts: Array) -> Array:
    """The log-likelihood with a given layout of cells, which makes it smooth in every parameter."""
    if params.regimes == 1:
        return evidence(params, data).sum()
    return filter_series(*chain_and_rows(params, data, grid, counts))[0]


@partial(jax.jit, static_argnames="grid")
def _on_grid(params: Params, data: Data, grid: Grid) -> Array:
    clock, p = clock_of(params, grid)
    return grid_loglik(params, data, grid, clock.counts(p, grid))


def with_traced_grid(function: Callable[..., Any], params: Params, data: Data) -> Any:
    """`function(params, data, grid)` on the grid that suits the paper's clock, and NaN if none resolves it."""
    (usual, fine, _), needed = _TRACED_GRIDS, 1 / widest_cell(params.alpha, params.beta)
    aligned = aligned_moves.fits(clock_of(params)[1], MAX_CELLS)
    index = jnp.where(_FINENESS * needed <= usual.cells, 0, jnp.where(aligned, 2, fine.reaches(params) * 1))
    result = jax.lax.switch(index, [partial(function, grid=grid) for grid in _TRACED_GRIDS], params, data)
    resolved = _LEAST_FINENESS * needed <= jnp.array([usual.cells, fine.cells, jnp.inf])[index]
    return jax.tree.map(lambda leaf: leaf * jnp.where(resolved, 1.0, jnp.nan), result)


_on_traced_grid = jit_in_turn(partial(with_traced_grid, _on_grid))
