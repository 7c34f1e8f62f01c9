"""Parameters that the user holds fixed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.settings import Settings
from tass_jax._model.clocks.base import SHORTEST_CYCLE, thresholds
from tass_jax._model.parametrisation import Parametrisation, flat, nothing_held
from tass_jax._model.params import Params, as_params, declared, in_use, quantity_names
from tass_jax._model.units import unpacked

_KEY = re.compile(r"(\w+)(?:\[(\d+(?:, ?\d+)?)\])?")


def held_values(like: Params, fixed: Mapping[str, Any], strict: bool = False) -> Params:
    """The fixed values, with NaN where free. Unless `strict`, those that do not fit this candidate are left out."""
    held = {name: np.array(value) for name, value in in_use(nothing_held(like)).items()}
    for key, given in fixed.items():
        parts = _KEY.fullmatch(str(key))
        if not parts or parts[1] not in held:
            if strict:
                raise TassError(f"fixed has the unknown parameter {key!r}. This model has {', '.join(held)}.")
            continue
        target = held[parts[1]]
        try:
            target[tuple(map(int, parts[2].split(","))) if parts[2] else ...] = np.array(given, float)
        except TypeError, ValueError, IndexError:
            if strict:
                raise TassError(
                    f"fixed[{key!r}] = {given!r} does not fit {parts[1]}, of shape {target.shape}."
                ) from None
    for name, value in held.items() if strict else ():
        known, (low, high) = value[~np.isnan(value)], declared(like)[name].range.bounds(value)
        low = 2 if name == "nu" else low
        if not ((low < known) & (known < high)).all() or (name == "r" and (np.diff(known) <= 0).any()):
            raise TassError(
                f"The fixed {name} must lie between {low:g} and {high:g}"
                f"{' and rise' * (name == 'r')}, not {known.tolist()}."
            )
    return like.replace(**held)


def named_entries(like: Params, names: Iterable[str]) -> np.ndarray:
    """Which entries of the flat parameters have these names, such as "phi" or "phi[1]"."""
    entries = quantity_names(like)[: len(flat(like))]
    found = np.zeros(len(entries), bool)
    for name in names:
        key = str(name).replace(" ", "")
        own = np.array([entry == key or entry.startswith((f"{key}[", f"{key[:-1]},")) for entry in entries])
        if not own.any() and key not in in_use(like):
            raise TassError(f"fixed has the unknown parameter {name!r}. This model has {', '.join(in_use(like))}.")
        found |= own
    return found


def check_fixed(fixed: Any, settings: Settings, covariates: int) -> dict[str, Any]:
    """The option `fixed`, checked against the fields that the model is sure to have."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise TassError(f"fixed must be a dict such as {{'alpha': 0.5}}, not {fixed!r}.")
    families = settings.family if fixed else ()
    like, order = settings.init or Params(families=families), settings.ar_order
    wanted = {"nu": settings.noise == "t", "trend": settings.trend, "exog": covariates}
    for name, field in declared(like).items() if settings.init is None else ():
        if field.required or wanted.get(field.name):
            shape = (covariates,) if field.name == "exog" else (0,) if order in (1, None) else (0, order)
            like = like.replace(**{name: np.ones(field.shape_like(shape, settings.regimes or 2))})
    for key, given in fixed.items():
        name, indexed = str(key).partition("[")[0], "[" in str(key) or np.ndim(given)
        if (settings.regimes is None and (indexed or name == "r") and name != "exog") or (
            order is None and indexed and name == "phi"
        ):
            raise TassError(f"To fix {key}, give regimes and ar_order as numbers.")
        if order != 1 and name == "phi" and not indexed and given != 0:
            raise TassError("One fixed phi for every lag needs ar_order=1. Fix single entries, such as 'phi[0,1]'.")
    held, (low, high) = held_values(like, fixed, strict=True), settings.cycle or (SHORTEST_CYCLE, np.inf)
    if held.cycle < low or held.cycle > high:
        raise TassError(f"The fixed beta / alpha is the cycle, and must lie between {low:g} and {high:g} steps.")
    return {str(key): np.array(given, float) for key, given in fixed.items()}


def imposed(space: Parametrisation, params: Params) -> Params:
    """These parameters, with the fixed values and the cycle's range imposed."""
    held, units = space.held, unpacked(space.units[-2])
    merged = as_params(held, np.where(np.isnan(fixed := flat(held)), flat(params), fixed))
    if (np.diff(thresholds(merged)) <= 0).any():
        known = ~np.isnan(edges := thresholds(held))
        merged = merged.replace(r=np.interp(np.arange(len(edges)), np.flatnonzero(known), edges[known])[1:-1])
    if held.ar_order > 1 and declared(held)["phi"].range.fault(merged.phi):
        merged = merged.replace(phi=np.array(list(map(_calmest, merged.phi, np.isnan(held.phi), strict=False))))
    cycle = np.clip(params.cycle, units.shortest_cycle, units.longest_cycle)
    if np.isnan(held.beta):
        return merged.replace(beta=merged.alpha * cycle)
    return merged.replace(alpha=merged.beta / cycle) if np.isnan(held.alpha) else merged


def tell_regimes_apart(held: Params) -> bool:
    """Whether the fixed values depend on which regime is first."""
    own = (value for name, value in in_use(held).items() if declared(held)[name].per_regime)
    return not (all(np.array_equal(v, np.roll(v, 1, axis=0), equal_nan=True) for v in own) and np.isnan(held.r).all())


def _calmest(row: np.ndarray, free: np.ndarray) -> np.ndarray:
    """A row of AR coefficients, with the free ones moved to make it stationary if they can."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    def radius(values: np.ndarray) -> float:
        return max(np.abs(np.roots(np.r_[1, -np.where(free, values, row)])).max(), 0.95)

    return np.where(free, minimize(radius, row + 0.05 * free, method="Nelder-Mead").x, row)
