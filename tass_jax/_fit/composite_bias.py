"""How far CTL2 is off at its own estimate.

Its first factor takes a value just after a change as settled, so its scores do not have the mean 0 under the model.
Series from the fitted model give that mean, and one Newton step turns it into a bias.
"""

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import jax
import numpy as np

from tass_jax._fit.composite_surface import TRIPLES, evaluate
from tass_jax._fit.problem import Problem
from tass_jax._inference.composite import counted_triples
from tass_jax._model.arrays import Array
from tass_jax._model.emissions.base import shift
from tass_jax._model.parametrisation import AT_THE_EDGE
from tass_jax._model.params import Params, channels_of
from tass_jax._model.simulation import simulate
from tass_jax._runtime.kernel import Kernel

_REPLICAS = 25  # of the series, which leave a noise of a fifth of a standard error
_MOST_STRETCHES = 100  # about a second's work


@Kernel
def _values(seed: Array, params: Params) -> Array:
    return simulate(jax.random.key(seed), params, TRIPLES + 2).x


@dataclass(frozen=True)
class CompositeBias:
    """It is worked out when first asked for."""

    problem: Problem
    params: Params
    response: np.ndarray  # (coordinates, quantities) how far a unit of the gradient moves the estimate

    @property
    def _stretches(self) -> int:
        return min(-(-_REPLICAS * len(self.problem.data.x) // TRIPLES), _MOST_STRETCHES)

    @property
    def noise(self) -> float:
        """The simulation's own error, in standard errors of the estimate."""
        return float(np.sqrt(len(self.problem.data.x) / (self._stretches * TRIPLES)))

    @cached_property
    def of_quantities(self) -> np.ndarray:
        """The estimate's mean less the truth. The simulated series have the data's own gaps and covariates."""
        data, space, plain = self.problem.data, self.problem.space, self.params.replace(trend=None, exog=None)
        counted, [(_, p)], stretches = np.r_[counted_triples(data), False, False], channels_of(self.params), []
        for seed in range(self._stretches):
            own = (seed * TRIPLES + np.arange(TRIPLES + 2)) % len(data.x)
            rows = jax.tree.map(itemgetter(own), data)
            x = (_values(seed, plain) + shift(p, rows.inputs))[:, None] + 0 * rows.x
            stretches.append((rows._replace(x=x), counted[own[:-2]]))
        gradient = evaluate(space, stretches, space.unconstrain(self.params, AT_THE_EDGE))[1]
        return gradient @ self.response * counted.sum() / sum(own.sum() for _, own in stretches)
