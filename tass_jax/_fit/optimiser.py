"""The one optimiser: optax's L-BFGS on exact gradients, with a backtracking line search.

`_step` takes one gradient. `optimise` drives it from the host, and `maximise` in a loop on the device.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from tass_jax._model.arrays import Array
from tass_jax._model.clocks.base import durations
from tass_jax._model.fields import Field, Frame, Rough
from tass_jax._model.parametrisation import Parametrisation, by_field, prior_precision
from tass_jax._model.params import Params
from tass_jax._runtime.kernel import Kernel

_MEMORY = 12  # past steps that L-BFGS keeps: more than the paper's model has parameters
_USES_IN_CTL2 = 2.5  # a value is in three triples, but in one of them it tells less
_LONGEST_MOVE = 1.5  # in any one unconstrained coordinate
_ARMIJO = 1e-4  # the share of the promised rise that a move must bring: the usual value
_BACKTRACK = 0.1, 0.5  # the usual bounds on how far a refused move is shortened
_SMALLEST_PADDING = 32  # coordinates, which hold the paper's models. Each larger size has eight times as many.
_STALLED_SLOPE = 0.03  # a stalled search has converged if its squared scaled gradient is below this

# From a vector to a height and its gradient.
Surface = Callable[[Array], tuple[Array, Array]]
# From the best vector so far, its height and the rise still expected, to whether a run should be cut short.
Enough = Callable[[np.ndarray, float, float], bool]


class Solution(NamedTuple):
    """Where an optimisation ended."""

    vector: Array
    value: Array
    converged: Array  # false at the step limit, or when the search stalled on a slope
    steps: Array


class _State(NamedTuple):
    """In coordinates whose unit is the scales, and whose origin is the start. All zeros is the first state."""

    going: Array
    converged: Array
    loss: Array
    position: Array
    move: Array
    gradient: Array
    gain: Array  # the rise still expected
    steps: Array
    memory: Any


def rough_information(space: Parametrisation, params: Params, observed: Any, length: Any, steadiest: Any) -> Array:
    """The curvature in each coordinate if the regimes were seen. Its inverse root is the optimiser's scale."""
    lengths, cycles = durations(params), length / params.cycle
    counts = observed * lengths / params.cycle * (_USES_IN_CTL2 if steadiest is None else 1)

    def curvature(field: Field, _: Array, frame: Frame) -> Array:
        return field.rough_curvature(Rough(frame.coordinates, frame.units, counts, lengths, cycles, steadiest))

    return 1 + by_field(space, params, curvature) + prior_precision(params)


def _lbfgs() -> Any:
    import optax  # slow to import, and not needed once the step is compiled

    return optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)


def _first_state(scales: Array) -> _State:
    zero, origin, no = jnp.zeros((), scales.dtype), jnp.zeros_like(scales), jnp.array(False)
    return _State(no, no, zero, origin, origin, origin, zero, jnp.array(0), _lbfgs().init(origin))


def _step(state: _State, height: Array, rise: Array, scales: Array, tolerance: Array) -> _State:
    """Take in the height and its gradient at `position + move`."""
    lbfgs, loss, gradient, position = (
        _lbfgs(),
        -height,
        jnp.where(scales > 0, -rise * scales, 0.0),
        state.position + state.move,
    )
    state = state._replace(
        **{name: jnp.where(state.steps > 0, getattr(state, name), jnp.inf) for name in ("loss", "gain")}
    )
    slope = state.gradient @ state.move
    accepted = (loss <= state.loss + _ARMIJO * slope) & jnp.isfinite(loss + gradient.sum())

    # Where the surface bends the wrong way, forget the past and lengthen the stride.
    direction, memory = lbfgs.update(gradient, state.memory, position)
    curved = ((gradient - state.gradient) @ state.move > 0) & (direction @ gradient > 0)
    forgotten = lbfgs.init(position)._replace(count=jnp.ones_like(memory.count), params=position, updates=gradient)
    stride = jnp.maximum(1, 2 * jnp.sqrt((state.move @ state.move) / (gradient @ gradient + 1e-30)))
    direction = jnp.where(curved, direction, gradient * stride)
    onward = state._replace(
        loss=loss,
        position=position,
        move=-direction / jnp.maximum(1, jnp.abs(direction * scales).max() / _LONGEST_MOVE),
        gradient=gradient,
        gain=0.5 * jnp.maximum(direction @ gradient, 0.1 * gradient @ gradient),
        memory=_either(curved, memory, forgotten),
    )
    shrink = jnp.clip(jnp.nan_to_num(-0.5 * slope / (loss - state.loss - slope)), *_BACKTRACK)
    state = _either(accepted, onward, state._replace(move=shrink * state.move))

    stalled, arrived = ~(-state.gradient @ state.move > 1e-4 * tolerance), state.gain <= tolerance
    level = stalled & (state.gradient @ state.gradient < _STALLED_SLOPE)
    return state._replace(
        going=~arrived & ~stalled, converged=(arrived | level) & jnp.isfinite(state.loss), steps=state.steps + 1
    )


