"""The parameters of a TASS model, as a pytree."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError

# A JAX array, a NumPy array or a tracer.
Array = Any

FIELDS = ("a", "phi", "sigma", "r", "alpha", "beta", "nu", "trend", "exog")
_VECTORS = ("a", "phi", "sigma", "r", "exog")


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False)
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

    def __post_init__(self) -> None:
        for name in FIELDS:
            object.__setattr__(self, name, _as_floats(name, getattr(self, name)))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Array]], None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in FIELDS], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> "Params":
        # JAX passes placeholders as leaves, so nothing may be converted here.
        params = object.__new__(cls)
        params.__dict__.update(zip(FIELDS, leaves, strict=True))
        return params

    def replace(self, **changes: Any) -> "Params":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The fields in use, as plain lists and numbers. `Params(**d)` reverses it."""
        return {name: np.asarray(v).tolist() for name in FIELDS if (v := getattr(self, name)) is not None}

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return self.a.shape[-1]

    @property
    def ar_order(self) -> int:
        """How many past values each regime remembers."""
        return 1 if self.phi.ndim == self.a.ndim else self.phi.shape[-1]

    @property
    def cycle(self) -> Array:
        """The mean length of a whole cycle, in steps."""
        return self.beta / self.alpha

    @property
    def durations(self) -> Array:
        """The mean length of each regime, in steps."""
        edges = thresholds(self)
        return (edges[..., 1:] - edges[..., :-1]) * self.cycle[..., None]

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if not isinstance(value, np.ndarray):
                return repr(value)
            return np.array2string(value, precision=4, separator=", ").replace("\n", "")

        used = [name for name in FIELDS if getattr(self, name) is not None]
        return f"Params({', '.join(f'{name}={show(getattr(self, name))}' for name in used)})"


def _as_floats(name: str, value: Any) -> Array:
    if value is None:
        return None
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    try:
        array = jnp.asarray(value) * 1.0 if traced else np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TassError(f"{name} must be numbers in a regular array, not {value!r}.") from None
    return array.reshape(1) if name in _VECTORS and array.ndim == 0 else array


def namespace(array: Array) -> Any:
    """NumPy for host arrays, so that they stay float64, and jax.numpy otherwise."""
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def thresholds(params: Params) -> Array:
    """(m + 1,) all thresholds, from 0 to 1."""
    xp = namespace(params.r)
    zero = xp.zeros((*params.r.shape[:-1], 1), params.r.dtype)
    return xp.concatenate([zero, params.r, zero + 1], axis=-1)


def regime_of(params: Params, clock: Array) -> Array:
    """The regime in which each clock reading lies."""
    return (clock[..., None] >= params.r).sum(-1)


def ar_rows(params: Params) -> Array:
    """(m, p) the AR coefficients, a row for each regime."""
    return params.phi.reshape(params.regimes, params.ar_order)


def rotate(params: Params, first: int) -> Params:
    """The same model, with regime `first` labelled 0. For host arrays."""
    a, phi, sigma, widths = (
        np.roll(v, -first, axis=0) for v in (params.a, params.phi, params.sigma, np.diff(thresholds(params)))
    )
    return params.replace(a=a, phi=phi, sigma=sigma, r=np.cumsum(widths)[:-1]) if first else params


def canonical(params: Params) -> Params:
    """The rotation whose first regime has the lowest level."""
    return rotate(params, int(np.argmin(params.a)))


def concrete(params: Params) -> Params | None:
    """The parameters as host arrays, or None while jit or vmap hides their values."""
    leaves, structure = jax.tree.flatten(params)
    values = [leaf.to_concrete_value() if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves]
    if any(value is None for value in values):
        return None
    return jax.tree.unflatten(structure, [np.asarray(value, float) for value in values])
