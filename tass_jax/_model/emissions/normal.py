"""The paper's emission: an autoregression with normal noise, or Student's t where there is a `nu`."""

from typing import Any

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, special
from tass_jax._model.emissions.autoregression import MEMORY, NOISE, predict
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Emission, Situation
from tass_jax._model.fields import Between, Field

TAILS = Field("nu", (), Between(2.05, 200.0), required=False, curvature=1 / 40)


class Normal(Emission):
    words = "normal"
    fields: tuple[Field, ...] = (LEVEL, MEMORY, NOISE, TAILS, *EFFECTS)

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        law, nu = predict(p, at), p.nu
        xp, square = namespace(law.mean), ((self.working(x) - law.mean) * law.precision) ** 2
        if nu is None:
            return -0.5 * square - 0.5 * np.log(2 * np.pi) - law.log_scale
        gammaln = special(law.mean).gammaln
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * xp.log(nu * np.pi)
        return constant - (nu + 1) / 2 * xp.log1p(square / nu) - law.log_scale

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        law = predict(p, at)
        errors = (self.working(x) - law.mean) / law.scale
        return special(errors).ndtr(errors) if p.nu is None else special().stdtr(p.nu, errors)

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        law = predict(p, at)
        return law.mean + law.scale * noise

    def residuals(self, p: Values, at: Situation, x: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, Any]:
        from scipy import stats  # slow to import

        law = predict(p, at)
        return (self.working(x) - law.mean) / law.scale, stats.norm() if p.nu is None else stats.t(p.nu)
