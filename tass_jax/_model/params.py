"""The parameters of a TASS model, as a pytree. Which ones there are is declared by its clock and emissions."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.clocks import CLOCKS
from tass_jax._model.clocks.base import Grid, durations, thresholds
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.emissions.base import ARCS
from tass_jax._model.fields import REGIME, Component, Field
from tass_jax._model.labels import Labels
from tass_jax._model.routes import is_final

FIELDS = ("a", "phi", "sigma", "r", "alpha", "beta", "nu", "trend", "exog")
_VECTORS = ("a", "phi", "sigma", "r", "exog", "driver_centre", "driver_scale")


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Params:
    """Parameters of a model with m regimes. Lists and numbers become float arrays.

    Attributes:
        a: (m,) level of each regime.
        phi: (m,) AR(1) coefficients, or (m, p) for order p.
        sigma: (m,) scale of the innovations.
        r: (m - 1,) inner thresholds of the clock, rising within (0, 1).
        alpha: shape of the clock's gamma step. The larger, the steadier.
        beta: rate of the clock's gamma step. A cycle lasts beta / alpha steps.
        nu: degrees of freedom of Student-t innovations, or None for normal ones.
        trend: rise of every level per step, from position 0, or None.
        exog: (k,) effect of each covariate on every level, or None.
        families: the kind of value in each channel.
        clock: "wrapped" for the paper's, or "renewing".
        more: every other field, such as `regularity`, `routes`, or `a_1` for the second channel's levels. Each is
            also a keyword and an attribute.
    """

    a: Array
    phi: Array
    sigma: Array
    r: Array
    alpha: Array
    beta: Array
    nu: Array = None
    trend: Array = None
    exog: Array = None
    families: tuple[str, ...] = ("normal",)
    clock: str = "wrapped"
    more: Any = None

    def __init__(
        self,
        a: Any = None,
        phi: Any = None,
        sigma: Any = None,
        r: Any = None,
        alpha: Any = None,
        beta: Any = None,
        nu: Any = None,
        trend: Any = None,
        exog: Any = None,
        *,
        families: Sequence[str] | str | None = None,
        clock: str | None = None,
        more: Mapping[str, Any] | None = None,
        **fields: Any,
    ) -> None:
        given = dict(zip(FIELDS, (a, phi, sigma, r, alpha, beta, nu, trend, exog), strict=True))
        others = {name: _as_floats(name, v) for name, v in sorted({**(more or {}), **fields}.items()) if v is not None}
        if families is None:
            families = ("normal",) * ((a is not None) + sum(f"a_{c}" in others for c in range(1, len(others) + 1)))
        if clock is None:
            has = {name: len(others.keys() & {field.name for field in kind.fields}) for name, kind in CLOCKS.items()}
            clock = max(has, key=has.__getitem__)
        families = (families,) if isinstance(families, str) else tuple(families)
        self.__dict__.update(
            {name: _as_floats(name, v) for name, v in given.items()}, families=families, clock=clock, more=others
        )

    def __getattr__(self, name: str) -> Array:
        known = self.__dict__
        if name.startswith("_") or "more" not in known or name not in (*known["more"], *declared(self)):
            raise AttributeError(f"'Params' object has no attribute {name!r}")
        return known["more"].get(name)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Array]], Any]:
        fields = {name: self.__dict__[name] for name in FIELDS} | self.more
        static = (self.families, self.clock, tuple(self.more))
        # JAX remembers an array's float32 form by its identity, so it gets a new view each time.
        leaves = [(jax.tree_util.GetAttrKey(k), v.view() if type(v) is np.ndarray else v) for k, v in fields.items()]
        return leaves, None if static == _PAPERS else static

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> Params:
        # JAX passes placeholders as leaves, so nothing may be converted here.
        params, leaves, (families, clock, names) = object.__new__(cls), list(leaves), static or _PAPERS
        more = dict(zip(names, leaves[len(FIELDS) :], strict=True))
        params.__dict__.update(zip(FIELDS, leaves, strict=False), families=families, clock=clock, more=more)
        return params

    def replace(self, **changes: Any) -> Params:
        """A copy with some fields changed. None removes a field."""
        # The paper's clock gives way to the one that a new field belongs to.
        return Params(**{**vars(self), **({"clock": None} if self.clock == "wrapped" else {}), **changes})

    def to_dict(self) -> dict[str, Any]:
        """The fields in use, as plain lists and numbers. `Params(**d)` reverses it."""
        kinds = (
            {"families": list(self.families), "clock": self.clock} if (self.families, self.clock) != _PAPERS[:2] else {}
        )
        return {name: np.asarray(value).tolist() for name, value in in_use(self).items()} | kinds

    def quantities(self) -> dict[str, Array]:
        """Every number by the name that it has in a summary, such as `a[0]`, `cycle` and `duration[1]`."""
        return dict(zip(quantity_names(self), quantities(self), strict=True))

    def rotated(self, first: int | None = None) -> Params:
        """The same model with regime `first` numbered 0. By default, the one with the lowest level, as in a fit."""
        first = (0 if self.a is None else int(np.argmin(self.a))) if first is None else first
        return renumbered(self, np.roll(np.arange(self.regimes), -first)) if first else self

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return self.r.shape[-1] + 1 if self.a is None else self.a.shape[-1]

    @property
    def ar_order(self) -> int:
        """How many past values each regime remembers."""
        return 0 if self.phi is None else 1 if self.phi.ndim == self.a.ndim else self.phi.shape[-1]

    @property
    def cycle(self) -> Array:
        """The mean length of a whole cycle, in steps."""
        return self.beta / self.alpha

    @property
    def durations(self) -> Array:
        """The mean length of each regime, in steps, at the season's mean speed and the drivers' centre.

        It is infinite for a final regime.
        """
        lengths = durations(self)
        return namespace(lengths, self.more.get("final")).where(is_final(self), np.inf, lengths)

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if not isinstance(value, np.ndarray):
                return repr(value)
            return np.array2string(value, precision=4, separator=", ").replace("\n", "")

        kinds = {
            name: getattr(self, name)
            for name, usual in zip(("families", "clock"), _PAPERS, strict=False)
            if getattr(self, name) != usual
        }
        return f"Params({', '.join(f'{name}={show(value)}' for name, value in (in_use(self) | kinds).items())})"


_PAPERS = (("normal",), "wrapped", ())


def _as_floats(name: str, value: Any) -> Array:
    if value is None:
        return None
    traced = not isinstance(value, np.ndarray | float) and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)
    )
    try:
        array = jnp.asarray(value) * 1.0 if traced else np.array(value, dtype=float)
    except TypeError, ValueError:
        raise TassError(f"{name} must be numbers in a regular array, not {value!r}.") from None
    return array.reshape(1) if name in _VECTORS and array.ndim == 0 else array


class Owner(NamedTuple):
    """A component of a model, and what it adds to its fields' names."""

    component: Any
    suffix: str = ""


