"""An estimator that is a pure JAX function, so that a whole simulation study is one program on one device."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.information import clock_coordinates, curved_inverse, long_run_variance, over_all_coordinates
from tass_jax._fit.objective import Inputs, Objective
from tass_jax._fit.optimiser import Solution, maximise_and_inspect, rough_information
from tass_jax._fit.problem import EXACT, NEAR_MARGIN, ROUGH, SEARCH_CELLS
from tass_jax._fit.settings import MAX_STEPS
from tass_jax._inference.composite import FITTING_RULE, check_papers, counted_triples
from tass_jax._inference.likelihoods import MAX_CELLS, checked_grid, choose_grid, grid_loglik
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid
from tass_jax._model.clocks.wrapped import widest_cell
from tass_jax._model.in_turn import jit_in_turn
from tass_jax._model.parametrisation import flat, scaled_to
from tass_jax._model.params import Params, as_params, clock_of, with_alpha
from tass_jax._model.series import Data
from tass_jax._model.validation import as_data, check_choice, check_count, check_params

_BLIND_GRID = Grid(128, 64)  # for a start whose values jit or vmap hides
_MOST_LAYOUTS = 3  # of the cells, each after a run of the optimiser on the last
_MORE_RAGGED = 8.0  # the factor by which alpha may fall short of the start's, and its long steps stay on the grid
_SPARE_CELLS = 1.5  # over those that the start needs, so that the estimate may be steadier
_FEWEST_CELLS = 0.8  # over those that the estimate needs. With fewer, it has outgrown its grid.


class Estimation(NamedTuple):
    """The result of `estimate`.

    Attributes:
        params: the estimate, with the regimes numbered as in the start.
        covariance: over the unconstrained parameters of `parametrisation(init, x)`. It is 0 for what is held,
            and NaN for a flat direction.
        objective: CTL2, or the log-likelihood, at the estimate. It holds no prior.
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
    id: Any = None,
    fixed: Sequence[str] | str = (),
    prior: bool = True,
    grid: Grid | int | None = None,
    max_steps: int = MAX_STEPS,
) -> Estimation:
    """Optimise from one start by "ctl2" or "mle", under jit, vmap and grad, with no call to the host.

    The errors come from exact scores and Hessians. Derivatives in the data, and in what is held, follow from the
    implicit function theorem. The data and `grid` are as in `loglik`. By default the grid follows the start's clock,
    with room for a steadier one and for a far more ragged one. A traced start gets 128 cells.

    Args:
        fixed: names such as "phi" or "phi[1]", which keep the start's values. CTL2 cannot see alpha, and holds it too.
        prior: whether the fields beyond the paper's keep their normal priors, as in `fit`. Without them, twice the
            difference of two `objective` values is a likelihood ratio.
    """
    known, composite = check_params(init), check_choice("method", method, ("mle", "ctl2")) == "ctl2"
    data = as_data(init, x, exog=exog, labels=labels, drivers=drivers, id=id, least=3)
    names, steps = _held_names(fixed), check_count("max_steps", max_steps)
    prior = bool(check_choice("prior", prior, (True, False)))
    if composite:
        check_papers(init)
        if labels is not None:
            raise TassError("CTL2 fits only the paper's model, so it cannot take labels. Use method='mle'.")
        objective, fine = Objective.holding(init, [*names, "alpha"], rule=FITTING_RULE), None
    else:
        coarse, fine = _grids(init, known, grid)
        objective = Objective.holding(init, names, grid=coarse, prior=prior)
    if not objective.free.any():
        raise TassError("fixed holds every parameter, so there is nothing to estimate. Use tass.loglik or tass.ctl2.")
    return _estimate(data, init, steps, objective=objective, fine=fine)


def _held_names(fixed: Any) -> list[str]:
    if isinstance(fixed, Mapping) or not isinstance(fixed, Sequence | set | None):
        raise TassError(f"fixed must be names such as ['phi', 'a[0]'], not {fixed!r}. Their values go in init.")
    return [fixed] if isinstance(fixed, str) else list(fixed or ())


def _grids(init: Params, known: Params | None, grid: Grid | int | None) -> tuple[Grid, Grid]:
    """The grid of the search, and that of the log-likelihood which is reported."""
    if grid is not None or known is None:
        return (given := checked_grid(_BLIND_GRID if grid is None else grid, init)), given
    clock, p = clock_of(known)
    return _widened(clock.grid(p, SEARCH_CELLS, MAX_CELLS, _SPARE_CELLS), known), _widened(choose_grid(known), known)


def _has_blocks(params: Params, grid: Grid) -> bool:
    """Whether a clock may take steps that are too long for the grid."""
    return params.clock == "wrapped" and params.regimes > 1 and not isinstance(grid, AlignedGrid)


def _widened(grid: Grid, params: Params) -> Grid:
    ragged = with_alpha(params, params.alpha / _MORE_RAGGED)
    while _has_blocks(params, grid) and not grid.reaches(ragged):
        grid = Grid(grid.cells, 2 * grid.block)
    return grid


class _Peak(NamedTuple):
    """Where a search ended, and the surface's shape there."""

    solution: Solution
    layout: Array
    information: Array  # (free, free)
    scores: Array  # (free, triples) under CTL2


def _observed(data: Data) -> Array:
    return (~jnp.isnan(data.x).all(1) | (False if data.label is None else data.label >= 0)).sum()


