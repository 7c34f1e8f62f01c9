"""Two values: 0 and 1, or any other pair, which the fields `off_value` and `on_value` then hold.

With q the chance that the level and shift give, the log odds are logit q + 4 Σ_k phi_k (on[t-k] - q). So phi is the
autocorrelation where q is near a half.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, sigmoid, special
from tass_jax._model.emissions.autoregression import SHRUNK_MEMORY, pulled
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Emission, Situation, regime_means, weighted
from tass_jax._model.fields import Field, Range, Rough


def _codes(p: Values) -> tuple[Array, Array]:
    return 0.0 if p.off_value is None else p.off_value, 1.0 if p.on_value is None else p.on_value


def _variance(rough: Rough) -> np.ndarray:
    return sigmoid(rough.p.a) * sigmoid(-rough.p.a) + 0.003


class Binary(Emission):
    words, needs, scale_words = "on or off", "just two values, such as 0 and 1", "the log odds of the higher value"
    fields = (
        *weighted([replace(LEVEL, shrink=4.0), *(f for f in EFFECTS if f.name != "shape_spread")], _variance),
        *weighted([SHRUNK_MEMORY], lambda rough: (4 * _variance(rough)) ** 2),
        *(Field(name, (), Range(), required=False, estimated=False) for name in ("off_value", "on_value")),
    )

    def working(self, x: Array) -> Array:
        """A whole series as -2 and 2, which is the logit's tangent at a half."""
        xp = namespace(x)
        return 2 * xp.sign(x - (xp.nanmin(x) + xp.nanmax(x)) / 2)

    def remembered(self, p: Values, x: Array, shift: Array) -> Array:
        return (x == _codes(p)[1]) + 0.0 * shift

    def constants(self, x: np.ndarray, limits: Any) -> Values:
        usual = not len(x) or (x.min(), x.max()) == (0, 1)
        return Values() if usual else Values(off_value=x.min(), on_value=x.max())

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        return (x == _codes(p)[0]) | (x == _codes(p)[1])

    def start(self, rough: Values, x: np.ndarray, regime: np.ndarray) -> dict[str, Array]:
        tangent = regime_means(self.working(x), regime, len(rough.a), 1.0)
        effects = 0.0 if rough.trend is None and rough.exog is None else tangent - rough.a
        return super().start(rough, x, regime) | {"a": np.log((2.001 + tangent) / (2.001 - tangent)) - effects}

    def _odds(self, p: Values, at: Situation) -> Array:
        return pulled(p, at, [4 * (lag - sigmoid(at.level + at.shift)) for lag in at.lags])

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        odds = self._odds(p, at)
        return (x == _codes(p)[1]) * odds - namespace(odds).logaddexp(0, odds)

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        odds, (off, on) = self._odds(p, at), _codes(p)
        return (x >= off) * sigmoid(-odds) + (x >= on) * sigmoid(odds)

    def atom(self, p: Values, at: Situation, x: Array) -> Array:
        return namespace(p.a, x).exp(self.log_density(p, at, x))

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        off = special(noise).ndtr(-noise) >= sigmoid(self._odds(p, at))
        return namespace(off).where(off, *_codes(p))
