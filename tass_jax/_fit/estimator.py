"""An estimator that is a pure JAX function, so that a whole simulation study is one program on one device."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.composite_surface import counted_terms
from tass_jax._fit.covariance import FLAT_SPREAD, long_run_variance
from tass_jax._fit.optimiser import Solution, maximise, rough_information
from tass_jax._fit.problem import EXACT, NEAR_MARGIN, ROUGH, SEARCH_CELLS
from tass_jax._fit.settings import MAX_STEPS
from tass_jax._inference.composite import check_papers, counted_triples
from tass_jax._inference.likelihoods import MAX_CELLS, checked_grid, choose_grid, grid_loglik
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid
from tass_jax._model.clocks.wrapped import widest_cell
from tass_jax._model.parametrisation import (
    Parametrisation,
    all_held,
    flat,
    free_coordinates,
    prior_precision,
    scaled_to,
    slots,
)
from tass_jax._model.params import Params, as_params, clock_of, declared, in_use, with_alpha
from tass_jax._model.series import Data
from tass_jax._model.units import with_cycles
from tass_jax._model.validation import as_data, check_choice, check_count, check_params
from tass_jax._runtime.blocks import jit_in_turn

_BLIND_GRID = Grid(128, 64)  # for a start whose values jit or vmap hides
_MOST_LAYOUTS = 3  # of the cells, each after a run of the optimiser on the last
_MORE_RAGGED = 8.0  # the factor by which alpha may fall short of the start's, and its long steps stay on the grid


class Estimation(NamedTuple):
    """The result of `estimate`.

    Attributes:
        params: the estimate, with the regimes numbered as in the start.
        covariance: over the unconstrained parameters of `parametrisation(init, x)`. It is 0 for what is held,
            and NaN for a flat direction.
        objective: CTL2, or the log-likelihood, at the estimate.
        converged: false at the step limit, on a stall, for unusable data, or if the clock outgrew its grid.
        std_errors: with the fields of `params`, and NaN for what is held or flat.
        steps: how many gradients the optimiser took.
    """

    params: Params
    covariance: Array
    objective: Array
    converged: Array
    std_errors: Params
    steps: Array


def estimate(
    x: Any,
    init: Params,
    method: str = "mle",
    *,
    exog: Any = None,
    labels: Any = None,
    drivers: Any = None,
    grid: Grid | int | None = None,
    max_steps: int = MAX_STEPS,
) -> Estimation:
    """Optimise from one start by "ctl2" or "mle", under jit and vmap, with no call to the host.

    CTL2 cannot see alpha, and holds it at the start's. The data and `grid` are as in `loglik`. By default the grid
    follows the start's clock, with room for a steadier one and for a far more ragged one. A traced start gets 128
    cells.
    """
    known, composite = check_params(init), check_choice("method", method, ("mle", "ctl2")) == "ctl2"
    data, steps = (
        as_data(init, x, exog=exog, labels=labels, drivers=drivers, least=3),
        check_count("max_steps", max_steps),
    )
    if composite:
        check_papers(init)
        if labels is not None:
            raise TassError("CTL2 fits only the paper's model, so it cannot take labels. Use method='mle'.")
        return _by_ctl2(data, init, steps, free=_free(init, ("alpha",)))
    if grid is not None or known is None:
        grids: tuple[Grid, ...] = (checked_grid(_BLIND_GRID if grid is None else grid, init),) * 2
    else:
        clock, p = clock_of(known)
        grids = tuple(_widened(one, known) for one in (clock.grid(p, SEARCH_CELLS, MAX_CELLS, 1.5), choose_grid(known)))
    return _by_likelihood(data, init, steps, grids=grids, free=_free(init, ()))


def _has_blocks(params: Params, grid: Grid) -> bool:
    """Whether a clock may take steps that are too long for the grid."""
    return params.clock == "wrapped" and params.regimes > 1 and not isinstance(grid, AlignedGrid)


def _widened(grid: Grid, params: Params) -> Grid:
    ragged = with_alpha(params, params.alpha / _MORE_RAGGED)
    while _has_blocks(params, grid) and not grid.reaches(ragged):
        grid = Grid(grid.cells, 2 * grid.block)
    return grid


def _free(init: Params, also_held: tuple[str, ...]) -> tuple[bool, ...]:
    """Which coordinates are estimated. That depends on the model's shape, and on which regimes are final."""
    held = (*also_held, *(("alpha", "beta") if init.regimes == 1 else ()))
    blank = {
        name: np.full(value.shape, np.nan if declared(init)[name].estimated and name not in held else 1.0)
        for name, value in in_use(init).items()
    }
    if "final" in blank:  # if they are hidden, what they would hold still turns out to be flat
        blank["final"] = 0 * blank["final"] if isinstance(init.final, jax.core.Tracer) else np.asarray(init.final)
    space = all_held(init.replace(**blank))
    space = space._replace(units=with_cycles(space.units, 2.0, np.inf))
    return tuple(free_coordinates(space).tolist())


def _space(data: Data, init: Params, free: np.ndarray) -> Parametrisation:
    """A field with no free coordinate is held at the start's value."""
    held = {n: (np.full(v.shape, np.nan) if free[slots(init)[n]].any() else v) for n, v in in_use(init).items()}
    return scaled_to(init, data)._replace(held=jax.tree.unflatten(jax.tree.structure(init), list(held.values())))


def _scales(space: Parametrisation, free: np.ndarray, data: Data, vector: Array, steadiest: Any) -> Array:
    return free / jnp.sqrt(rough_information(space, space.constrain(vector), _observed(data), len(data.x), steadiest))


