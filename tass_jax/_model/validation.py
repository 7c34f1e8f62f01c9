"""Checks on the arguments of the pure functions. Values are checked when they are not traced."""

from typing import Any

import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, Values, is_traced, namespace
from tass_jax._model.drivers import driver_count
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.params import Params, channels_of, concrete, declared, in_use
from tass_jax._model.routes import check_routes
from tass_jax._model.seasons import phases
from tass_jax._model.series import Data


def check_params(params: Any) -> Params | None:
    """Refuse invalid parameters. Returns them as host arrays, or None if they are traced."""
    if not isinstance(params, Params):
        raise TassError(f"Expected tass.Params, not {type(params).__name__}.")
    _check_shapes(params)
    known = concrete(params)
    for name, value in in_use(known).items() if known else ():
        fault = declared(params)[name].range.fault(value) if np.isfinite(value).all() else "be finite"
        if fault:
            raise TassError(f"{name} must {fault}, not {value.tolist()}.")
    check_routes(known or params, values=known is not None)
    driver_count(params)
    return known


def _check_shapes(params: Params) -> None:
    fields, used = declared(params), in_use(params)
    if unknown := [name for name in used if name not in fields]:
        raise TassError(f"This model has no parameter {unknown[0]}. It may have {', '.join(fields)}.")
    if missing := [name for name, field in fields.items() if field.required and name not in used]:
        raise TassError(f"The parameter {missing[0]} is missing.")
    if params.a is not None and (params.a.ndim != 1 or params.a.size == 0):
        raise TassError("a must list one level for each regime. For a batch of models, use jax.vmap.")
    for name, value in used.items():
        if value.shape != (wanted := fields[name].shape_like(value.shape, params.regimes)):
            raise TassError(f"With {params.regimes} regime(s), {name} needs the shape {wanted}, not {value.shape}.")
    if params.period is None and (seasonal := [name for name in used if name.startswith("season_")]):
        raise TassError(f"{seasonal[0]} needs the season's length in steps: give period.")


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """A whole number within its range."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise TassError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    """One of a few allowed values."""
    if not isinstance(value, str | bool | np.bool_) or value not in allowed:
        raise TassError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
    return value


def check_kinds(params: Params, x: np.ndarray) -> None:
    """Refuse (n, channels) values that their emissions cannot give."""
    for family, (_, p), column in zip(params.families, channels_of(params), x.T, strict=True):
        check_kind(family, p, column[~np.isnan(column)])


def check_kind(family: str, p: Values, x: np.ndarray) -> None:
    """Refuse observed values that this family cannot give."""
    if len(odd := x[~EMISSIONS[family].allows(p, x)]):
        raise TassError(
            f"The values do not suit family={family!r}, which needs {EMISSIONS[family].needs}: {len(odd):,} of them "
            f"do not, such as {odd[0]:g}. Correct them, mark them missing, or fit with family='auto'."
        )


def as_data(
    params: Params,
    x: Any,
    *,
    exog: Any = None,
    labels: Any = None,
    drivers: Any = None,
    id: Any = None,
    least: int = 1,
) -> Data:
    """The data for these parameters: (n,) or (n, channels) values, in which NaN marks a missing one."""
    channels = len(params.families)
    if not is_traced(x):
        try:
            x = np.zeros((len(labels), 0)) if x is None and labels is not None else np.asarray(x, float)
        except (TypeError, ValueError) as error:
            raise TassError(f"The series must hold numbers only: {error}.") from None
        if np.isinf(x).any():
            raise TassError("The series holds an infinite value. Replace it with NaN to mark it missing.")
    if not x.ndim or x.shape[1:] not in ((channels,), *[()] * (channels == 1)) or len(x) < least:
        wanted = "one dimension" if channels == 1 else f"{channels} columns"
        raise TassError(f"The series must have {wanted} and {least} or more values, not shape {x.shape}.")
    x = x.reshape(len(x), channels) * 1.0
    if not is_traced(x):
        check_kinds(params, x)
    n = len(x)
    known = as_covariates(params, exog, n), as_labels(params, labels, n), as_drivers(params, drivers, n)
    time = positions(id, n)
    return Data(x, time, phases(params, time), *known)


def positions(id: Any, length: int) -> Array:
    """(n,) each row's position in its record, from 0. A record is a run of rows with one `id`."""
    rows = np.arange(length) * 1.0
    if id is None:
        return rows
    id = id if is_traced(id) else np.asarray(id)
    if id.shape != (length,):
        raise TassError(f"id needs one entry for each of the {length} rows, not the shape {id.shape}.")
    xp = namespace(id)
    first = xp.append(True, id[1:] != id[:-1])
    if xp is np and (id != id).any():
        raise TassError("id holds a missing value. Give every row the number of its record.")
    if xp is np and len(set(id[first].tolist())) < first.sum():
        raise TassError("The rows of a record must lie together, but an id comes back. Sort them by id, then by time.")
    return rows - xp.maximum.accumulate(rows * first)


def as_labels(params: Params, labels: Any, length: int) -> Array:
    if labels is None:
        return None
    wrong = TassError(
        f"labels must be {length} regime numbers from 0 to {params.regimes - 1}, with -1 or NaN where unknown."
    )
    if not is_traced(labels):
        try:
            labels = np.nan_to_num(np.asarray(labels, float), nan=-1)
        except TypeError, ValueError:
            raise wrong from None
        if not np.isin(labels, np.arange(-1, params.regimes)).all():
            raise wrong
    if labels.shape != (length,):
        raise wrong
    return namespace(labels).nan_to_num(labels, nan=-1).astype(np.int32)


def as_covariates(params: Params, exog: Any, length: int) -> Array:
    """(n, k) the covariates that the parameters need, or None if they need none."""
    return _as_columns("exog", exog, (length, 0 if params.exog is None else params.exog.shape[-1]), "exog")


def as_drivers(params: Params, drivers: Any, length: int) -> Array:
    """(n, d) the drivers that the parameters need, or None if they need none."""
    return _as_columns("drivers", drivers, (length, driver_count(params)), "driver_speed")


def _as_columns(name: str, given: Any, wanted: tuple[int, int], effects: str) -> Array:
    if not wanted[1]:
        if given is not None:
            raise TassError(f"{name} was given, but the parameters have no effects for it (params.{effects}).")
        return None
    if given is None:
        needed = "covariates" if name == "exog" else name
        raise TassError(f"These parameters need {needed}: pass {name} with the shape {wanted}.")
    if not is_traced(given):
        try:
            given = np.asarray(given, float)
        except (TypeError, ValueError) as error:
            raise TassError(f"{name} must hold numbers only: {error}.") from None
        if not np.isfinite(given).all():
            raise TassError(f"{name} holds a missing or infinite value. Fill it in.")
    given = given[:, None] if given.ndim == 1 else given
    if given.shape != wanted:
        raise TassError(f"{name} needs the shape {wanted}, not {given.shape}.")
    return given
