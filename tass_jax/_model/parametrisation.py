"""An unconstrained vector for the parameters, in the data's own units, so that scale does not matter."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.clocks.base import SHORTEST_CYCLE
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.fields import Field, Frame, Units
from tass_jax._model.params import Params, as_params, declared, in_use, owners
from tass_jax._model.series import Data
from tass_jax._model.validation import as_data, check_params


class Part(NamedTuple):
    """The fields of one component, as a flat vector. It is all that a kernel for that component is compiled for."""

    component: Any
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def definitions(self) -> tuple[type, ...]:
        return (type(self.component),)

    @property
    def fields(self) -> list[Field]:
        return _fields(self)

    def split(self, vector: Array) -> Values:
        values, begin = Values(), 0
        for name, shape in self.shapes:
            end = begin + _size(shape)
            values[name], begin = vector[begin:end].reshape(shape), end
        return values

    def frame(self, coordinates: Array, held: Array, units: Array, known: Values | None = None) -> Frame:
        """The frame in which each field's value is worked out when first asked for, unless it is `known`."""
        values, fields = Values(known or {}), {field.name: field for field in self.fields}

        def value(name: str) -> Array:
            if name in fields and name not in values:
                free, fixed = fields[name].range.forward(frame.coordinates[name], frame), frame.held[name]
                values[name] = namespace(free, fixed).where(fixed == fixed, fixed, free)
            return values.get(name)

        frame = Frame(unpacked(units), self.split(held), self.split(coordinates), value)
        return frame

    def constrain(self, coordinates: Array, held: Array, units: Array) -> Values:
        frame = self.frame(coordinates, held, units)
        return Values({name: frame.value(name) for name, _ in self.shapes})


@cache
def _size(shape: tuple[int, ...]) -> int:
    return int(np.prod(shape))


@cache
def _fields(part: Part) -> list[Field]:
    return [field for field in part.component.fields if field.name in dict(part.shapes)]


@lru_cache(1024)
def _parts(families: tuple[str, ...], clock: str, shapes: tuple[Any, ...]) -> tuple[tuple[Part, np.ndarray], ...]:
    ends = np.cumsum([_size(shape) for _, shape in shapes])
    where = {name: (shape, np.arange(end - _size(shape), end)) for (name, shape), end in zip(shapes, ends, strict=True)}
    parts = []
    for component, end in owners(families, clock):
        own = {field.name: where[field.name + end] for field in component.fields if field.name + end in where}
        # 32 bits suit both of JAX's precisions, and it remembers a kept array's form from the first one.
        index = np.concatenate([np.zeros(0, int), *(index for _, index in own.values())]).astype(np.int32)
        parts.append((Part(component, tuple((name, shape) for name, (shape, _) in own.items())), index))
    return tuple(parts)


def parts_of(params: Params) -> tuple[tuple[Part, np.ndarray], ...]:
    """Each channel's part, the clock's and the labels', with its positions in the whole vector."""
    return _parts(params.families, params.clock, tuple((name, value.shape) for name, value in in_use(params).items()))


def flat(params: Params) -> Array:
    values = list(in_use(params).values())
    return namespace(*values).concatenate([value.ravel() for value in values])


def unpacked(units: Array) -> Units:
    covariates = (len(units) - 6) // 2
    return Units(*units[:6], units[6 : 6 + covariates], units[6 + covariates :])  # type: ignore[call-arg]


class Parametrisation(NamedTuple):
    """A smooth map between `Params` and a vector of real numbers. Build one with `parametrisation`.

    The vector holds a, phi (as partial autocorrelations), sigma, r (as shares of the arc left),
    alpha and the cycle length, then nu, trend and exog where they are used, then any other fields by name.
    """

    held: Params  # values that stay fixed, and NaN for the rest
    units: Array  # a packed row for each part

    def constrain(self, vector: Array) -> Params:
        """The parameters for any vector."""
        return constrained(self, jnp.asarray(vector, float))

    def unconstrain(self, params: Params, margin: float = 1e-9) -> Array:
        """The vector for these parameters. Values outside their range come `margin` inside it."""
        return by_field(self, params, lambda field, value, frame: field.range.inverse(value, frame, margin))


def joined(like: Params, pieces: list[Array]) -> Array:
    """Values in the order of the parts, as a vector in the order of the fields."""
    order = np.argsort(np.concatenate([index for _, index in parts_of(like)]))
    xp = namespace(*pieces)
    return (np.concatenate(pieces, None) if xp is np else xp.concatenate([xp.ravel(piece) for piece in pieces]))[order]


