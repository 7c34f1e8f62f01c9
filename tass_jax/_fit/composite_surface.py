"""CTL2 and its gradient, in stretches of one length.

A gradient takes less time than the Python around it. So on a single stretch, a whole optimisation is one
call, from parameters to parameters.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._fit import optimiser
from tass_jax._inference.composite import FITTING_RULE, counted_triples, triple_terms, weights_by_rule
from tass_jax._model.arrays import Array
from tass_jax._model.parametrisation import Parametrisation, flat
from tass_jax._model.params import Params, as_params
from tass_jax._model.series import Data
from tass_jax._runtime.kernel import Kernel

_TRIPLES = 3072
Stretches = list[tuple[Data, np.ndarray]]


def counted_terms(vector: Array, space: Parametrisation, data: Data, counted: Array) -> Array:
    """The log density of each triple that counts, and 0 for the rest."""
    params = space.constrain(vector)
    return jnp.where(counted, triple_terms(params, data, weights_by_rule(params, FITTING_RULE)), 0.0)


@Kernel.tuned(xla_cpu_experimental_ynn_fusion_type="")  # library calls cost more than such short sums
def _optimise(start: Array, free: Array, limits: Array, space: Parametrisation, *stretch: Any) -> tuple[Array, ...]:
    """The value, convergence, steps and flat parameters at the end, then the last point's terms and gradient.

    `start` holds flat parameters. With a margin of 0 it is the unconstrained vector.
    """
    steps, tolerance, margin, observed, length = limits
    params = as_params(space.held, start)
    vector = jnp.where(margin > 0, space.unconstrain(params, margin), start)
    scales = jnp.where(free, optimiser.rough_information(space, params, observed, length, None) ** -0.5, 0.0)

    def surface(vector: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        terms, pull_back = jax.vjp(lambda u: counted_terms(u, space, *stretch), vector)
        [gradient] = pull_back(jnp.ones_like(terms))
        return terms.sum(), gradient, (terms, gradient)

    end, last = optimiser.maximise(surface, vector, scales, steps, tolerance, (jnp.zeros(_TRIPLES), vector))
    return jnp.concatenate([jnp.stack(end[1:]), flat(space.constrain(end.vector))]), *last


def triples(data: Data) -> Stretches:
    """Stretches of the series, each with which of its triples count."""
    counted = np.pad(counted_triples(data.x[:, 0]), (0, _TRIPLES))
    return [(data.rows(i, i + _TRIPLES + 2), counted[i : i + _TRIPLES]) for i in range(0, len(data.x) - 2, _TRIPLES)]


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
