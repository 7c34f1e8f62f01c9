"""Values that are read only between two limits. One at a limit, or beyond it, means "this or further out".

The memory is of the reading, so of the limit itself where a value was censored.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, special
from tass_jax._model.emissions.autoregression import SHRUNK_MEMORY, SHRUNK_NOISE, predict
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Emission, Situation, regime_means, weighted
from tass_jax._model.emissions.lognormal import Lognormal
from tass_jax._model.emissions.normal import Normal
from tass_jax._model.fields import Field, Range, Rough

_NAMES = ("lower_limit", "upper_limit")


def piled_up(x: np.ndarray) -> tuple[float | None, float | None]:
    """The lowest and the highest of these observed values, each if it is far more common than its neighbours."""
    values, counts = np.unique(x, return_counts=True)
    low, high = (
        float(values[end]) if len(values) > 2 and counts[end] >= max(5, 0.02 * len(x), 2 * counts[near].max()) else None
        for end, near in ((0, slice(1, min(4, len(values) - 1))), (-1, slice(max(len(values) - 4, 1), -1)))
    )
    return low, high


def limits_of(p: Values) -> tuple[Array, Array]:
    return -np.inf if p.lower_limit is None else p.lower_limit, np.inf if p.upper_limit is None else p.upper_limit


def _fields(plain: Emission) -> tuple[Field, ...]:
    def readable(rough: Rough) -> np.ndarray:
        p = rough.p
        low, high = (special(p.a).ndtr((plain.working(end) - p.a) / p.sigma) for end in limits_of(p))
        return (high - low + 1e-3) ** 0.5 if p.trend is None and p.exog is None else np.ones(1)

    return (
        *weighted((replace(LEVEL, shrink=4.0), SHRUNK_MEMORY, SHRUNK_NOISE, *EFFECTS), readable),
        *(Field(name, (), Range(), required=False, estimated=False) for name in _NAMES),
    )


class Censored(Emission):
    words = "censored at a limit"
    plain: Emission = Normal()  # the law without limits
    fields = _fields(plain)

    def working(self, x: Array) -> Array:
        return self.plain.working(x)

    def remembered(self, p: Values, x: Array, shift: Array) -> Array:
        return self.working(namespace(x, p.a).clip(x, *limits_of(p))) - shift

    def constants(self, x: np.ndarray, limits: Any) -> Values:
        ends = zip(_NAMES, limits or piled_up(x), strict=True)
        return Values({name: end for name, end in ends if end is not None})

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        return self.plain.allows(p, np.clip(x, *limits_of(p)))

    def start(self, rough: Values, x: np.ndarray, regime: np.ndarray) -> dict[str, Array]:
        """Undo what clipping does to the mean and the spread of a normal law, given the shares at the limits."""
        start, functions = super().start(rough, x, regime), special()
        low, high = limits_of(Values(start))
        shares = [regime_means(np.where(np.isnan(x), np.nan, at), regime, len(rough.a)) for at in (x <= low, x >= high)]
        below, above = np.maximum(shares, 1e-9) / np.maximum(np.sum(shares, 0) / 0.98, 1)
        lo, hi = functions.ndtri(below), -functions.ndtri(above)
        at_lo, at_hi = np.exp(-0.5 * np.array([lo, hi]) ** 2) / np.sqrt(2 * np.pi)
        mean = lo * below + hi * above + at_lo - at_hi
        square = lo**2 * below + hi**2 * above + 1 - below - above + lo * at_lo - hi * at_hi
        sigma = rough.sigma / np.sqrt(np.maximum(square - mean**2, 0.01))
        return start | {"a": rough.a - sigma * mean, "sigma": sigma}

    def _ends(self, p: Values, at: Situation, x: Array) -> list[tuple[Array, Array]]:
        """For each limit, which values are censored by it, and the log of that chance."""
        law = predict(p, at)
        return [
            (side * (x - end) >= 0, special(law.mean).log_ndtr(side * (law.mean - self.working(end)) / law.scale))
            for end, side in ((p.lower_limit, -1), (p.upper_limit, 1))
            if end is not None
        ]

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        xp = namespace(p.a, x)
        density = self.plain.log_density(p, at, xp.clip(x, *limits_of(p)))
        for censored, chance in self._ends(p, at, x):
            density = xp.where(censored, chance, density)
        return density

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        low, high = limits_of(p)
        return namespace(p.a, x).where(x >= high, 1.0, (x >= low) * self.plain.cdf(p, at, x))

    def atom(self, p: Values, at: Situation, x: Array) -> Array:
        return sum(censored * namespace(chance).exp(chance) for censored, chance in self._ends(p, at, x))

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        return namespace(p.a, noise).clip(self.plain.sample(p, at, noise), *limits_of(p))

    def residuals(self, p: Values, at: Situation, x: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, Any]:
        return super().residuals(p, at, np.clip(x, *limits_of(p)), uniform)


class CensoredLognormal(Censored):
    words, needs, scale_words = "lognormal and censored at a limit", Lognormal.needs, Lognormal.scale_words
    plain = Lognormal()
    fields = _fields(plain)
