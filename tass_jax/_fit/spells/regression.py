"""The values of one channel: a regression on the regime, the place in the spell, the effects and the past.

It serves any emission, by differences of its density row by row. The coordinates are those that its fields declare.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._fit.spells.shrinkage import Prior
from tass_jax._model.arrays import Values, harmonics, special
from tass_jax._model.emissions.autoregression import OneStep, predict
from tass_jax._model.emissions.base import ARCS, SHAPE_TERMS, Emission, Situation, memory_of
from tass_jax._model.emissions.lognormal import Lognormal
from tass_jax._model.emissions.normal import Normal
from tass_jax._model.fields import Frame, Units
from tass_jax._model.series import Data

EFFECTS, SHAPES = ("trend", "exog", "season_level"), ("shape_level", "shape_spread")
_CHUNK = 2048  # rows at a time, which then stay in the cache
_NUDGE = 1e-5  # for one-sided differences of a density, which are then good to about five digits
_WAVES = np.cos(np.pi * (np.arange(ARCS) + 0.5) / ARCS * np.arange(1, SHAPE_TERMS + 1)[:, None])
_ANCHORS = {"a": 10.0, "phi": 2.5, "sigma": 3.0, "nu": 3.0}  # weak priors about the start, for what is barely seen


class Places(NamedTuple):
    """Where the clock is at each row."""

    regime: np.ndarray  # -1 for a row that is not to be used
    arc: np.ndarray  # of the regime, or -1 where the place has no meaning

    @classmethod
    def unknown(cls, regime: np.ndarray) -> Self:
        """Rows whose regime alone is known."""
        return cls(regime, np.full(len(regime), -1))


class _Chunk(NamedTuple):
    """Rows of one regime."""

    regime: int
    back: np.ndarray  # (1 + lags, rows) the rows, and those before them
    present: list[np.ndarray]
    waves: np.ndarray  # (terms, rows) of the shape


class Coordinates:
    """The vector of a channel whose fields are shaped like `like`."""

    def __init__(self, emission: Emission, like: Values, units: Units) -> None:
        self.emission, self.like, self.units = emission, like, units
        self.fields = {f.name: f for f in emission.fields if f.name in like and f.estimated}
        self.frame = Frame(units, Values(), Values(), Values().get)
        ends = np.cumsum([np.size(like[name]) for name in self.fields])
        self.index = {
            name: np.arange(end - np.size(like[name]), end).reshape(np.shape(like[name]))
            for name, end in zip(self.fields, ends, strict=True)
        }
        self.size = int(ends[-1])

    def slots(self, *names: str) -> np.ndarray:
        """Where these fields lie in the vector."""
        return np.concatenate([np.zeros(0, int), *(self.index[name].ravel() for name in names if name in self.index)])

    def _offset(self, p: Values) -> float:
        trend = 0.0 if p.trend is None else p.trend * self.units.length / 2
        return trend + (0.0 if p.exog is None else p.exog @ self.units.input_mean)

    def _value(self, name: str, coordinate: np.ndarray) -> np.ndarray:
        return self.fields[name].range.forward(coordinate, self.frame)

    def values(self, vector: np.ndarray) -> Values:
        """The channel's fields."""
        p = Values(self.like | {name: self._value(name, vector[index]) for name, index in self.index.items()})
        return Values(p | {"a": p.a - self._offset(p)})

    def vector(self, p: Values, margin: float = 1e-3) -> np.ndarray:
        """The inverse of `values`."""
        p = Values(p | {"a": p.a + self._offset(p)})
        return np.concatenate(
            [f.range.inverse(np.asarray(p[n]), self.frame, margin) for n, f in self.fields.items()], None
        )

    def prior(self, start: Values) -> Prior:
        """The priors that the fields declare, and where they have none a weak one about `start`."""
        centre, widths = self.vector(Values(self.like | start)), np.full(self.size, 100.0)
        for name, field in self.fields.items():
            if np.isfinite(field.shrink).all():
                centre[self.index[name]], widths[self.index[name]] = 0.0, field.shrink
            elif name in _ANCHORS:
                widths[self.index[name]] = _ANCHORS[name]
        return Prior(centre, np.diag(widths**-2.0))


