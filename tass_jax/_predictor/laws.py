"""The law of a wait at any real time, held as its distribution function at a few dozen knots."""

import numpy as np

from tass_jax._predictor import tuning


def choose_knots(waits: np.ndarray, longest: float, whole_steps: bool) -> np.ndarray:
    """Rising times from 0: dense where waits were seen, evenly spread up to the longest, and sparse far beyond it."""
    longest = max(longest, 1.0)
    seen = np.quantile(waits, np.linspace(0, 1, tuning.QUANTILE_KNOTS + 1)[1:]) if len(waits) else []
    knots = np.r_[0, seen, longest * np.linspace(0, 1, tuning.SPREAD_KNOTS) ** 2, longest * tuning.TAIL_KNOTS]
    if whole_steps:
        return np.unique(np.ceil(np.r_[knots, 1 : min(longest, tuning.SINGLE_STEPS)]))
    # Waits that should tie differ by rounding, so each knot lies a hair above the wait that it came from.
    knots = np.unique(knots) * (1 + 1e-7)
    return knots[np.r_[True, np.diff(knots) > 1e-6 * knots[1:]]]


def between(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each time, the knot before it and the share of the way to the next. Past the last knot the share is 1."""
    place = np.interp(times, knots, np.arange(len(knots)))
    lower = np.minimum(place.astype(int), len(knots) - 2)
    return lower, place - lower


def interpolated(knots: np.ndarray, table: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows, times) from a (rows, knots) table. `times` is one row for all, or a row for each."""
    lower, share = between(knots, times)
    if lower.ndim == 1:
        return table[:, lower] * (1 - share) + table[:, lower + 1] * share
    return np.take_along_axis(table, lower, 1) * (1 - share) + np.take_along_axis(table, lower + 1, 1) * share


def from_hazards(increments: np.ndarray) -> np.ndarray:
    """The distribution function, given the cumulative hazard's increment up to each knot."""
    return -np.expm1(-increments.cumsum(-1))


def to_hazards(cdf: np.ndarray) -> np.ndarray:
    """The inverse of `from_hazards`. Where a law has run out, its last increments are large and not infinite."""
    left = np.maximum(1 - cdf, 1e-12)
    increments = np.maximum(-np.diff(np.log(left), prepend=0), 0)
    return np.where(left > 1e-12, increments, np.maximum(increments, 3.0))


def with_tail(knots: np.ndarray, cdf: np.ndarray, other: np.ndarray, longest: float) -> np.ndarray:
    """A law that goes on at the hazard of another after `longest`, and has run out at the last knot.

    A small share is the other law throughout, so that no wait is out of the question.
    """
    last = min(int(np.searchsorted(knots, longest)), len(knots) - 1)
    left, theirs = 1 - cdf.astype(float), 1 - other.astype(float)
    left[:, last + 1 :] = left[:, last, None] * np.exp(-to_hazards(1 - theirs)[:, last + 1 :].cumsum(1))
    left = np.minimum.accumulate(left + tuning.BASE_SHARE * (theirs - left), axis=1)
    left[:, -1] = 0
    return 1 - left.clip(0, 1)


def given_no_end(knots: np.ndarray, cdf: np.ndarray, idle: np.ndarray) -> np.ndarray:
    """The same laws from a later moment, given that the wait has outlasted the idle time."""
    if not (later := idle > 0).any():
        return cdf
    # The cumulative hazard is interpolated, since it stays finite where the chance of lasting has no digits left.
    hazard, cdf = to_hazards(cdf[later]).cumsum(1), cdf.copy()
    times = np.minimum(idle[later, None], knots[-3]) + knots
    cdf[later] = from_hazards(np.diff(hazard := interpolated(knots, hazard, times), prepend=hazard[:, :1]))
    cdf[:, -1] = 1
    return cdf
