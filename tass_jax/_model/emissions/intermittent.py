"""Exact zeros beside positive amounts, such as rain, or the power of a machine that is often off.

Each regime has its chance of a zero, whose log odds rise by `zero_memory` after a zero. The amounts are those of
`cuberoot`, and remember the last values back to a zero. Trend, covariates, season and shape move the amounts.
"""

from dataclasses import replace

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, sigmoid, special
from tass_jax._model.emissions.autoregression import SHRUNK_MEMORY, SHRUNK_NOISE, of_order
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Level, Situation, regime_means, weighted
from tass_jax._model.emissions.cuberoot import CubeRoot
from tass_jax._model.fields import REGIME, Field, Frame, Range, Rough

_ZERO = -1e30  # how a zero is remembered


class _Chance(Range):
    low, high = 0.0, 1.0

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return sigmoid(namespace(coordinate).clip(coordinate, -15, 15))

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return namespace(value).log(value / (1 - value))


class _Amount(Level):
    """Coordinate 0 is an amount of 0, so that a regime of zeros alone has the lowest level."""

    def _origin(self, frame: Frame) -> Array:
        return super()._origin(frame) - frame.units.centre


def _mixed(rough: Rough) -> np.ndarray:
    return rough.counts * rough.p.zero_chance * (1 - rough.p.zero_chance)


class Intermittent(CubeRoot):
    words, needs = "exact zeros beside positive amounts", "values of 0 or more"
    scale_words = "the cube root of the amounts"
    fields = (
        *weighted(
            (replace(LEVEL, range=_Amount(), shrink=3.0), SHRUNK_MEMORY, SHRUNK_NOISE, *EFFECTS),
            lambda rough: 1 - rough.p.zero_chance,
        ),
        Field("zero_chance", (REGIME,), _Chance(), curvature=_mixed, shrink=3.0),
        Field("zero_memory", (), Range(), curvature=lambda rough: _mixed(rough).sum() / 5, shrink=1.5),
    )

    def remembered(self, p: Values, x: Array, shift: Array) -> Array:
        return namespace(x, shift).where(x == 0, _ZERO, self.working(x) - shift)

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        return x >= 0

    def start(self, rough: Values, x: np.ndarray, regime: np.ndarray) -> dict[str, Array]:
        m, roots = len(rough.a), np.where(x > 0, self.working(x), np.nan)
        level = regime_means(roots, regime, m)
        errors = roots - level[regime]
        variance = regime_means(errors**2, regime, m, 2.0) + (1e-3 * level) ** 2 + 1e-300
        phi = np.clip(regime_means(errors * np.roll(errors, 1), regime, m, 2.0) / variance, -0.9, 0.95)
        zeros = regime_means(np.where(np.isnan(x), np.nan, x == 0), regime, m, 1.0)
        order = 1 if rough.phi.ndim == 1 else rough.phi.shape[1]
        return (
            super().start(rough, x, regime)
            | {name: 0 * rough[name] for name in ("trend", "exog") if name in rough}
            | {"a": level, "phi": of_order(phi, order), "sigma": np.sqrt(variance * (1 - phi**2 * (order > 0)))}
            | {"zero_chance": np.clip(zeros, 1e-4, 1 - 1e-4), "zero_memory": 0.0}
        )

    def _parts(self, p: Values, at: Situation) -> tuple[Array, Situation]:
        """The log odds of a zero, and the situation of an amount."""
        xp, amounts = namespace(p.a, *at.lags), [lag > _ZERO / 2 for lag in at.lags]
        surprise = xp.where(at.present[0], 1.0 - amounts[0] - p.zero_chance, 0.0)
        odds = xp.log(p.zero_chance) - xp.log1p(-p.zero_chance) + p.zero_memory * surprise
        return odds, at._replace(
            lags=[xp.where(amount, lag, 0.0) for amount, lag in zip(amounts, at.lags, strict=True)],
            present=[amount & seen for amount, seen in zip(amounts, at.present, strict=True)],
        )

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        odds, at = self._parts(p, at)
        xp = namespace(odds, x)
        return xp.where(x > 0, super().log_density(p, at, xp.where(x > 0, x, 1.0)), odds) - xp.logaddexp(0, odds)

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        odds, at = self._parts(p, at)
        return (x >= 0) * (sigmoid(odds) + sigmoid(-odds) * super().cdf(p, at, x))

    def atom(self, p: Values, at: Situation, x: Array) -> Array:
        return (x == 0) * sigmoid(self._parts(p, at)[0])

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        odds, at = self._parts(p, at)
        xp, chance = namespace(odds, noise), special(noise).ndtr(-noise) / sigmoid(-odds)
        return xp.where(chance < 1, self.exceeded_with(p, at, xp.minimum(chance, 1)), 0.0)
