"""Positive values whose cube root is the paper's autoregression, cut off at 0.

That is close to a gamma law (Wilson and Hilferty, 1931): less skewed than a lognormal one, with more values near 0.
"""

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, special
from tass_jax._model.emissions.autoregression import MEMORY, NOISE, predict
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Emission, Situation
from tass_jax._model.fields import Field


class CubeRoot(Emission):
    words, needs, scale_words = "positive and skewed", "values above 0", "the cube root of the values"
    fields: tuple[Field, ...] = (LEVEL, MEMORY, NOISE, *EFFECTS)

    def working(self, x: Array) -> Array:
        return namespace(x).cbrt(x)

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        return x > 0

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        law, root = predict(p, at), self.working(x)
        normal = -0.5 * ((root - law.mean) / law.scale) ** 2 - 0.5 * np.log(2 * np.pi) - law.log_scale
        return normal - special(normal).log_ndtr(law.mean / law.scale) - namespace(root).log(3 * root**2)

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        law = predict(p, at)
        xp, log_ndtr = namespace(law.mean), special(law.mean).log_ndtr
        above = log_ndtr((law.mean - xp.maximum(self.working(x), 0)) / law.scale)
        return -xp.expm1(above - log_ndtr(law.mean / law.scale))

    def exceeded_with(self, p: Values, at: Situation, chance: Array) -> Array:
        """The value that is exceeded with this chance."""
        law = predict(p, at)
        xp, functions = namespace(law.mean, chance), special(law.mean, chance)
        centre = xp.maximum(law.mean / law.scale, -10)  # further out, the chance of any positive value underflows
        return (law.scale * xp.maximum(centre - functions.ndtri(chance * functions.ndtr(centre)), 1e-6)) ** 3

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        return self.exceeded_with(p, at, special(noise).ndtr(-noise))
