"""What is known of a record's steps before they come: the calendar, and the drivers."""

from collections.abc import Sequence

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._errors import TassError
from tass_jax._fit.select.periods import find_periods
from tass_jax._fit.settings import Season
from tass_jax._stacking.observed import Drivers

_CALENDAR = ("day", "week", "year")
_SHORTEST_PERIOD = 3.5  # in steps
_SCENARIOS = 4
_WINDOW, _LOOK_BACK = 48, 20_000


def _lags(known: np.ndarray) -> np.ndarray:
    """How far back lie the stretches that were most like the last one, each well apart from the others."""
    known, window = known[-_LOOK_BACK:], min(max(len(known) // 8, 1), _WINDOW)
    if len(known) < 2 * window or not (spread := known.std(0)).any():
        return np.ones(_SCENARIOS, int)
    z, lags = known[:, spread > 0] / spread[spread > 0], np.arange(window, len(known) - window + 1)
    gaps = sum(0.9**k * ((z[len(z) - 1 - k - lags] - z[-1 - k]) ** 2).sum(1) for k in range(window))
    gaps, found = np.round(gaps, 6) - 1e-9 * lags / len(z), list[int]()
    for _ in range(_SCENARIOS):
        found.append(lags[best := gaps.argmin()] if np.isfinite(gaps).any() else found[0])
        if gaps[best] < 1e-6 and window == _WINDOW:  # they repeat exactly
            return np.full(_SCENARIOS, found[0])
        gaps[max(best - window // 2, 0) : best + window // 2 + 1] = np.inf
    return np.array(found)


def driver_scenarios(records: Sequence[Record]) -> list[Drivers]:
    """Equally likely futures of the drivers: the plan, and then what followed similar stretches of the record."""
    known = np.array([len(one) + (0 if one.plan is None else len(one.plan)) for one in records])
    begin = np.cumsum(known) - known
    if records[0].drivers is None:
        return [Drivers(np.empty((known.sum(), 0)), begin, known, np.ones(len(known), int))]
    values = np.concatenate([part for one in records for part in (one.drivers, one.plan) if part is not None])
    lags = np.array([_lags(own) for own in np.split(values, begin[1:])]).T
    return [Drivers(values, begin, known, lag) for lag in (lags[:1] if (lags == lags[0]).all() else lags)]


def offsets(history: History, fitted: History) -> np.ndarray:
    """For each record, the steps to its first row from that of the fitted record that it is a part of, or else 0.

    A trend, and a season given in steps, count from there. The times tell, or else values that end the fitted ones.
    """
    found, by_id = np.zeros(len(history.records), int), dict(zip(fitted.ids or (), fitted.records, strict=False))
    for k, record in enumerate(history.records):
        own = fitted.records[0] if len(fitted.records) == 1 else by_id.get(history.ids[k]) if history.ids else None
        if own is None or own is record:
            continue
        if own.timeline.grid != record.timeline.grid:
            times = own.timeline.comparable(record.timeline.times(0))
            found[k] = 0 if times is None else own.timeline.grid.nearest(times)[0]
        elif (
            2 < len(record) < len(own)
            and record.values.size
            and np.array_equal(own.values[-len(record) :], record.values, True)
        ):
            found[k] = (len(own) - len(record)) * (not np.array_equal(own.values[: len(record)], record.values, True))
    return found


def phases(record: Record, offset: int, season: str | float, positions: np.ndarray) -> np.ndarray:
    """The share of a season that has passed at past or future positions."""
    if not isinstance(season, str):
        return record.timeline.phase(season, positions + offset)
    first = int(positions.min())
    return record.timeline.phase(season, np.arange(first, int(positions.max()) + 1))[positions - first]


def seasons_of(history: History, wanted: str | float | None, search: bool = True) -> list[Season]:
    """The season that was asked for, or for "auto" the calendar's periods and those that the data keeps to."""
    timeline, steps = history.records[0].timeline, sum(map(len, history.records))
    seasons = []
    for name in _CALENDAR if wanted == "auto" else () if wanted is None else (wanted,):
        period = timeline.steps_in(name) if isinstance(name, str) else name
        if wanted != "auto" and (period is None or period < 2):
            cause = "the series has no such dates" if period is None else f"a step is a {timeline.unit}"
            raise TassError(
                f"season={name!r} cannot be followed, since {cause}. Give a longer season, or its length in steps."
            )
        if period is not None and (wanted != "auto" or _SHORTEST_PERIOD <= period <= steps):
            each = [record.timeline.phase(name, np.arange(len(record))) for record in history.records]
            seasons.append(Season(name, float(period), np.concatenate(each)))
    if search and wanted == "auto" and len(history.records) == 1:
        known = [season.period for season in seasons]
        for period in find_periods(history.records[0].labels, history.records[0].values, known):
            seasons.append(Season(period, period, timeline.phase(period, np.arange(steps))))
    return seasons
