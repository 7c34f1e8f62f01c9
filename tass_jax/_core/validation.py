"""Checks on the arguments of the pure functions. Values are checked when they are not traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.params import FIELDS, Array, Params, ar_rows, concrete, thresholds
from tass_jax._errors import TassError


def check_params(params: Any) -> Params | None:
    """Refuse invalid parameters. Returns them as host arrays, or None if they are traced."""
    if not isinstance(params, Params):
        raise TassError(f"Expected tass.Params, not {type(params).__name__}.")
    _check_shapes(params)
    known = concrete(params)
    if known is not None:
        _check_values(known)
    return known


def _check_shapes(params: Params) -> None:
    for name in FIELDS[:6]:
        if getattr(params, name) is None:
            raise TassError(f"The parameter {name} is missing.")
    if params.a.ndim != 1 or params.a.size == 0:
        raise TassError("a must list one level for each regime. For a batch of models, use jax.vmap.")
    m = params.regimes
    shapes = {"phi": (m, *params.phi.shape[1:2]), "sigma": (m,), "r": (m - 1,)}
    for name in FIELDS[1:]:
        value = getattr(params, name)
        if value is None:
            continue
        wanted = (value.size,) if name == "exog" else shapes.get(name, ())
        if value.shape != wanted:
            raise TassError(f"With {m} regime(s), {name} needs the shape {wanted}, not {value.shape}.")


def _check_values(params: Params) -> None:
    values = params.to_dict()
    for name, value in values.items():
        if not np.isfinite(value).all():
            raise TassError(f"{name} must be finite, not {value}.")
        if name in ("sigma", "alpha", "beta", "nu") and np.min(value) <= 0:
            raise TassError(f"{name} must be above 0, not {value}.")
    if (np.diff(thresholds(params)) <= 0).any():
        raise TassError(f"The thresholds r must rise strictly between 0 and 1, not {values['r']}.")
    if not is_stationary(params):
        raise TassError(f"phi must be stationary (for AR(1), between -1 and 1), not {values['phi']}.")


def is_stationary(params: Params) -> bool:
    """Whether every regime's autoregression is stationary. For host arrays."""
    return all((np.abs(np.roots(np.r_[1, -row])) < 1).all() for row in ar_rows(params))


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """A whole number within its range."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise TassError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def as_series(x: Any, least: int = 1) -> Array:
    """A one-dimensional float array, in which NaN marks a missing value."""
    if not isinstance(x, jax.core.Tracer):
        try:
            x = np.asarray(x, float)
        except (TypeError, ValueError) as error:
            raise TassError(f"The series must hold numbers only: {error}.") from None
        if np.isinf(x).any():
            raise TassError("The series holds an infinite value. Replace it with NaN to mark it missing.")
    if x.ndim != 1 or len(x) < least:
        raise TassError(f"The series must have one dimension and {least} or more values, not shape {x.shape}.")
    return jnp.asarray(x, float)


def as_covariates(params: Params, exog: Any, length: int) -> Array:
    """(n, k) the covariates that the parameters need, or None if they need none."""
    if params.exog is None:
        if exog is not None:
            raise TassError("exog was given, but the parameters have no effects for it (params.exog).")
        return None
    wanted = (length, params.exog.shape[-1])
    if exog is None:
        raise TassError(f"These parameters need covariates: pass exog with the shape {wanted}.")
    if not isinstance(exog, jax.core.Tracer):
        exog = np.asarray(exog, float)
        if not np.isfinite(exog).all():
            raise TassError("exog holds a missing or infinite value. Fill it in.")
    exog = exog[:, None] if exog.ndim == 1 else exog
    if exog.shape != wanted:
        raise TassError(f"exog needs the shape {wanted}, not {exog.shape}.")
    return exog
