"""An unconstrained vector for the parameters, in the data's own units, so that scale does not matter."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, Values, is_traced, namespace
from tass_jax._model.clocks.base import SHORTEST_CYCLE
from tass_jax._model.drivers import driver_count
from tass_jax._model.fields import Field, Frame, Units
from tass_jax._model.params import Params, as_params, declared, in_use, owners
from tass_jax._model.series import Data
from tass_jax._model.units import CYCLES_AHEAD, units_of, unpacked, with_cycles
from tass_jax._model.validation import as_data, check_params

AT_THE_EDGE = 1e-9  # a margin that moves a value on the edge of its range by no more than rounding does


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

    def frame(self, coordinates: Values, held: Values, units: Array, known: Values | None = None) -> Frame:
        """The frame in which each field's value is worked out when first asked for, unless it is `known`."""
        values, fields = Values(known or {}), {field.name: field for field in self.fields}

        def value(name: str) -> Array:
            if name in fields and name not in values:
                free, fixed = fields[name].range.forward(coordinates[name], frame), held[name]
                values[name] = namespace(free, fixed).where(fixed == fixed, fixed, free)
            return values.get(name)

        frame = Frame(unpacked(units), held, coordinates, value)
        return frame

    def constrain(self, coordinates: Array, held: Array, units: Array) -> Values:
        frame = self.frame(self.split(coordinates), self.split(held), units)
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
        index = np.concatenate([np.zeros(0, int), *(index for _, index in own.values())])
        parts.append((Part(component, tuple((name, shape) for name, (shape, _) in own.items())), index))
    return tuple(parts)


def parts_of(params: Params) -> tuple[tuple[Part, np.ndarray], ...]:
    """Each channel's part, the clock's and the labels', with its positions in the whole vector."""
    return _parts(params.families, params.clock, tuple((name, value.shape) for name, value in in_use(params).items()))


def _joined(pieces: list[Array]) -> Array:
    xp = namespace(*pieces)
    return np.concatenate(pieces, None) if xp is np else xp.concatenate([xp.ravel(piece) for piece in pieces])


def flat(params: Params) -> Array:
    return _joined(list(in_use(params).values()))


class Parametrisation(NamedTuple):
    """A smooth map between `Params` and a vector of real numbers. Build one with `parametrisation`.

    The vector holds a, phi (as partial autocorrelations), sigma, r (as shares of the arc left),
    alpha and the cycle length, then nu, trend and exog where they are used, then any other fields by name.
    """

    held: Params  # values that stay fixed, and NaN for the rest
    units: tuple[Array, ...]  # a packed row for each part

    def constrain(self, vector: Array) -> Params:
        """The parameters for any vector."""
        return constrained(self, jnp.asarray(vector, float))

    def unconstrain(self, params: Params, margin: float | None = None) -> Array:
        """The vector for these parameters. If no vector gives their model, they are refused, or under jit give NaN.

        With a `margin`, values outside their ranges come that far inside instead.
        """
        if margin is not None:
            return by_field(self, params, lambda field, value, frame: field.range.inverse(value, frame, margin))
        vector = self.unconstrain(params, AT_THE_EDGE)
        wanted, nearest = _bounded_terms(params), _bounded_terms(constrained(self, vector))
        xp, rounding = namespace(vector), 10 * np.finfo(vector.dtype).eps ** 0.5
        for name, (value, slack) in wanted.items():
            reached = xp.isclose(nearest[name][0], value, rounding, slack).all()
            if is_traced(reached):
                vector = vector * jnp.where(reached, 1.0, jnp.nan)
            elif not reached:
                raise TassError(
                    f"No vector gives {name} = {value}: the nearest gives {nearest[name][0]}. Build the "
                    "parametrisation from these parameters, or pass margin= to take the nearest."
                )
        return vector


def _bounded_terms(params: Params) -> dict[str, tuple[Array, float]]:
    """What settles a model and has a limited range, each with the distance from 0 that counts as 0.

    Many values of r, beta, alpha and the regularities give the same model, so their products stand for them.
    """
    terms = {}
    for name, value in in_use(params).items():
        limits = declared(params)[name].range
        if name not in ("r", "beta", "regularity") and (limits.limit or limits.low == 0):
            terms[name] = value, 1e-6 * (limits.high < np.inf or limits.low < 0)
    return terms | {"alpha": (params.alpha * params.more.get("regularity", 1), 0), "durations": (params.durations, 0)}


def _frames(space: Parametrisation, entries: Mapping[str, Array], known: bool) -> Iterator[tuple[str, Field, Frame]]:
    """Each field under its full name, with its frame. The entries are coordinates, or the values if `known`."""
    like, held = space.held, in_use(space.held)
    for (_, end), (part, _), units in zip(owners(like.families, like.clock), parts_of(like), space.units, strict=True):
        own, fixed = (Values({name: table[name + end] for name, _ in part.shapes}) for table in (entries, held))
        frame = part.frame(own, fixed, units, own if known else None)
        yield from ((field.name + end, field, frame) for field in part.fields)


def constrained(space: Parametrisation, vector: Array) -> Params:
    """`space.constrain`, which keeps a host vector on the host."""
    coordinates = in_use(as_params(space.held, vector))
    values = {name: frame.value(field.name) for name, field, frame in _frames(space, coordinates, False)}
    return jax.tree.unflatten(jax.tree.structure(space.held), [values[name] for name in coordinates])


def by_field(space: Parametrisation, params: Params, function: Callable[[Field, Array, Frame], Array]) -> Array:
    """The vector of `function(field, value, frame)` over all fields. The frame's coordinates are the values too."""
    values = in_use(params)
    pieces = {name: function(field, values[name], frame) for name, field, frame in _frames(space, values, True)}
    return _joined([pieces[name] for name in values])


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
    leaves = [np.full(v.shape, np.nan) if fields[name].estimated else v for name, v in in_use(like).items()]
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def all_held(params: Params) -> Parametrisation:
    """The parametrisation that gives these parameters for any vector."""
    covariates = 0 if params.exog is None else len(params.exog)
    inputs = [covariates] * len(params.families) + [driver_count(params), 0]
    return Parametrisation(params, tuple(np.ones(len(Units._fields) - 2 + 2 * count) for count in inputs))


def finite_cycle(params: Params) -> Array:
    """The summed mean lengths of the regimes that end."""
    lengths = params.durations
    return namespace(lengths).where(lengths < np.inf, lengths, 0.0).sum()


def scaled_to(like: Params, data: Data) -> Parametrisation:
    """`parametrisation`, for checked data. Its range of cycles always holds that of `like`."""
    cycle, units = finite_cycle(like), units_of(like.families, data)
    xp, longest = namespace(cycle, units[-2]), unpacked(units[-2]).longest_cycle
    shortest = xp.where(cycle > SHORTEST_CYCLE, SHORTEST_CYCLE, cycle / 2)
    return Parametrisation(nothing_held(like), with_cycles(units, shortest, xp.maximum(longest, CYCLES_AHEAD * cycle)))


def parametrisation(
    like: Params, x: Any, *, exog: Any = None, labels: Any = None, drivers: Any = None, id: Any = None
) -> Parametrisation:
    """The parametrisation of models shaped like `like`, scaled to the series `x` and to any drivers."""
    like = check_params(like) or like
    return scaled_to(like, as_data(like, x, exog=exog, labels=labels, drivers=drivers, id=id))