def _optimise(height: Any, start: Array, scales: Array, steps: Array) -> Solution:
    surface, tolerance = jax.value_and_grad(height), EXACT if start.dtype == jnp.float64 else ROUGH
    return maximise(lambda vector: (*surface(vector), None), start, scales, steps, tolerance)[0]


def _observed(data: Data) -> Array:
    return (~jnp.isnan(data.x).all(1) | (False if data.label is None else data.label >= 0)).sum()


@partial(jit_in_turn, static=("free",))
def _by_ctl2(data: Data, init: Params, steps: Array, *, free: Any) -> Estimation:
    space, counted = _space(data, init, free := np.array(free)), counted_triples(data.x[:, 0])

    def height(vector: Array) -> tuple[Array, Array]:
        return (terms := counted_terms(vector, space, data, counted)).sum(), terms

    scales = _scales(space, free, data, start := space.unconstrain(init, NEAR_MARGIN), None)
    solution = _optimise(lambda vector: height(vector)[0], start, scales, steps)
    hessian, scores = _derivatives(jax.grad(height, has_aux=True), solution.vector, free)
    inverse, curved = _inverse(-hessian[:, free])
    return _result(space, free, data, solution, inverse @ (len(counted) * long_run_variance(scores)) @ inverse, curved)


# The filter's steps are products of a matrix and a vector, which a CPU does more slowly in a stack than one by one.
@partial(jit_in_turn, static=("grids", "free"))
def _by_likelihood(data: Data, init: Params, steps: Array, *, grids: tuple[Grid, Grid], free: Any) -> Estimation:
    space, (grid, fine) = _space(data, init, free := np.array(free)), grids
    precision = prior_precision(init) * free

    def counts(vector: Array, grid: Grid) -> Array:
        clock, p = clock_of(space.constrain(vector), grid)
        return clock.counts(p, grid)

    def height(vector: Array, layout: Array) -> Array:
        return grid_loglik(space.constrain(vector), data, grid, layout) - precision @ vector**2 / 2

    def is_stale(state: tuple[Solution, Array, Array]) -> Array:
        last, layout, done = state
        return (counts(last.vector, grid) != layout).any() & (done < _MOST_LAYOUTS)

    def again(state: tuple[Solution, Array, Array]) -> tuple[Solution, Array, Array]:
        last, done = state[0], state[-1]
        layout, scales = counts(last.vector, grid), _scales(space, free, data, last.vector, jnp.inf)
        solution = _optimise(lambda v: height(v, layout), last.vector, scales, steps - last.steps)
        return solution._replace(steps=last.steps + solution.steps), layout, done + 1

    start = space.unconstrain(init, NEAR_MARGIN)
    layout = jnp.zeros(init.regimes, jnp.int32)
    first = Solution(start, jnp.zeros(()), jnp.array(False), jnp.array(0)), layout, 0
    solution, layout, _ = jax.lax.while_loop(is_stale, again, first)
    hessian = _derivatives(jax.grad(lambda vector: height(vector, layout)), solution.vector, free)
    params, resolved = space.constrain(solution.vector), True
    if _has_blocks(init, grid):
        resolved = (widest_cell(params.alpha, params.beta) * grid.cells > 0.8) & grid.reaches(params)
    value = grid_loglik(params, data, fine, counts(solution.vector, fine))
    solution = solution._replace(value=value, converged=solution.converged & resolved)
    return _result(space, free, data, solution, *_inverse(-hessian[:, free]))


def _derivatives(function: Any, point: Array, free: np.ndarray) -> Any:
    """A function's derivative along each free coordinate in turn."""
    return jax.lax.map(lambda direction: jax.jvp(function, (point,), (direction,))[1], np.eye(len(free))[free])


def _inverse(information: Array) -> tuple[Array, Array]:
    """The inverse over the coordinates that are curved, and which those are, by sweeping one pivot at a time."""

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, curved = state
        own, row, pivot = jnp.arange(len(matrix)) == k, matrix[k], matrix[k, k]
        edge, usable = jnp.where(own, -1.0, row) / pivot, pivot > FLAT_SPREAD**-2
        swept = jnp.where(own, edge[:, None], jnp.where(own[:, None], edge, matrix - jnp.outer(row, row) / pivot))
        return jnp.where(usable, swept, matrix), curved | (own & usable)

    matrix, curved = jax.lax.fori_loop(
        0, len(information), sweep, ((information + information.T) / 2, jnp.zeros(len(information), bool))
    )
    return jnp.where(jnp.outer(curved, curved), -matrix, 0.0), curved


def _result(
    space: Parametrisation, free: np.ndarray, data: Data, solution: Solution, covariance: Array, curved: Array
) -> Estimation:
    params, spread = space.constrain(solution.vector), np.eye(len(free))[free]
    jacobian = jax.jacfwd(lambda vector: flat(space.constrain(vector)))(solution.vector)[:, free]
    errors = jnp.sqrt(((jacobian @ covariance) * jacobian).sum(1))
    level = (~curved) @ spread > 0
    varies = (jnp.nanmax(data.x, 0) > jnp.nanmin(data.x, 0)).all() & ~jnp.isinf(data.x).any()
    usable = varies & (_observed(data) > free.sum()) & jnp.isfinite(solution.value + covariance.sum())
    whole = jnp.where(level | level[:, None], jnp.nan, spread.T @ covariance @ spread)
    std_errors = as_params(params, jnp.where((errors > 0) & ~level, errors, jnp.nan))
    return Estimation(params, whole, solution.value, solution.converged & usable, std_errors, solution.steps)
