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
from tass_jax._fit.problem import EXACT, ROUGH, SEARCH_CELLS
from tass_jax._fit.settings import MAX_STEPS
from tass_jax._inference.composite import check_papers, counted_triples
from tass_jax._inference.likelihoods import MAX_CELLS, checked_grid, choose_grid, grid_loglik
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid
from tass_jax._model.clocks.wrapped import widest_cell
from tass_jax._model.parametrisation import Parametrisation, flat, prior_precision, slots, units_of
from tass_jax._model.params import Params, as_params, clock_of, declared
from tass_jax._model.series import Data
from tass_jax._model.validation import as_data, check_choice, check_count, check_params
from tass_jax._runtime.blocks import jit_in_blocks

_BLIND_GRID = Grid(128, 64)  # for a start whose values jit or vmap hides
_LAYOUTS = 3  # the cells are laid out again after each of so many runs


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
    grid: Grid | int | None = None,
    max_steps: int = MAX_STEPS,
) -> Estimation:
    """Optimise from one start by "ctl2" or "mle", under jit and vmap, with no call to the host.

    CTL2 cannot see alpha, and holds it at the start's. `x`, `exog`, `labels` and `grid` are as in `loglik`. By default
    the grid follows the start's clock, with room for a steadier one. A traced start gets 128 cells.
    """
    known, composite = check_params(init), check_choice("method", method, ("mle", "ctl2")) == "ctl2"
    data, steps = as_data(init, x, exog=exog, labels=labels, least=3), check_count("max_steps", max_steps)
    if composite:
        check_papers(init)
        if labels is not None:
            raise TassError("CTL2 fits only the paper's model, so it cannot take labels. Use method='mle'.")
        return _by_ctl2(data, init, steps)
    if grid is not None or known is None:
        grids = (checked_grid(_BLIND_GRID if grid is None else grid, init),) * 2
    else:
        clock, p = clock_of(known)
        grids = (clock.grid(p, SEARCH_CELLS, MAX_CELLS, 1.5), choose_grid(known))
    return _by_likelihood(data, init, steps, grids=grids)


def _posed(data: Data, init: Params, also_held: tuple[str, ...]) -> tuple[Parametrisation, np.ndarray]:
    """The parametrisation, and which of its coordinates are estimated."""
    held = (*also_held, *(("alpha", "beta") if init.regimes == 1 else ()))
    free = (
        np.concatenate(
            [
                [declared(init)[name].estimated and name not in held] * (s.stop - s.start)
                for name, s in slots(init).items()
            ]
        )
        > 0
    )
    return Parametrisation(as_params(init, jnp.where(free, jnp.nan, flat(init))), units_of(init.families, data)), free


def _optimise(
    height: Any, space: Parametrisation, free: np.ndarray, data: Data, start: Array, steadiest: Any, steps: Array
) -> Solution:
    information = rough_information(space, space.constrain(start), _observed(data), len(data.x), steadiest)
    tolerance = EXACT if start.dtype == jnp.float64 else ROUGH
    surface = jax.value_and_grad(height)
    return maximise(lambda vector: (*surface(vector), None), start, free / jnp.sqrt(information), steps, tolerance)[0]


def _observed(data: Data) -> Array:
    return (~jnp.isnan(data.x).all(1) | (False if data.label is None else data.label >= 0)).sum()


@jit_in_blocks
def _by_ctl2(data: Data, init: Params, steps: Array) -> Estimation:
    (space, free), counted = _posed(data, init, ("alpha",)), counted_triples(data.x[:, 0])

    def height(vector: Array) -> tuple[Array, Array]:
        return (terms := counted_terms(vector, space, data, counted)).sum(), terms

    solution = _optimise(
        lambda vector: height(vector)[0], space, free, data, space.unconstrain(init, 1e-4), None, steps
    )
    slopes = jax.linearize(jax.grad(height, has_aux=True), solution.vector)[1]
    hessian, scores = jax.lax.map(slopes, jnp.eye(len(free))[free])
    inverse, curved = _inverse(-hessian[:, free])
    return _result(space, free, data, solution, inverse @ (len(counted) * long_run_variance(scores)) @ inverse, curved)


@partial(jit_in_blocks, static=("grids",))
def _by_likelihood(data: Data, init: Params, steps: Array, *, grids: tuple[Grid, Grid]) -> Estimation:
    (space, free), (grid, fine) = _posed(data, init, ()), grids
    precision = prior_precision(init) * free

    def counts(vector: Array, grid: Grid) -> Array:
        clock, p = clock_of(space.constrain(vector), grid)
        return clock.counts(p, grid)

    def height(vector: Array, layout: Array) -> Array:
        return grid_loglik(space.constrain(vector), data, grid, layout) - precision @ vector**2 / 2

    def again(_: Array, last: Solution) -> Solution:
        surface = partial(height, layout=counts(last.vector, grid))
        solution = _optimise(surface, space, free, data, last.vector, jnp.inf, steps - last.steps)
        return solution._replace(steps=last.steps + solution.steps, value=last.value)

    start = space.unconstrain(init, 1e-4)
    solution = jax.lax.fori_loop(0, _LAYOUTS, again, Solution(start, jnp.zeros(()), jnp.array(False), jnp.array(0)))
    layout, params = counts(solution.vector, grid), space.constrain(solution.vector)
    hessian = _derivatives(lambda vector: jax.grad(height)(vector, layout), solution.vector, free)
    blocks = init.clock == "wrapped" and init.regimes > 1 and not isinstance(grid, AlignedGrid)
    resolved = (widest_cell(params.alpha, params.beta) * grid.cells > 0.8) & grid.reaches(params) if blocks else True
    value = grid_loglik(params, data, fine, counts(solution.vector, fine))
    return _result(
        space,
        free,
        data,
        solution._replace(value=value, converged=solution.converged & resolved),
        *_inverse(-hessian[:, free]),
    )


def _derivatives(function: Any, point: Array, free: np.ndarray) -> Any:
    """A function's derivative along each free coordinate in turn, which bounds the memory."""
    return jax.lax.map(lambda unit: jax.jvp(function, (point,), (unit,))[1], jnp.eye(len(point))[free])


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
    std_errors = as_params(params, jnp.where(free & ~level, errors, jnp.nan))
    return Estimation(params, whole, solution.value, solution.converged & usable, std_errors, solution.steps)