class ValueRegression(Coordinates):
    """The likelihood of a channel, as a function of its coordinates."""

    def __init__(self, emission: Emission, like: Values, units: Units, x: np.ndarray, data: Data, at: Places) -> None:
        super().__init__(emission, like, units)
        seen = ~np.isnan(x)
        self.x = np.where(seen, x, x[seen].max() if seen.any() else 1.0)
        self.effects, self.chunks, lags = self._effects(data), [], np.arange(memory_of(like) + 1)[:, None]
        for j in range(len(like.a)):
            rows = np.flatnonzero(seen & (at.regime == j))
            for part in np.array_split(rows, len(rows) // _CHUNK + 1) if len(rows) else ():
                back, arc = np.maximum(part - lags, 0), at.arc[part]
                waves = _WAVES[:, arc] * (arc >= 0) if like.keys() & SHAPES else _WAVES[:, :0]
                self.chunks.append(_Chunk(j, back, list((seen[back] & (data.time[part] >= lags))[1:]), waves))
        # The cases that a density is asked for: the point itself, each of these entries nudged, then the situation.
        self.entries = [
            (name, entry)
            for name, field in self.fields.items()
            if name not in ("a", *EFFECTS, *SHAPES)
            for entry in np.ndindex(self.index[name].shape[field.per_regime :])
        ]
        moved = ["level", *["spread"] * ("shape_spread" in like), *range(len(lags) * bool(len(self.effects)))]
        self.cases = [None, *self.entries, *moved]

    def _effects(self, data: Data) -> np.ndarray:
        """(terms, n) what a unit of each effect's coordinate adds to the level. Trend and covariates are centred."""
        p, units, columns = self.like, self.units, [np.zeros((0, len(self.x)))]
        time = data.time if data.offset is None else data.time + data.offset
        columns += [] if p.trend is None else [time[None] / units.length - 0.5]
        columns += [] if p.exog is None else [((data.exog - units.input_mean) / units.input_scale).T]
        columns += [] if p.season_level is None else [harmonics(data.phase, len(p.season_level)).T]
        return np.vstack(columns) * units.scale

    def _nudge(self, case: Any) -> np.ndarray:
        return _NUDGE * np.array([[own == case] for own in self.cases])

    def _scalars(self, vector: np.ndarray) -> Values:
        """The fields that a density reads itself, as (regimes, cases, 1, ...) arrays."""
        p, size = Values(), (len(self.like.a), len(self.cases))
        for name in dict(self.entries):
            shape = self.index[name].shape[self.fields[name].per_regime :]
            moves = np.hstack([self._nudge((name, entry)) for entry in np.ndindex(shape)]).reshape(-1, *shape)
            coordinate = np.broadcast_to(vector[self.index[name]], (size[0], *shape))[:, None] + moves
            p[name] = self._value(name, coordinate.reshape(-1, *shape)).reshape(*size, 1, *shape)
        if self.like.phi is not None and "phi" not in p:
            p["phi"] = np.zeros((*size, 1, 0))
        return Values(p | {"a": np.zeros((*size, 1))})

    def _situation(self, chunk: _Chunk, vector: np.ndarray, shift: np.ndarray) -> Situation:
        own = {name: vector[self.index[name][chunk.regime]] for name in ("a", *SHAPES) if name in self.index}
        level = self._value("a", own["a"] + self._nudge("level"))
        if "shape_level" in own:
            level = level + self.units.scale * own["shape_level"] @ chunk.waves
        spread = 1.0
        if "shape_spread" in own:
            spread = np.exp(own["shape_spread"] @ chunk.waves) * np.exp(self._nudge("spread"))
        shifts = [
            shift[rows] + self.units.scale * self._nudge(k) if len(self.effects) else np.zeros(1)
            for k, rows in enumerate(chunk.back)
        ]
        lags = [
            self.emission.remembered(self.like, self.x[rows], s)
            for rows, s in zip(chunk.back[1:], shifts[1:], strict=True)
        ]
        return Situation(level, spread, shifts[0], lags, chunk.present)

    def _slopes(self, chunk: _Chunk, table: np.ndarray) -> np.ndarray:
        """(coordinates, rows) the derivatives of a (cases, rows) table, in the order of `_columns`."""
        slopes, count = (table[1:] - table[0]) / _NUDGE, len(self.entries) + 1
        columns, shaped = [slopes[:count]], [name for name in SHAPES if name in self.index]
        columns += [slopes[count - (name == "shape_level")] * chunk.waves for name in shaped]
        if len(self.effects):
            pairs = zip(slopes[-len(chunk.back) :], chunk.back, strict=True)
            columns.append(sum(slope / self.units.scale * self.effects.take(rows, 1) for slope, rows in pairs))
        return np.vstack(columns)

    def _columns(self, j: int) -> np.ndarray:
        own = [self.index[name][(j,) * self.fields[name].per_regime + entry] for name, entry in self.entries]
        levels = [self.index[name][j] for name in ("a", *SHAPES) if name in self.index]
        return np.concatenate([np.array(own, int), *levels, self.slots(*EFFECTS)], None)

    def _regressed(self, chunk: _Chunk, p: Values, law: OneStep, x: np.ndarray) -> tuple[float, np.ndarray, Any]:
        """Normal or Student noise, with Fisher's information."""
        shape, working = (len(self.cases), len(x)), self.emission.working(x)
        mean, precision, log_scale = (np.broadcast_to(table, shape) for table in law)
        errors = (working - mean[0]) * precision[0]
        of_mean, of_scale = self._slopes(chunk, mean) * precision[0], self._slopes(chunk, log_scale)
        squares = errors**2
        loglik = -log_scale[0].sum() - (working.sum() if isinstance(self.emission, Lognormal) else 0)
        if p.nu is None:
            information = of_mean @ of_mean.T + 2 * of_scale @ of_scale.T
            loglik -= (squares.sum() + len(x) * np.log(2 * np.pi)) / 2
            return loglik, of_mean @ errors + of_scale @ (squares - 1), information
        functions, nu, tails = special(), p.nu[0, 0], self.entries.index(("nu", ()))
        weights, logs, halves = (nu + 1) / (nu + squares), np.log1p(squares / nu).sum(), np.array([nu + 1, nu]) / 2
        loglik -= len(x) * (np.diff(functions.gammaln(halves))[0] + np.log(nu * np.pi) / 2) + halves[0] * logs
        gradient = of_mean @ (weights * errors) + of_scale @ (weights * squares - 1)
        information = ((nu + 1) * of_mean @ of_mean.T + 2 * nu * of_scale @ of_scale.T) / (nu + 3)
        of_nu = (p.nu[1 + tails, 0] - nu) / _NUDGE
        gradient[tails] = (
            of_nu * (weights @ squares / nu - logs - len(x) * (np.diff(functions.psi(halves))[0] + 1 / nu)) / 2
        )
        information[tails] = information[:, tails] = -2 * of_nu * of_scale.sum(1) / (nu + 1) / (nu + 3)
        bend = np.diff(functions.zeta(2, halves))[0] / 4 - (nu + 5) / (2 * nu * (nu + 1) * (nu + 3))
        information[tails, tails] = len(x) * bend * of_nu**2
        return loglik, gradient, information

    def __call__(self, vector: np.ndarray, curved: bool = True) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient, and the information, which for most kinds is that of the rows' scores."""
        scalars, shift = self._scalars(vector), vector[self.slots(*EFFECTS)] @ self.effects
        loglik, gradient, information = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for chunk in self.chunks:
            p = Values(self.like | {name: value[chunk.regime] for name, value in scalars.items()})
            at, x = self._situation(chunk, vector, shift), self.x[chunk.back[0]]
            if self.is_regression:
                value, slope, bend = self._regressed(chunk, p, predict(p, at), x)
            else:
                table = np.broadcast_to(self.emission.log_density(p, at, x), (len(self.cases), len(x)))
                scores = self._slopes(chunk, table)
                value, slope, bend = table[0].sum(), scores.sum(1), scores @ scores.T
            index = self._columns(chunk.regime)
            loglik, gradient[index] = loglik + value, gradient[index] + slope
            information[index[:, None], index] += bend
        weight = 1.0 if self.like.weight is None else self.like.weight
        return float(weight * loglik), weight * gradient, weight * information

    @property
    def is_regression(self) -> bool:
        return type(self.emission) in (Normal, Lognormal)

    def errors(self, vector: np.ndarray) -> np.ndarray:
        """The standardised innovations of a regression, regime by regime."""
        scalars, shift, parts = self._scalars(vector), vector[self.slots(*EFFECTS)] @ self.effects, [np.zeros(0)]
        for chunk in self.chunks:
            p = Values({name: value[chunk.regime] for name, value in scalars.items()})
            law = predict(p, self._situation(chunk, vector, shift))
            parts.append(((self.emission.working(self.x[chunk.back[0]]) - law.mean) / law.scale)[0])
        return np.concatenate(parts)
