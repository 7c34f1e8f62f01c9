"""Where in its season a position lies."""

from typing import Any

from tass_jax._model.arrays import Array, namespace

_MEAN_YEAR = 365.2425  # days


def _days_before(year: Array) -> Array:
    return 365 * year + (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400


def phases(params: Any, time: Array) -> Array:
    """The share of the season that has passed at these positions. With the field `year`, leap days count."""
    if params.period is None:
        return 0 * time
    phase, first = params.more.get("phase", 0), params.more.get("year")
    if first is None:
        return (time / params.period + phase) % 1
    floor, zero = namespace(time, first).floor, _days_before(first)
    day = phase * (_days_before(first + 1) - zero) + time / params.period * _MEAN_YEAR

    def share_of(year: Array) -> Array:
        return (day - (_days_before(year) - zero)) / (_days_before(year + 1) - _days_before(year))

    near = first + floor(day / _MEAN_YEAR)
    return share_of(near + floor(share_of(near))) % 1
