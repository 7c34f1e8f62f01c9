"""What every emission provides, and the effects that all of them share.

Effects add to a regime's level on the emission's working scale: a trend, covariates, a season, and a
shape that follows the place within the regime.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tass_jax._model.arrays import Array, Values, harmonics, namespace, special
from tass_jax._model.fields import ANY, REGIME, Component, Field, Frame, Positive, Range, Rough, Units

ARCS = 12  # a shaped regime is constant on this many equal arcs
SHAPE_TERMS, SEASON_TERMS = 4, 8  # a ramp, a hump and two finer bends; and four harmonics


class Situation(NamedTuple):
    """What a value's law depends on. Cases, such as regimes or paths, lie on the first axis and times on the second."""

    level: Array  # `a` with the shape added
    spread: Array  # the shape's factor on the noise
    shift: Array  # trend, covariates and season
    lags: list[Array]  # what is `remembered` of the values 1, 2, ... steps back; 0 if absent
    present: list[Array]  # whether each of those was seen


class Emission(Component):
    """The law of a value, given its regime and its past.

    `p` holds its parameters, arranged to broadcast with the situation. The methods serve NumPy and JAX.
    """

    words = ""  # for a summary, such as "normal"
    needs = "numbers"  # the values that it `allows`, in words
    scale_words = ""  # what `a` and `sigma` describe, unless it is the values themselves

    def working(self, x: Array) -> Array:
        """Values on the scale on which levels and effects add."""
        return x

    def remembered(self, p: Values, x: Array, shift: Array) -> Array:
        """What later values know of this one."""
        return self.working(x) - shift

    def constants(self, x: np.ndarray, limits: Any) -> Values:
        """The fields that are read off the observed values or the option `limits`, and not estimated."""
        return Values()

    def allows(self, p: Values, x: np.ndarray) -> np.ndarray:
        """Which values can be of this kind. Of `p`, only the `constants` count."""
        return np.ones(x.shape, bool)

    def start(self, rough: Values, x: np.ndarray, regime: np.ndarray) -> dict[str, Array]:
        """Starting values. `rough` has a, phi and sigma of a normal autoregression on the working scale.

        `regime` is a guess for each value, and -1 where there is none.
        """
        known = {field.name: rough[field.name] for field in self.fields if field.name in rough}
        return known | self.constants(x[~np.isnan(x)], rough.limits)

    def log_density(self, p: Values, at: Situation, x: Array) -> Array:
        """On the scale of the data. It must be smooth in the parameters, or the optimiser stalls."""
        raise NotImplementedError

    def cdf(self, p: Values, at: Situation, x: Array) -> Array:
        raise NotImplementedError

    def atom(self, p: Values, at: Situation, x: Array) -> Array:
        """The chance of exactly this value."""
        return 0.0

    def sample(self, p: Values, at: Situation, noise: Array) -> Array:
        """A value, drawn by a standard normal score, or by a Student one where there is a field `nu`."""
        raise NotImplementedError

    def residuals(self, p: Values, at: Situation, x: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, Any]:
        """Values that are independent under the model, and their law as a SciPy distribution."""
        from scipy import stats  # slow to import

        below = np.asarray(self.cdf(p, at, x) - uniform * self.atom(p, at, x))
        return special().ndtri(np.clip(below, 1e-16, 1 - 1e-16)), stats.norm()


class Level(Range):
    """A regime's level. Its coordinate is that of mid-series, so that it does not trade with the effects."""

    def _origin(self, frame: Frame) -> Array:
        trend, exog, units = frame.value("trend"), frame.value("exog"), frame.units
        return (
            units.centre
            - (0 if trend is None else trend * units.length / 2)
            - (0 if exog is None else exog @ units.input_mean)
        )

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return self._origin(frame) + frame.units.scale * coordinate

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return (value - self._origin(frame)) / frame.units.scale


def _precision(rough: Rough) -> np.ndarray:
    """(m,) how well one regime's values would pin a constant if they had no memory."""
    return rough.counts * (1.0 if rough.p.sigma is None else (rough.units.scale / rough.p.sigma) ** 2)


def _level_curvature(rough: Rough) -> np.ndarray:
    memory = 0.0 if rough.p.phi is None else rough.p.phi.reshape(len(rough.counts), -1).sum(1)
    return _precision(rough) * ((1 - memory) ** 2 + 1 / rough.durations)


def _scale(units: Units) -> Array:
    return units.scale


_FADING = 1 / np.arange(1, SHAPE_TERMS + 1)  # of the priors' widths, since finer bends are expected to be smaller
LEVEL = Field("a", (REGIME,), Level(), curvature=_level_curvature)
EFFECTS = (
    Field("trend", (), Range(lambda u: u.scale / u.length), False, lambda r: _level_curvature(r).sum() / 12),
    Field("exog", (ANY,), Range(lambda u: u.scale / u.input_scale), False, lambda r: _precision(r).sum() / 3),
    Field("season_level", (ANY,), Range(_scale), False, lambda r: _level_curvature(r).sum() / 2, shrink=1.0),
    Field("shape_level", (REGIME, SHAPE_TERMS), Range(_scale), False, lambda r: _level_curvature(r) / 2, 1.5 * _FADING),
    Field("shape_spread", (REGIME, SHAPE_TERMS), Range(), False, 0.5, 0.4 * _FADING),
    # The power to which the channel's evidence is raised.
    Field("weight", (), Positive(), False, estimated=False),
)


