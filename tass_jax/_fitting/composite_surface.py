"""CTL2 and its gradient, in stretches of one length."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.arrays import Array
from tass_jax._core.composite import FITTING_RULE, counted_triples, triple_terms, weights_by_rule
from tass_jax._core.parametrisation import Parametrisation
from tass_jax._core.series import Data
from tass_jax._runtime.kernel import Kernel

_TRIPLES = 3072


def counted_terms(vector: Array, space: Parametrisation, data: Data, counted: Array) -> Array:
    """The log density of each triple that counts, and 0 for the rest."""
    params = space.constrain(vector)
    return jnp.where(counted, triple_terms(params, data, weights_by_rule(params, FITTING_RULE)), 0.0)


@Kernel.tuned(xla_cpu_experimental_ynn_fusion_type="")  # library calls cost more than such short sums
def _terms_and_gradient(vector: Array, *rest: Any) -> tuple[Array, Array]:
    gradient, terms = jax.grad(lambda u: ((terms := counted_terms(u, *rest)).sum(), terms), has_aux=True)(vector)
    return terms, gradient


def triples(data: Data) -> list[tuple[Data, np.ndarray]]:
    """Stretches of the series, each with which of its triples count."""
    counted = np.pad(counted_triples(data.x[:, 0]), (0, _TRIPLES))
    return [(data.rows(i, i + _TRIPLES + 2), counted[i : i + _TRIPLES]) for i in range(0, len(data.x) - 2, _TRIPLES)]


def terms_and_gradient(
    space: Parametrisation, stretches: list[tuple[Data, np.ndarray]], vector: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each triple's term, and the gradient of their sum."""
    terms, gradients = zip(*(_terms_and_gradient(vector, space, *stretch) for stretch in stretches), strict=True)
    return np.concatenate(terms), np.sum(gradients, 0)
