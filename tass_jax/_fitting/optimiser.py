"""The compiled optimiser loop: optax's L-BFGS on exact gradients, with a backtracking line search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tass_jax._core.composite import FITTING_RULE, triple_terms, weights_by_rule
from tass_jax._core.emissions import Data
from tass_jax._core.grid import Grid
from tass_jax._core.likelihoods import grid_loglik
from tass_jax._core.parametrisation import Parametrisation
from tass_jax._core.params import Array, Params
from tass_jax._runtime.kernels import Kernel

_MEMORY = 12
_LONGEST_MOVE = 1.5  # in any one unconstrained coordinate
_STALLED_SLOPE = 0.03  # a stalled search has converged if its squared scaled gradient is below this


class Objective(NamedTuple):
    """What a likelihood needs beside the parameters."""

    space: Parametrisation
    data: Data  # padded with missing values
    cuts: Array  # the layout of the grid's cells, held while the thresholds move


def ctl2_terms(params: Params, objective: Objective) -> Array:
    """The log density of each triple, and 0 for those that reach into the padding."""
    terms = triple_terms(params, objective.data, weights_by_rule(params, FITTING_RULE))
    return jnp.where(jnp.arange(len(terms)) < objective.space.length - 2, terms, 0.0)


def evaluate(params: Params, objective: Objective, grid: Grid | None) -> Array:
    """The full log-likelihood on a grid, or CTL2 without one."""
    if grid is None:
        return ctl2_terms(params, objective).sum()
    return grid_loglik(params, objective.data, grid, objective.cuts)


class Peak(NamedTuple):
    """Where a climb ended."""

    params: Params
    value: Array
    converged: Array  # false at the step limit, or when the search stalled on a slope
    steps: Array
    slope: Array  # the gradient there, in scaled coordinates


class _State(NamedTuple):
    position: Array
    params: Params
    loss: Array
    gradient: Array
    move: Array
    memory: Any
    steps: Array
    gain: Array  # the rise still expected


def maximise(
    function: Callable[[Array], tuple[Array, Params]],
    like: Params,
    scales: Array,
    max_steps: Array,
    tolerance: Array,
) -> Peak:
    """Climb from the origin, in coordinates whose unit is `scales`. Each step is one gradient."""
    import optax  # slow to import, and not needed once the loop is compiled

    lbfgs = optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)
    loss_and_gradient = jax.value_and_grad(lambda z: (-(out := function(z * scales))[0], out[1]), has_aux=True)

    def step(state: _State) -> _State:
        position = state.position + state.move
        (loss, params), gradient = loss_and_gradient(position)
        slope = state.gradient @ state.move
        accepted = (loss <= state.loss + 1e-4 * slope) & jnp.isfinite(loss + gradient.sum())

        direction, memory = lbfgs.update(gradient, state.memory, position)
        curved = ((gradient - state.gradient) @ state.move > 0) & (direction @ gradient > 0)
        # Where the surface bends the wrong way, forget the past and lengthen the stride.
        fresh = lbfgs.update(gradient, lbfgs.init(position), position)[1]
        stride = jnp.maximum(1, 2 * jnp.sqrt((state.move @ state.move) / (gradient @ gradient + 1e-300)))
        direction = jnp.where(curved, direction, gradient * jnp.where(state.steps > 0, stride, 1))
        memory = jax.tree.map(lambda kept, new: jnp.where(curved, kept, new), memory, fresh)
        move = -direction / jnp.maximum(1, jnp.abs(direction * scales).max() / _LONGEST_MOVE)
        gain = 0.5 * jnp.maximum(direction @ gradient, 0.1 * gradient @ gradient)
        onward = _State(position, params, loss, gradient, move, memory, state.steps + 1, gain)

        shrink = jnp.clip(jnp.nan_to_num(-0.5 * slope / (loss - state.loss - slope)), 0.1, 0.5)
        back = state._replace(move=shrink * state.move, steps=state.steps + 1)
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), onward, back)

    def stalled(state: _State) -> Array:
        return (state.steps > 0) & ~(-state.gradient @ state.move > 1e-4 * tolerance)

    def going(state: _State) -> Array:
        return (state.steps < max_steps) & (state.gain > tolerance) & ~stalled(state)

    origin, infinite = jnp.zeros_like(scales), jnp.array(jnp.inf, scales.dtype)
    start = _State(origin, like, infinite, origin, origin, lbfgs.init(origin), jnp.array(0), infinite)
    end = jax.lax.while_loop(going, step, start)
    flat = stalled(end) & (end.gradient @ end.gradient < _STALLED_SLOPE)
    return Peak(
        end.params,
        -end.loss,
        ((end.gain <= tolerance) | flat) & jnp.isfinite(end.loss),
        end.steps,
        -end.gradient,
    )


@Kernel
def climb(
    objective: Objective,
    start: Array,
    scales: Array,
    max_steps: Array,
    tolerance: Array,
    *,
    grid: Grid | None,
) -> Peak:
    """Maximise a likelihood from an unconstrained start. A scale of 0 holds a coordinate still."""

    def height(offset: Array) -> tuple[Array, Params]:
        params = objective.space.constrain(start + offset)
        return evaluate(params, objective, grid), params

    return maximise(height, objective.space.held, scales, max_steps, tolerance)
