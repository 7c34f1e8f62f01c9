"""Checking the options of `fit` against each other and against the data, and the levels of intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._fit.fixed import check_fixed
from tass_jax._fit.search.starts import with_order
from tass_jax._fit.settings import Settings
from tass_jax._inference.composite import check_order, check_papers
from tass_jax._limits import LIMITS
from tass_jax._model.clocks.base import SHORTEST_CYCLE
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.params import Params
from tass_jax._model.validation import check_choice, check_count, check_params

MOST_REGIMES = 8  # without labels
MOST_ORDER = 30
_ABOUT = 1.25  # a cycle given as one number may be out by this factor
_LARGEST_VALUE = 1e100
_SWITCH = (False, True, "auto")
# What `extend` turns to "auto": each option's plain value, and those allowed.
_EXTENSIONS: dict[str, tuple[Any, tuple[Any, ...]]] = {
    "regularity": ("shared", ("shared", "own", "memoryless", "auto")),
    "pace": (False, _SWITCH),
    "shape": (False, _SWITCH),
    "sharpen": (False, _SWITCH),
    "noise": ("normal", ("normal", "t", "auto")),
}


class _NotGiven:
    def __repr__(self) -> str:
        return "<follows extend>"


NOT_GIVEN: Any = _NotGiven()  # for `season`, where None means no season


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """The arguments of `fit` that say which model is fitted, and how. `make_settings` checks them."""

    regimes: Any
    extend: Any
    regularity: Any
    pace: Any
    shape: Any
    season: Any
    sharpen: Any
    family: Any
    limits: Any
    noise: Any
    ar_order: Any
    trend: Any
    method: Any
    fixed: Any
    init: Any
    cycle: Any
    uncertainty: Any
    max_steps: Any
    seed: Any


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
    except TypeError, ValueError:
        low = high = np.nan
    if not (0 < low <= high < np.inf and high >= SHORTEST_CYCLE):
        raise TassError(f"cycle must be a length or a (shortest, longest) pair, of 2 steps or more, not {cycle!r}.")
    return max(float(low), SHORTEST_CYCLE), float(high)


def _season(season: Any) -> str | float | None:
    if isinstance(season, Real) and not isinstance(season, bool) and 2 <= season < np.inf:  # type: ignore[operator]
        return float(season)
    if (
        season is not None
        and season is not False
        and (not isinstance(season, str) or season not in ("year", "week", "day", "auto"))
    ):
        raise TassError(
            f"season must be 'year', 'week', 'day', 'auto', None or a number of steps from 2, not {season!r}."
        )
    return season or None


def _families(family: Any, channels: tuple[str | None, ...]) -> tuple[str, ...]:
    if isinstance(family, Mapping):
        if unknown := [name for name in family if str(name) not in channels]:
            raise TassError(f"family names {unknown[0]!r}, which is not a channel. The channels are {list(channels)}.")
        family = {str(name): kind for name, kind in family.items()}
    kinds = [family.get(name, "auto") if isinstance(family, Mapping) else family for name in channels]
    return tuple(check_choice("family", kind, ("auto", *EMISSIONS)) for kind in kinds)


def _limits(limits: Any) -> tuple[float | None, float | None] | None:
    try:
        low, high = (None, None) if limits is None else (None if end is None else float(end) for end in limits)
    except TypeError, ValueError:
        low = high = np.nan
    if not (-np.inf if low is None else low) < (np.inf if high is None else high):
        raise TassError(f"limits must be a (lowest, highest) pair, with None for an end that is open, not {limits!r}.")
    return None if limits is None else (low, high)


def make_settings(history: History, options: ModelOptions, asked_order: Any) -> Settings:
    """The options of `fit`, checked."""
    labelling, method = history.labelling, check_choice("method", options.method, ("mle", "ctl2"))
    rich = {"labels": labelling, "id": history.ids, "several channels": len(history.channels) > 1}
    order = labelling.order if labelling else "free" if asked_order == "free" else "cycle"
    rich |= {"drivers": history.drivers, "order='free'": order == "free", "from_start": history.from_start}
    extend = any(rich.values()) if options.extend is None else check_choice("extend", options.extend, (True, False))
    chosen: dict[str, Any] = {
        name: ("auto" if extend else plain)
        if getattr(options, name) is None
        else check_choice(name, getattr(options, name), allowed)
        for name, (plain, allowed) in _EXTENSIONS.items()
    }
    chosen = {name: value if isinstance(value, str) else bool(value) for name, value in chosen.items()}
    settings = Settings(
        _count_or_auto("regimes", options.regimes, 1, LIMITS["regimes"].most if labelling else MOST_REGIMES),
        method,
        _count_or_auto("ar_order", options.ar_order, 0, MOST_ORDER),
        trend=bool(check_choice("trend", options.trend, (True, False))),
        cycle=_cycle_range(options.cycle),
        max_steps=check_count("max_steps", options.max_steps),
        family=_families(options.family, history.channels),
        limits=_limits(options.limits),
        season=("auto" if extend else None) if options.season is NOT_GIVEN else _season(options.season),
        order=order,
        final=labelling.final if labelling else (),
        from_start=history.from_start,
        may_add_tails=options.noise in (None, "auto"),
        **chosen,
    )
    if labelling:
        if settings.regimes not in (None, len(labelling.names)):
            raise TassError(
                f"The labels name {len(labelling.names)} regimes, {list(labelling.names[:12])}, but "
                f"regimes={settings.regimes}. Leave regimes out."
            )
        settings = replace(settings, regimes=len(labelling.names))
    elif settings.sharpen is True:
        raise TassError("sharpen=True learns from labelled changes, and there are none. Give labels or above.")
    if order == "free" and settings.regimes == 1:
        raise TassError('One regime has no order. Give more regimes, or leave out order="free".')
    if method == "ctl2":
        _check_ctl2(settings, [name for name, given in (rich | {"extend": extend}).items() if given])
    if options.init is not None:
        init = _checked_init(options.init, settings, history)
        settings = replace(settings, init=init, regimes=init.regimes, family=init.families)
    if method == "ctl2" or options.fixed:
        settings = replace(settings, family=tuple("normal" if name == "auto" else name for name in settings.family))
    return replace(settings, fixed=check_fixed(options.fixed, settings, len(history.exog_names)))


def _check_ctl2(settings: Settings, beyond: list[str]) -> None:
    check_order(settings.ar_order or 0)
    beyond += [name for name, (plain, _) in _EXTENSIONS.items() if getattr(settings, name) not in (plain, "t")]
    beyond += ["season"] * bool(settings.season) + [
        f"family={f!r}" for f in settings.family if f not in ("auto", "normal")
    ]
    if beyond:
        raise TassError(f"CTL2 fits only the paper's model, so it cannot take {beyond[0]}. Use method='mle'.")


def _checked_init(init: Any, settings: Settings, history: History) -> Params:
    """The start, with neutral values for what the model has and it lacks."""
    start, covariates = check_params(init), len(history.exog_names)
    assert start is not None
    if settings.regimes not in (None, start.regimes):
        raise TassError(f"init has {start.regimes} regime(s), but regimes={settings.regimes}.")
    if len(start.families) != len(settings.family) or any(
        f not in ("auto", own) for f, own in zip(settings.family, start.families, strict=False)
    ):
        raise TassError(
            f"init has the channels {list(start.families)}, but the series and family give {list(settings.family)}."
        )
    if settings.method == "ctl2":
        check_papers(start)
    wanted = {"nu": 8.0 if settings.noise == "t" else start.nu if settings.noise == "auto" else None}
    wanted |= {"trend": 0.0 if settings.trend else None, "exog": np.zeros(covariates) if covariates else None}
    for name, neutral in wanted.items() if start.families else ():
        value = getattr(start, name)
        if value is not None and (neutral is None or value.shape != np.shape(neutral)):
            raise TassError(f"init has {name}={value}, which does not match the options noise, trend and exog.")
        start = start.replace(**{name: neutral if value is None else value})
    if settings.ar_order is not None and start.ar_order > settings.ar_order:
        raise TassError(f"init has an AR order of {start.ar_order}, but ar_order={settings.ar_order}.")
    return with_order(start, 1 if settings.ar_order is None else settings.ar_order)


def check_fittable(history: History, trend: bool) -> None:
    """Refuse data from which nothing can be estimated."""
    rows = history.end_to_end()
    table = rows.values
    for present, column in zip(~np.isnan(table.T), table.T, strict=True):
        values = column[present]
        if len(values) > 1 and values.min() == values.max():
            raise TassError(f"The series is constant (every value is {values[0]:g}), so it has no regimes to find.")
        if np.abs(values).max() > _LARGEST_VALUE or 0 < np.ptp(values) < 1 / _LARGEST_VALUE:
            raise TassError(
                "The series' values are too large or too small to square. Rescale it, or remove the outlier."
            )
        if history.exog_names and len(values) > len(history.exog_names) + 2:
            design = np.column_stack([rows.time] * trend + [rows.exog])[present]
            spread = design.std(0)
            if (spread == 0).any() or np.linalg.matrix_rank((design - design.mean(0)) / spread, 1e-6) < len(spread):
                raise TassError(
                    f"The covariates ({', '.join(history.exog_names)}) are constant, or repeat each other or "
                    "the trend. Remove the redundant one."
                )
