"""Positive values whose logarithm is the paper's autoregression. Student's tails would leave them no mean."""

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.emissions.autoregression import MEMORY, NOISE
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Situation
from tass_jax._model.emissions.normal import Normal


class Lognormal(Normal):
    words, needs, scale_words = "lognormal", "values above 0", "the logarithm of the values"
    fields = (LEVEL, MEMORY, NOISE, *EFFECTS)

    def working(self, x: Array) -> Array:
        return namespace(x).log(namespace(x).maximum(x, 1e-300))

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        return x > 0

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        return super().log_density(p, at, x) - self.working(x)

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        logarithm = super().sample(p, at, noise)
        return namespace(logarithm).exp(logarithm)