def _climb(
    objective: Objective, inputs: Inputs, last: _Peak, max_steps: Array, may_repeat: Array
) -> tuple[_Peak, Array]:
    """One run of the optimiser, and whether the cells are to be laid out again. If so, it skips the Hessian."""
    data, space, start = inputs[0], objective.space(inputs), last.solution
    params, steadiest = space.constrain(start.vector), None if objective.grid is None else jnp.inf
    scales = objective.free / jnp.sqrt(rough_information(space, params, _observed(data), len(data.x), steadiest))
    layout, blank = objective.layout(params), jax.tree.map(jnp.zeros_like, (last.information, last.scores))

    def surface(vector: Array, is_last: Array) -> tuple[Array, Array, Any]:
        (height, gradient, _), along = jax.linearize(partial(objective.slope, inputs, layout), vector)
        repeats = False if layout is None else may_repeat & (objective.layout(space.constrain(vector)) != layout).any()
        shape = jax.lax.cond(is_last & ~jnp.asarray(repeats), lambda: objective.curvature(along), lambda: blank)
        return height, gradient, (shape, repeats)

    tolerance = EXACT if scales.dtype == jnp.float64 else ROUGH
    solution, (shape, repeats) = maximise_and_inspect(
        surface, start.vector, scales, max_steps - start.steps, tolerance, (blank, False)
    )
    return _Peak(solution._replace(steps=start.steps + solution.steps), layout, *shape), repeats


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _peak(objective: Objective, inputs: Inputs, max_steps: Array) -> _Peak:
    (data, init, _), count = inputs, objective.free.sum()
    start = Solution(objective.space(inputs).unconstrain(init, NEAR_MARGIN), jnp.zeros(()), False, 0)
    if objective.grid is None:
        first = _Peak(start, None, jnp.zeros((count, count)), jnp.zeros((count, len(data.x) - 2)))
        return _climb(objective, inputs, first, max_steps, False)[0]

    def again(state: tuple[_Peak, Array, Array]) -> tuple[_Peak, Array, Array]:
        last, _, runs = state
        return *_climb(objective, inputs, last, max_steps, runs + 1 < _MOST_LAYOUTS), runs + 1

    first = _Peak(start, jnp.zeros(init.regimes, jnp.int32), jnp.zeros((count, count)), None)
    return jax.lax.while_loop(lambda state: state[1], again, (first, True, 0))[0]


@_peak.defjvp
def _peak_jvp(objective: Objective, primals: tuple[Inputs, Array], tangents: tuple[Inputs, Array]) -> tuple[Any, Any]:
    """The gradient stays 0 at the peak, so the peak moves by the inverse information times the gradient's change."""
    inputs, inputs_dot, peak = primals[0], tangents[0], _peak(objective, *primals)
    vector, inverse = peak.solution.vector, curved_inverse(peak.information)[0]
    gradient_dot = jax.jvp(lambda moved: objective.slope(moved, peak.layout, vector)[1], (inputs,), (inputs_dot,))[1]
    vector_dot = over_all_coordinates(inverse, objective.free) @ gradient_dot

    def shape_at(inputs: Inputs, vector: Array) -> tuple[Array, Array, Array]:
        (height, _, _), along = jax.linearize(partial(objective.slope, inputs, peak.layout), vector)
        return height, *objective.curvature(along)

    height_dot, *shape_dot = jax.jvp(shape_at, (inputs, vector), (inputs_dot, vector_dot))[1]
    converged, steps, layout = jax.tree.map(
        lambda leaf: np.zeros(np.shape(leaf), jax.dtypes.float0), (*peak.solution[2:], peak.layout)
    )
    return peak, _Peak(Solution(vector_dot, height_dot, converged, steps), layout, *shape_dot)


@partial(jit_in_turn, static=("objective", "fine"))
def _estimate(data: Data, init: Params, max_steps: Array, *, objective: Objective, fine: Grid | None) -> Estimation:
    inputs, free = (data, init, scaled_to(init, data).units), objective.free
    (vector, value, converged, steps), _, information, scores = _peak(objective, inputs, max_steps)
    space, (covariance, curved) = objective.space(inputs), curved_inverse(information)
    params, along = jax.linearize(space.constrain, vector)
    if fine is None:
        counted, of_clock = counted_triples(data), clock_coordinates(init)[free]
        covariance = counted.sum() * long_run_variance(covariance @ scores, counted, params.cycle, of_clock)
    else:
        clock, p = clock_of(params, fine)
        value = grid_loglik(params, data, fine, clock.counts(p, fine))
        converged &= _is_resolved(params, objective.grid)
    jacobian = jax.vmap(lambda direction: flat(along(direction)))(np.eye(len(free))[free])
    variances = ((covariance @ jacobian) * jacobian).sum(0)
    whole = over_all_coordinates(covariance, free, curved)
    known = (variances > 0) & ~jnp.isnan(whole.diagonal())
    std_errors = as_params(params, jnp.where(known, jnp.sqrt(jnp.where(known, variances, 1.0)), jnp.nan))
    varies = (jnp.nanmax(data.x, 0) > jnp.nanmin(data.x, 0)).all() & ~jnp.isinf(data.x).any()
    usable = varies & (_observed(data) > free.sum()) & jnp.isfinite(value + information.sum())
    return Estimation(params, whole, value, converged & usable, std_errors, steps)


def _is_resolved(params: Params, grid: Any) -> Array:
    if not _has_blocks(params, grid):
        return True
    return (widest_cell(params.alpha, params.beta) * grid.cells > _FEWEST_CELLS) & grid.reaches(params)
