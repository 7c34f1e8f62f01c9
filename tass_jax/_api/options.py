"""Checking the options of `fit`, and the levels of intervals."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from tass_jax._core.composite import check_order
from tass_jax._core.parametrisation import SHORTEST_CYCLE
from tass_jax._core.params import FIELDS, Params
from tass_jax._core.validation import check_count, check_params
from tass_jax._data.observations import Observations
from tass_jax._errors import TassError
from tass_jax._fitting.selection import Settings
from tass_jax._fitting.starts import with_order

MOST_REGIMES = 8
MOST_ORDER = 30
_ABOUT = 1.25  # a cycle given as one number may be out by this factor
_LARGEST_VALUE = 1e100


def check_choice(name: str, value: Any, allowed: tuple[Any, ...]) -> Any:
    """One of a few allowed values."""
    if not isinstance(value, str | bool | np.bool_) or value not in allowed:
        raise TassError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
    return value


def check_levels(levels: Any) -> tuple[float, ...]:
    """Levels of intervals, in percent."""
    given = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
    for level in given:
        if not isinstance(level, Real) or not 1 < float(level) <= 99.99:
            raise TassError(f"A level is a percentage above 1 and at most 99.99, such as 80, not {level!r}.")
    return tuple(dict.fromkeys(map(float, given)))


def _count_or_auto(name: str, value: Any, least: int, most: int) -> int | None:
    if isinstance(value, str) and value == "auto":
        return None
    try:
        return check_count(name, value, least, most)
    except TassError:
        raise TassError(f"{name} must be 'auto' or a whole number from {least} to {most}, not {value!r}.") from None


def _cycle_range(cycle: Any) -> tuple[float, float] | None:
    if cycle is None:
        return None
    try:
        low, high = map(float, cycle if np.iterable(cycle) else (cycle / _ABOUT, cycle * _ABOUT))
    except (TypeError, ValueError):
        low = high = np.nan
    if not (0 < low <= high < np.inf and high >= SHORTEST_CYCLE):
        raise TassError(f"cycle must be a length or a (shortest, longest) pair, of 2 steps or more, not {cycle!r}.")
    return max(float(low), SHORTEST_CYCLE), float(high)


def _field(key: Any) -> str:
    return str(key).partition("[")[0]


def _fixed_values(fixed: Any, shapes: dict[str, tuple[int, ...] | None]) -> dict[str, np.ndarray]:
    """Fixed values by field, with NaN where free. A shape of `None` is not known until BIC has chosen."""
    if not isinstance(fixed, Mapping):
        raise TassError(f"fixed must be a dict such as {{'alpha': 0.5}}, not {fixed!r}.")
    values: dict[str, np.ndarray] = {}
    for key, given in fixed.items():
        parts = re.fullmatch(r"(\w+)(?:\[(\d+(?:, ?\d+)?)\])?", str(key))
        if not parts or parts[1] not in shapes:
            raise TassError(f"fixed has the unknown parameter {key!r}. This model has {', '.join(shapes)}.")
        name, shape = parts[1], shapes[parts[1]]
        if shape is None and (parts[2] or np.ndim(given) or name == "r"):
            raise TassError(f"To fix {key}, give regimes and ar_order as numbers.")
        if not parts[2] and np.ndim(given) == 0 and name != "r" and len(fixed) == len({*map(_field, fixed)}):
            shape = ()  # one value for every regime, whatever their number
        try:
            target = values.setdefault(name, np.full(shape or (), np.nan))
            target[tuple(map(int, parts[2].split(","))) if parts[2] else ...] = np.array(given, float)
        except (TypeError, ValueError, IndexError):
            raise TassError(f"fixed[{key!r}] = {given!r} does not fit {name}, of shape {shape}.") from None
    for name, value in values.items():
        known = value[~np.isnan(value)]
        limits = {"r": (0, 1), "nu": (2, np.inf)} | dict.fromkeys(("sigma", "alpha", "beta"), (0, np.inf))
        low, high = (-1, 1) if name == "phi" and value.ndim < 2 else limits.get(name, (-np.inf, np.inf))
        if not ((low < known) & (known < high)).all() or (name == "r" and (np.diff(known) <= 0).any()):
            order = " and rise" * (name == "r")
            raise TassError(f"The fixed {name} must lie between {low} and {high}{order}, not {known.tolist()}.")
    return values


def make_settings(
    covariates: int,
    *,
    regimes: Any,
    method: Any,
    fixed: Any,
    init: Any,
    cycle: Any,
    ar_order: Any,
    noise: Any,
    trend: Any,
    max_steps: Any,
) -> Settings:
    """The options of `fit`, checked against each other."""
    m = _count_or_auto("regimes", regimes, 1, MOST_REGIMES)
    order = _count_or_auto("ar_order", ar_order, 0, MOST_ORDER)
    check_choice("method", method, ("mle", "ctl2"))
    check_choice("noise", noise, ("normal", "t"))
    trend = bool(check_choice("trend", trend, (True, False)))
    if init is not None:
        init = _checked_init(init, m, order, noise, trend, covariates)
        m = init.regimes
    if method == "ctl2":
        check_order(order or 0)
    shapes: dict[str, tuple[int, ...] | None] = dict.fromkeys(FIELDS[:4]) | {"alpha": (), "beta": ()}
    if m is not None:
        shapes |= {"a": (m,), "sigma": (m,), "r": (m - 1,)}
        shapes["phi"] = None if order is None else (m,) if order == 1 else (m, order)
    shapes |= ({"nu": ()} if noise == "t" else {}) | ({"trend": ()} if trend else {})
    shapes |= {"exog": (covariates,)} if covariates else {}
    held, cycles = _fixed_values({} if fixed is None else fixed, shapes), _cycle_range(cycle)
    if order != 1 and "phi" in held and held["phi"].ndim == 0 and held["phi"] != 0:
        raise TassError("One fixed phi for every lag needs ar_order=1. Fix single entries, such as 'phi[0,1]'.")
    if "alpha" in held and "beta" in held:
        low, high = cycles or (SHORTEST_CYCLE, np.inf)
        if not low <= held["beta"] / held["alpha"] <= high:
            raise TassError(f"The fixed beta / alpha is the cycle, and must lie between {low:g} and {high:g} steps.")
    return Settings(m, method, order, noise, trend, held, cycles, init, check_count("max_steps", max_steps))


def _checked_init(
    init: Any, regimes: int | None, order: int | None, noise: str, trend: bool, covariates: int
) -> Params:
    """The start, with neutral values for what the model has and it lacks."""
    start = check_params(init)
    assert start is not None
    if regimes not in (None, start.regimes):
        raise TassError(f"init has {start.regimes} regime(s), but regimes={regimes}.")
    wanted = {"nu": 8.0 if noise == "t" else None, "trend": 0.0 if trend else None}
    for name, neutral in (wanted | {"exog": np.zeros(covariates) if covariates else None}).items():
        value = getattr(start, name)
        if value is not None and (neutral is None or value.shape != np.shape(neutral)):
            raise TassError(f"init has {name}={value}, which does not match the options noise, trend and exog.")
        start = start.replace(**{name: neutral if value is None else value})
    if order is not None and start.ar_order > order:
        raise TassError(f"init has an AR order of {start.ar_order}, but ar_order={order}.")
    return with_order(start, 1 if order is None else order)


def check_fittable(observations: Observations, trend: bool) -> None:
    """Refuse data from which nothing can be estimated."""
    present = ~np.isnan(observations.values)
    values = observations.values[present]
    if len(values) > 1 and values.min() == values.max():
        raise TassError(f"The series is constant (every value is {values[0]:g}), so it has no regimes to find.")
    if np.abs(values).max() > _LARGEST_VALUE or 0 < np.ptp(values) < 1 / _LARGEST_VALUE:
        raise TassError("The series' values are too large or too small to square. Rescale it, or remove the outlier.")
    if observations.exog is not None and len(values) > observations.exog.shape[1] + 2:
        design = np.column_stack([np.flatnonzero(present)] * trend + [observations.exog[present]])
        spread = design.std(0)
        if (spread == 0).any() or np.linalg.matrix_rank((design - design.mean(0)) / spread, 1e-6) < len(spread):
            raise TassError(
                f"The covariates ({', '.join(observations.exog_names)}) are constant, or repeat each other or "
                "the trend. Remove the redundant one."
            )
