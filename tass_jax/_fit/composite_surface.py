"""CTL2 and its gradient, in stretches of one length.

A gradient takes less time than the Python around it. So on a single stretch, a whole climb is one call.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._fit import optimiser
from tass_jax._fit.optimiser import Solution
from tass_jax._inference.composite import FITTING_RULE, counted_triples, triple_terms, weights_by_rule
from tass_jax._model.arrays import Array
from tass_jax._model.parametrisation import Parametrisation
from tass_jax._model.series import Data
from tass_jax._runtime.kernel import Kernel

_TRIPLES = 3072
Stretches = list[tuple[Data, np.ndarray]]


def counted_terms(vector: Array, space: Parametrisation, data: Data, counted: Array) -> Array:
    """The log density of each triple that counts, and 0 for the rest."""
    params = space.constrain(vector)
    return jnp.where(counted, triple_terms(params, data, weights_by_rule(params, FITTING_RULE)), 0.0)


@Kernel.tuned(xla_cpu_experimental_ynn_fusion_type="")  # library calls cost more than such short sums
def _optimise(start: Array, scales: Array, limits: Array, *rest: Any) -> tuple[Solution, tuple[Array, Array]]:
    """The solution, with the last point's terms and gradient. `limits` are the most steps and the tolerance."""

    def surface(vector: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        gradient, terms = jax.grad(lambda u: ((terms := counted_terms(u, *rest)).sum(), terms), has_aux=True)(vector)
        return terms.sum(), gradient, (terms, gradient)

    return optimiser.maximise(surface, start, scales, limits[0], limits[1], (jnp.zeros(_TRIPLES), start))


def triples(data: Data) -> Stretches:
    """Stretches of the series, each with which of its triples count."""
    counted = np.pad(counted_triples(data.x[:, 0]), (0, _TRIPLES))
    return [(data.rows(i, i + _TRIPLES + 2), counted[i : i + _TRIPLES]) for i in range(0, len(data.x) - 2, _TRIPLES)]


def terms_and_gradient(
    space: Parametrisation, stretches: Stretches, vector: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each triple's term, and the gradient of their sum. A climb of one step finds them, so no more is compiled."""
    found = (_optimise(vector, 0 * vector, np.ones(2), space, *stretch)[1] for stretch in stretches)
    terms, gradients = zip(*found, strict=True)
    return np.concatenate(terms), np.sum(gradients, 0)


def optimise(
    space: Parametrisation, stretches: Stretches, start: np.ndarray, scales: np.ndarray, steps: int, tolerance: float
) -> Solution:
    """`optimiser.optimise` on CTL2."""
    if len(stretches) == 1:
        solution = _optimise(start, scales, np.array([steps, tolerance]), space, *stretches[0])[0]
        return Solution(solution.vector, float(solution.value), bool(solution.converged), int(solution.steps))

    def surface(vector: np.ndarray) -> tuple[float, np.ndarray]:
        terms, gradient = terms_and_gradient(space, stretches, vector)
        return terms.sum(), gradient

    return optimiser.optimise(surface, start, scales, steps, tolerance)
