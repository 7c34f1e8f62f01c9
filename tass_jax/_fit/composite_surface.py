"""CTL2 and its gradient, in stretches of one length.

A gradient takes less time than the Python around it. So on a single stretch, a whole optimisation is one
call, from parameters to parameters.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._fit import optimiser
from tass_jax._inference.composite import FITTING_RULE, counted_triples, triple_terms
from tass_jax._model.arrays import Array
from tass_jax._model.parametrisation import Parametrisation, flat
from tass_jax._model.params import Params, as_params, quantities
from tass_jax._model.series import Data
from tass_jax._runtime.kernel import Kernel

TRIPLES = 3072  # in a stretch, so that the paper's longest series is one call
Stretches = list[tuple[Data, np.ndarray]]


@Kernel.tuned(xla_cpu_experimental_ynn_fusion_type="")  # library calls cost more than such short sums
def _optimise(start: Array, free: Array, limits: Array, space: Parametrisation, *stretch: Any) -> tuple[Array, ...]:
    """The value, convergence, steps and flat parameters at the end, then the last point's terms and gradient.

    `start` holds flat parameters. With a margin of 0 it is the unconstrained vector.
    """
    (steps, tolerance, margin, observed, length), (data, counted) = limits, stretch
    params = as_params(space.held, start)
    vector = jnp.where(margin > 0, space.unconstrain(params, margin), start)
    scales = jnp.where(free, optimiser.rough_information(space, params, observed, length, None) ** -0.5, 0.0)

    def surface(vector: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        terms, pull_back = jax.vjp(lambda u: triple_terms(space.constrain(u), data, counted, FITTING_RULE), vector)
        [gradient] = pull_back(jnp.ones_like(terms))
        return terms.sum(), gradient, (terms, gradient)

    end, last = optimiser.maximise(surface, vector, scales, steps, tolerance, (jnp.zeros(TRIPLES), vector))
    return jnp.concatenate([jnp.stack(end[1:]), flat(space.constrain(end.vector))]), *last


def triples(data: Data) -> Stretches:
    """Stretches of the series, each with which of its triples count."""
    counted = np.pad(counted_triples(data), (0, TRIPLES))
    return [(data.rows(i, i + TRIPLES + 2), counted[i : i + TRIPLES]) for i in range(0, len(data.x) - 2, TRIPLES)]


def evaluate(space: Parametrisation, stretches: Stretches, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, Params]:
    """Each triple's term, the gradient of their sum, and the parameters. One step of `_optimise` finds them all."""
    free, limits = np.zeros(len(vector), bool), np.array([1.0, 1.0, 0.0, 1.0, 1.0])
    ends, terms, gradients = zip(*(_optimise(vector, free, limits, space, *one) for one in stretches), strict=True)
    return np.concatenate(terms), np.sum(gradients, axis=0), as_params(space.held, ends[0][3:])


def optimise(
    space: Parametrisation, stretch: tuple[Data, np.ndarray], start: Params, free: np.ndarray, limits: np.ndarray
) -> tuple[Params, float, bool, int]:
    """The optimum's parameters, value, convergence and steps, on a series of one stretch.

    `limits` are the most steps, the tolerance, the start's margin, the observed rows and all the rows.
    """
    end = _optimise(flat(start), free, limits, space, *stretch)[0]
    return as_params(start, end[3:].copy()), float(end[0]), bool(end[1]), int(end[2])


@Kernel
def _curvature(vector: Array, space: Parametrisation, *stretch: Any) -> tuple[Array, Array, Array]:
    def height(values: Array) -> tuple[Array, Array]:
        terms = triple_terms(as_params(space.held, values), *stretch)
        return terms.sum(), terms

    values, along = jax.linearize(lambda u: quantities(space.constrain(u)), vector)
    slope, directions = jax.grad(height, has_aux=True), np.eye(len(vector))
    bent = jax.lax.map(lambda direction: jax.jvp(slope, (values[: len(vector)],), (direction,))[1], directions)
    return *bent, jax.vmap(along)(directions)


def curvature(space: Parametrisation, stretches: Stretches, vector: np.ndarray) -> tuple[np.ndarray, ...]:
    """The exact Hessian and scores in the flat parameters, and the (coordinates, quantities) Jacobian."""
    hessians, scores, jacobians = zip(*(_curvature(vector, space, *one) for one in stretches), strict=True)
    return np.sum(hessians, axis=0), np.hstack(scores), jacobians[0]