def constrained(space: Parametrisation, vector: Array) -> Params:
    """`space.constrain`, which keeps a host vector on the host."""
    held = flat(space.held)
    parts = zip(parts_of(space.held), space.units, strict=True)
    pieces = [v for (part, index), units in parts for v in part.constrain(vector[index], held[index], units).values()]
    return as_params(space.held, joined(space.held, pieces))


def by_field(space: Parametrisation, params: Params, function: Any) -> Array:
    """The vector of `function(field, value, frame)` over all fields."""
    values, held, pieces = flat(params), flat(space.held), []
    for (part, index), units in zip(parts_of(space.held), space.units, strict=True):
        own = part.split(values[index])
        frame = part.frame(values[index], held[index], units, own)
        pieces += [function(field, own[field.name], frame) for field in part.fields]
    return joined(space.held, pieces)


def slots(like: Params) -> dict[str, slice]:
    """Where each field lies in the vector. The cycle length lies in beta's place."""
    used = in_use(like)
    ends = np.cumsum([value.size for value in used.values()])
    return {name: slice(end - value.size, end) for (name, value), end in zip(used.items(), ends, strict=True)}


def free_coordinates(space: Parametrisation) -> np.ndarray:
    """Which entries of the vector move the parameters. For host arrays."""
    return by_field(space, space.held, lambda field, held, frame: field.range.free(held, frame))


def prior_precision(like: Params) -> np.ndarray:
    """The precision of each coordinate's normal prior about 0. The paper's parameters have none."""
    fields = declared(like)
    return np.concatenate(
        [np.broadcast_to(np.asarray(fields[name].shrink) ** -2.0, v.shape).ravel() for name, v in in_use(like).items()]
    )


def nothing_held(like: Params) -> Params:
    """NaN for all that is estimated."""
    fields = declared(like)
    leaves = [value * (np.nan if fields[name].estimated else 1) for name, value in in_use(like).items()]
    return jax.tree.unflatten(jax.tree.structure(like), [namespace(leaf).asarray(leaf) for leaf in leaves])


def all_held(params: Params) -> Parametrisation:
    """The parametrisation that gives these parameters for any vector."""
    covariates = 0 if params.exog is None else len(params.exog)
    return Parametrisation(params, np.ones((len(params.families) + 2, 6 + 2 * covariates)))


def parametrisation(
    like: Params, x: Any, *, exog: Any = None, labels: Any = None, drivers: Any = None
) -> Parametrisation:
    """The parametrisation of models shaped like `like`, scaled to the series `x`."""
    like = check_params(like) or like
    data = as_data(like, x, exog=exog, labels=labels, drivers=drivers)
    return Parametrisation(nothing_held(like), units_of(like.families, data))


def units_of(families: tuple[str, ...], data: Data) -> Array:
    """The packed units of each channel, of the clock and of the labels, on the host or under jit."""
    xp = namespace(data.x, data.exog)
    length, exog = data.time.max() + 1.0, xp.zeros((len(data.x), 0)) if data.exog is None else data.exog
    series = [EMISSIONS[family].working(x) for family, x in zip(families, data.x.T, strict=True)]
    rows = []
    for x in series:
        seen = ~xp.isnan(x)
        mean = seen @ exog / xp.maximum(seen.sum(), 1)
        spread = xp.sqrt(seen @ (exog - mean) ** 2 / xp.maximum(seen.sum(), 1))
        rows.append(xp.concatenate([xp.stack([*_sizes(x), length, SHORTEST_CYCLE, 4 * length]), mean, spread]))
    plain = xp.concatenate([xp.stack([0.0, 1.0, 0.0, length, SHORTEST_CYCLE, 4 * length]), xp.ones(2 * exog.shape[1])])
    return xp.stack([*rows, plain, plain])


def _sizes(x: Array) -> tuple[Array, Array, Array]:
    """A centre, a scale and the least noise. They are quantiles, so that an outlier does not set them."""
    xp = namespace(x)
    ordered, count = xp.sort(x), (~xp.isnan(x)).sum()
    low, centre, high = ordered[(np.array([0.02, 0.5, 0.98]) * count).astype(int)]
    whole = ordered[count - 1] - ordered[0]
    scale = xp.where(high > low, high - low, xp.where(whole > 0, whole, 1.0)) / 4
    moves, gaps = (xp.append(xp.where(v > 0, v, np.inf), np.inf) for v in (xp.abs(xp.diff(x)), xp.diff(ordered)))
    floor = 1e-3 * xp.minimum(xp.sort(moves)[xp.isfinite(moves).sum() // 2], scale)
    # Readings rounded to a step q carry a noise of q / √12.
    distinct = xp.isfinite(gaps).sum()
    rounding = xp.where((distinct > 0) & (2 * distinct < count - 1), xp.minimum(gaps.min(), scale) / np.sqrt(12), 0.0)
    return centre, scale, xp.maximum(floor, rounding)