def weighted(fields: Iterable[Field], worth: Callable[[Rough], Array]) -> tuple[Field, ...]:
    """The same fields, where each regime's value tells `worth` times as much of them as a normal one would."""

    def one(field: Field) -> Field:
        return replace(field, curvature=lambda r: field.rough_curvature(r._replace(counts=r.counts * worth(r))))

    return tuple(map(one, fields))


def regime_means(values: np.ndarray, regime: np.ndarray, count: int, prior: float = 1e-9) -> np.ndarray:
    """The mean of each regime's observed values, shrunk to that of all by `prior` observations."""
    seen = ~np.isnan(values)
    known, overall = seen & (regime >= 0), values[seen].sum() / max(seen.sum(), 1)
    sums, sizes = (np.bincount(regime[known], weights, count) for weights in (values[known], None))
    return (sums + prior * overall) / (sizes + prior)


class Inputs(NamedTuple):
    """What is known of each time beside its values."""

    time: Array  # (n,) the position in its record
    phase: Array  # (n,) the share of the season that has passed
    exog: Array = None  # (n, k)
    offset: Array = None  # (n,) the steps from the trend's zero to the record's first row


def shift(p: Values, inputs: Inputs) -> Array:
    """(n,) what trend, covariates and season add to every regime's level."""
    total = 0.0 * inputs.time
    if p.trend is not None:
        total = total + p.trend * (inputs.time if inputs.offset is None else inputs.time + inputs.offset)
    if p.exog is not None:
        total = total + inputs.exog @ p.exog
    if p.season_level is not None:
        total = total + harmonics(inputs.phase, p.season_level.shape[-1]) @ p.season_level
    return total


def memory_of(p: Values) -> int:
    """How many past values a situation holds."""
    return 1 if p.phi is None or p.phi.ndim == p.a.ndim else max(p.phi.shape[-1], 1)


def by_case(emission: Emission, p: Values, regime: Array, owner: Array = None) -> Values:
    """The parameters of each case, as (cases, 1, ...) arrays. `owner` picks among stacked parameters."""
    cases = Values()
    for field in emission.fields:
        if (value := p.get(field.name)) is not None:
            index = (*(() if owner is None else (owner,)), *((regime,) if field.per_regime else ()))
            cases[field.name] = namespace(value, regime).asarray(value)[index][:, None] if index else value
    return cases


def situation(cases: Values, place: Array, shifts: Array, lags: list[Array], present: list[Array]) -> Situation:
    """The situation of cases that have covered the shares `place` of their regimes."""
    xp = namespace(cases.a, place)
    middle = (xp.clip(xp.floor(place * ARCS), 0, ARCS - 1) + 0.5) / ARCS
    basis = xp.cos(np.pi * middle[:, None, None] * np.arange(1, SHAPE_TERMS + 1))
    level = cases.a if cases.shape_level is None else cases.a + (cases.shape_level * basis).sum(-1)
    spread = 1.0 if cases.shape_spread is None else xp.exp((cases.shape_spread * basis).sum(-1))
    return Situation(level, spread, shifts, lags, present)


def past(emission: Emission, p: Values, x: Array, inputs: Inputs) -> tuple[Array, Array, list[Array], list[Array]]:
    """A series with a harmless value in each gap, then its shifts, lags and their presence."""
    xp, shifts = namespace(p.a, x), shift(p, inputs)
    seen = ~xp.isnan(x)
    filled = xp.where(seen, x, xp.where(seen, x, -np.inf).max())
    filled = xp.where(seen.any(), filled, 1.0)
    rest, back = emission.remembered(p, filled, shifts), range(1, memory_of(p) + 1)
    present = [xp.pad(seen, (k, 0))[:-k] & (inputs.time >= k) for k in back]
    return filled, shifts, [xp.where(present[k - 1], xp.pad(rest, (k, 0))[:-k], 0.0) for k in back], present


def log_densities(emission: Emission, p: Values, x: Array, inputs: Inputs, arcs: int = 1, recall: bool = True) -> Array:
    """(m arcs, n) the log density of each value on each arc of the clock, given its past if `recall`. 0 in a gap."""
    xp, m = namespace(p.a, x), len(p.a)
    filled, shifts, lags, present = past(emission, p, x, inputs)
    by_regime = [field.name for field in emission.fields if field.per_regime and field.name in p]
    cases = Values(p | {name: xp.repeat(p[name], arcs, axis=0)[:, None] for name in by_regime})
    place = np.tile((np.arange(arcs) + 0.5) / arcs, m)
    at = situation(cases, place, shifts, lags, present if recall else [])
    return xp.where(xp.isnan(x), 0.0, emission.log_density(cases, at, filled) * (1.0 if p.weight is None else p.weight))


def along(
    emission: Emission, p: Values, x: np.ndarray, inputs: Inputs, regime: np.ndarray, place: np.ndarray
) -> tuple[Values, Situation, np.ndarray]:
    """The parameters, situation and value of each time on one path of the clock, as (n, 1) cases."""
    filled, shifts, lags, present = past(emission, p, x, inputs)
    cases = by_case(emission, p, regime)
    at = situation(cases, place, shifts[:, None], [v[:, None] for v in lags], [v[:, None] for v in present])
    return cases, at, filled[:, None]