def suffix(channel: int) -> str:
    return f"_{channel}" if channel else ""


@cache
def owners(families: tuple[str, ...], clock: str) -> tuple[Owner, ...]:
    """The emission of each channel, then the clock, then the labels."""
    for kind, names, table in (("family", families, EMISSIONS), ("clock", (clock,), CLOCKS)):
        if unknown := [name for name in names if name not in table]:
            raise TassError(f"{kind} must be one of {', '.join(map(repr, table))}, not {unknown[0]!r}.")
    channels = (Owner(EMISSIONS[family], suffix(channel)) for channel, family in enumerate(families))
    return (*channels, Owner(CLOCKS[clock]), Owner(Labels()))


@cache
def _declared(families: tuple[str, ...], clock: str) -> dict[str, Field]:
    return {field.name + end: field for component, end in owners(families, clock) for field in component.fields}


def declared(params: Params) -> dict[str, Field]:
    """Every field that such a model may have."""
    return _declared(params.families, params.clock)


def in_use(params: Params) -> dict[str, Array]:
    """The fields that it has, in the order of its leaves."""
    return {name: value for name in FIELDS if (value := params.__dict__[name]) is not None} | params.more


def values_of(params: Params, component: Component, end: str = "") -> Values:
    """One component's fields, by their plain names."""
    used = in_use(params)
    return Values({field.name: used[field.name + end] for field in component.fields if field.name + end in used})


def clock_of(params: Params, grid: Grid | None = None) -> tuple[Any, Values]:
    """The clock, in the form that runs on the grid, and its parameters."""
    clock = CLOCKS[params.clock]
    return clock if grid is None else clock.on(grid), values_of(params, clock)


def channels_of(params: Params) -> list[tuple[Any, Values]]:
    """Each channel's emission and parameters."""
    return [
        (emission, values_of(params, emission, end)) for emission, end in owners(params.families, params.clock)[:-2]
    ]


def arcs_of(params: Params) -> int:
    """On how many arcs of each regime the values have a law of their own."""
    return ARCS if any(name.startswith("shape_") for name in params.more) else 1


def quantities(params: Params) -> Array:
    """Every parameter, then the cycle and the durations, as one vector."""
    xp = namespace(params.alpha)
    return xp.concatenate([xp.ravel(v) for v in (*in_use(params).values(), params.cycle, params.durations)])


def quantity_names(params: Params) -> list[str]:
    """The names of `quantities`, such as `a[0]`, `phi[1,2]` and `alpha`."""
    shapes = {name: value.shape for name, value in in_use(params).items()} | {
        "cycle": (),
        "duration": (params.regimes,),
    }
    return [
        name + (f"[{','.join(map(str, index))}]" if index else "")
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def as_params(like: Params, vector: Array) -> Params:
    """The leading entries of a vector of quantities, in the shape of `like`."""
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([leaf.size for leaf in leaves])
    return jax.tree.unflatten(
        structure, [vector[end - v.size : end].reshape(v.shape) for v, end in zip(leaves, ends, strict=True)]
    )


def renumbered(params: Params, order: np.ndarray) -> Params:
    """The regimes in this order. Without `routes`, only a turn of the circle leaves the model the same."""
    fields, moved = declared(params), {}
    for name, value in in_use(params).items():
        for axis in (axis for axis, kind in enumerate(fields[name].axes) if kind == REGIME):
            value = moved[name] = np.take(value, order, axis)
    return params.replace(**moved, r=np.cumsum(np.diff(thresholds(params))[order])[:-1])


def with_alpha(params: Params, alpha: float) -> Params:
    """The same cycle, with another steadiness."""
    return params.replace(alpha=alpha, beta=alpha * params.cycle)


def concrete(params: Params) -> Params | None:
    """The parameters as host arrays, or None while jit or vmap hides their values."""
    leaves, structure = jax.tree.flatten(params)
    values = [leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves]
    if any(value is None for value in values):
        return None
    return jax.tree.unflatten(structure, [np.asarray(value, float) for value in values])
