"""The grid filter and smoother of any model, as a pure function."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from tass_jax._inference.differentiable_filter import filter_series
from tass_jax._inference.likelihoods import MAX_CELLS, chain_and_rows, settled_grid, with_traced_grid
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.base import Grid
from tass_jax._model.in_turn import jit_in_turn
from tass_jax._model.params import Params, clock_of
from tass_jax._model.series import Data, evidence
from tass_jax._model.validation import as_data, check_params


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FilterRun:
    """The result of `grid_filter`. It is a pytree. Its last five fields are the state that `wait_cdf` starts from.

    Attributes:
        loglik: the full log-likelihood, as `loglik` gives it.
        filtered: (n, regimes) the chance of each regime, given the rows up to each.
        smoothed: (n, regimes) the same, given all rows.
        law: (layers, cells) the chance of each cell of the clock at the last row. A layer is a hidden pace, and the
            regime before.
        readings: (cells,) the clock's reading in the middle of each cell.
        position: of the last row in its record, from 0.
        counts: (regimes,) how many cells each regime has.
        grid: the cells' grid, or None if it was chosen under jit.
    """

    loglik: Array
    filtered: Array
    smoothed: Array
    law: Array
    readings: Array
    position: Array
    counts: Array
    grid: Grid | None = field(metadata={"static": True})


def grid_filter(
    params: Params,
    x: Any,
    labels: Any = None,
    drivers: Any = None,
    id: Any = None,
    *,
    exog: Any = None,
    grid: Grid | int | None = None,
) -> FilterRun:
    """The likelihood and the regimes' chances, under jit, vmap and grad. The data and `grid` are as in `loglik`."""
    known = check_params(params)
    data = as_data(params, x, exog=exog, labels=labels, drivers=drivers, id=id)
    chosen = settled_grid(params, known, grid)
    return _on_traced_grid(params, data) if chosen is None else _on_grid(params, data, grid=chosen)


@partial(jit_in_turn, static=("grid",))
def _on_grid(params: Params, data: Data, *, grid: Grid) -> FilterRun:
    if params.regimes == 1:
        sure = jnp.ones((len(data.x), 1))
        return FilterRun(evidence(params, data).sum(), sure, sure, sure[:1], sure[0] / 2, data.time[-1], sure[0], grid)
    clock, p = clock_of(params, grid)
    counts = clock.counts(p, grid)
    _, chain, rows = chain_and_rows(params, data, grid, counts)

    def filtering(table: Array) -> tuple[Array, Array]:
        return filter_series(clock, chain, rows._replace(table=table))

    # An arc's smoothed chance at a row is the likelihood's slope in its log density there.
    (loglik, laws), by_arc = jax.value_and_grad(filtering, has_aux=True)(rows.table)
    filtered = laws.sum(1) @ clock.member(counts, grid, 1).T
    smoothed = by_arc.reshape(params.regimes, -1, len(data.x)).sum(1).T
    return FilterRun(loglik, filtered, smoothed, laws[-1], clock.readings(p, grid), data.time[-1], counts * 1.0, grid)


def _padded(params: Params, data: Data, grid: Grid) -> FilterRun:
    """A run that has the same shape on every grid."""
    run, idle = _on_grid(params, data, grid=grid), (0, MAX_CELLS - grid.cells)
    return replace(run, law=jnp.pad(run.law, ((0, 0), idle)), readings=jnp.pad(run.readings, idle), grid=None)


_on_traced_grid = jit_in_turn(partial(with_traced_grid, _padded))
