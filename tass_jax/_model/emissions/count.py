"""Negative binomial counts, of mean μ and variance μ + dispersion μ². A small dispersion gives Poisson's law.

With λ the mean that the level and shift give, log μ = log λ + Σ_k phi_k (log(1 + x[t-k]) - log(1 + λ)).
"""

from dataclasses import replace

import jax
import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, sigmoid, special
from tass_jax._model.emissions.autoregression import SHRUNK_MEMORY, pulled
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Emission, Situation, regime_means, weighted
from tass_jax._model.fields import REGIME, Field, Positive, Rough

_MOST = 1e15  # whole numbers are exact up to about here


def _mean(rough: Rough) -> np.ndarray:
    p = rough.p
    level = p.a if p.trend is None and p.exog is None else p.a - p.a.mean() + rough.units.centre
    return namespace(level).exp(level.clip(-7, 30))


def _dispersion_curvature(rough: Rough) -> np.ndarray:
    return rough.counts / 2 / (1 + 1 / (rough.p.dispersion * _mean(rough))) ** 2


class Count(Emission):
    words, needs, scale_words = "counts", "whole numbers of 0 or more", "the logarithm of the mean count"
    fields = (
        *weighted(
            (replace(LEVEL, shrink=10.0), *EFFECTS), lambda r: r.units.scale**2 / (1 / _mean(r) + r.p.dispersion)
        ),
        *weighted([SHRUNK_MEMORY], lambda rough: (1 + 1 / _mean(rough)) ** -2),
        Field("dispersion", (REGIME,), Positive(lambda _: 0.05), curvature=_dispersion_curvature, shrink=2.5),
    )

    def working(self, x: Array) -> Array:
        return namespace(x).log1p(x)

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        return (x >= 0) & (x == np.round(x))

    def start(self, rough: Values, x: np.ndarray, regime: np.ndarray) -> dict[str, Array]:
        m, logs = len(rough.a), regime_means(self.working(x), regime, len(rough.a), 0.5)
        if rough.trend is None and rough.exog is None:
            mean = regime_means(x, regime, m, 0.1)
            kept = 1 - rough.phi.reshape(m, -1).sum(1) ** 2
            variance, effects = regime_means((x - mean[regime]) ** 2, regime, m) * kept, 0.0
        else:  # the moments of a lognormal law, since only the logarithms have been rid of the effects
            mean = np.expm1(logs + rough.sigma**2 / 2)
            variance, effects = (1 + mean) ** 2 * np.expm1(rough.sigma**2), logs - rough.a
        dispersion = np.clip((variance - mean) / mean**2, np.minimum(0.05 / mean, 0.1), 10)
        return super().start(rough, x, regime) | {"a": np.log(mean) - effects, "dispersion": dispersion}

    def _law(self, p: Values, at: Situation) -> tuple[Array, Array]:
        """The size 1 / dispersion, and log(μ / size)."""
        xp, size = namespace(p.a, at.shift), 1 / (p.dispersion * at.spread**2)
        usual = xp.logaddexp(0, at.level + at.shift) - at.shift
        return size, pulled(p, at, [lag - usual for lag in at.lags]) - xp.log(size)

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        size, odds = self._law(p, at)
        xp = namespace(odds)
        ways = -xp.log(x + size) - special(odds).betaln(size, x + 1)
        return ways - size * xp.logaddexp(0, odds) - x * xp.logaddexp(0, -odds)

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        size, odds = self._law(p, at)
        xp = namespace(odds)
        return (x >= 0) * special(odds).betainc(size, xp.floor(xp.maximum(x, 0)) + 1, sigmoid(-odds))

    def atom(self, p: Values, at: Situation, x: Array) -> Array:
        return namespace(p.a, x).exp(self.log_density(p, at, x))

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        """Poisson draws of a gamma mean. Inverting the law would be slow, so the scores only seed them."""
        size, odds = self._law(p, at)
        xp, shape = namespace(odds, noise), np.broadcast_shapes(odds.shape, np.shape(noise))
        if xp is np:
            rng = np.random.default_rng(np.ravel(noise)[:4].astype(float).view(np.uint64))
            return rng.poisson(np.minimum(rng.gamma(size, np.exp(odds), shape), _MOST)) * 1.0
        bits = jax.lax.bitcast_convert_type(xp.ravel(noise)[0].astype(np.float32), np.uint32)
        first, second = jax.random.split(jax.random.key(bits))
        mean = xp.exp(jax.random.loggamma(first, size, shape) + odds)
        # JAX draws in single precision, which spoils the law of large counts. Those are as good as normal.
        large = xp.round(mean + xp.sqrt(mean) * noise + (noise**2 - 1) / 6)
        return xp.where(mean < 1e4, jax.random.poisson(second, xp.minimum(mean, 1e4)), large)