def _either(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


def _goes_on(state: _State, max_steps: Array) -> Array:
    return (state.going | (state.steps == 0)) & (state.steps < max_steps)


def maximise(
    surface: Callable[[Array], tuple[Array, Array, Any]],
    start: Array,
    scales: Array,
    max_steps: Array,
    tolerance: Array,
    extra: Any = None,
) -> tuple[Solution, Any]:
    """Maximise a JAX function, under jit or vmap. A scale of 0 holds a coordinate still.

    After its height and gradient, the surface gives something shaped like `extra`. The last of those is returned too.
    """

    def onward(carried: tuple[_State, Any]) -> tuple[_State, Any]:
        height, rise, extra = surface(start + (carried[0].position + carried[0].move) * scales)
        return _step(carried[0], height, rise, scales, tolerance), extra

    end, extra = jax.lax.while_loop(
        lambda carried: _goes_on(carried[0], max_steps), onward, (_first_state(scales), extra)
    )
    return Solution(start + end.position * scales, -end.loss, end.converged, end.steps), extra


def maximise_and_inspect(
    surface: Callable[[Array, Array], tuple[Array, Array, Any]],
    start: Array,
    scales: Array,
    max_steps: Array,
    tolerance: Array,
    findings: Any,
) -> tuple[Solution, Any]:
    """`maximise`, and then one more call of `surface(vector, is_last)` at the solution, for its `findings`.

    That call is a turn of the same loop, so the gradient is compiled once for the search and for the Hessian.
    """

    def onward(carried: tuple[Array, _State, Solution, Any]) -> tuple[Array, _State, Solution, Any]:
        state = carried[1]
        is_last = ~_goes_on(state, max_steps)
        vector = start + (state.position + jnp.where(is_last, 0.0, state.move)) * scales
        height, rise, findings = surface(vector, is_last)
        solution = Solution(vector, height, state.converged, state.steps)
        return ~is_last, _step(state, height, rise, scales, tolerance), solution, findings

    first = _first_state(scales)
    carried = jnp.array(True), first, Solution(start, first.loss, first.converged, first.steps), findings
    return jax.lax.while_loop(lambda carried: carried[0], onward, carried)[2:]


@Kernel
def _packed_step(packed: Array, news: Array, scales: Array) -> Array:
    """`_step` on one flat array, since every further argument costs time. `news` is tolerance, height and gradient."""
    first, unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf.astype(float), like := _first_state(scales)))
    state = jax.tree.map(lambda leaf, kind: leaf.astype(kind.dtype), unravel(packed[: len(first)]), like)
    state = _step(state, news[1], news[2:], scales, news[0])
    return jnp.pad(ravel_pytree(state)[0], (0, len(packed) - len(first)))


def optimise(
    surface: Surface,
    start: np.ndarray,
    scales: np.ndarray,
    max_steps: int,
    tolerance: float,
    enough: Enough | None = None,
) -> Solution:
    """`maximise` for a function on the host. Vectors are padded to a few sizes, which share their kernels."""
    n = len(start)
    size = _SMALLEST_PADDING * 8 ** int(np.ceil(np.log(max(n / _SMALLEST_PADDING, 1)) / np.log(8)))
    packed, padded, steps = np.zeros((2 * _MEMORY + 7) * size), np.zeros(size), 0
    padded[:n], vector = scales, start
    while steps < max_steps and (packed[0] or not steps):
        if steps and enough and enough(vector, -packed[2], packed[3 + 3 * size]):
            break
        news = np.zeros(size + 2)
        news[1], news[2 : 2 + n] = surface(vector + packed[3 + size :][:n] * scales)
        news[0], steps = tolerance, steps + 1
        packed = _packed_step(packed, news, padded)
        vector = start + packed[3:][:n] * scales
    return Solution(vector, -float(packed[2]), bool(packed[1]), steps)
