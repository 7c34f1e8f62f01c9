"""What is known of a record's steps before they come: the calendar, and the drivers."""

from collections.abc import Sequence

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._errors import TassError
from tass_jax._fit.select.periods import find_periods
from tass_jax._fit.settings import Season
from tass_jax._predictor.observed import Drivers

_CALENDAR = ("day", "week", "year")
_SHORTEST_PERIOD = 3.5  # in steps
_LEAST_TURNS = 5  # of a calendar's period in a log. With three years, a process's drift passed for a season.
_LONGEST_SEARCHED = 50_000  # steps of a log in which a period of its own is looked for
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


def driver_scenarios(history: History) -> list[Drivers]:
    """Equally likely futures of the drivers: the plan, and then a stretch of the record's own past, again and again.

    On a regular series those are the stretches that followed the ones most like the last.
    """
    rows, regular = history.rows, history.timing == "steps"
    if rows.drivers is None:
        nothing = np.zeros(len(history))
        return [Drivers(np.empty((1, 0)), np.zeros(1), nothing, nothing, nothing)]
    # A step's drivers act on the way into it, and those of a log's row from that row on.
    record, begins, values = [rows.record], [rows.time - 1.0 * regular], [rows.drivers]
    known = np.fmax(rows.last_time, 0 if regular else rows.watched).astype(float)
    for k, plan in history.plans.items():
        record, values = [*record, np.full(len(plan), k)], [*values, plan]
        begins.append(np.floor(known[k]) + np.arange(len(plan)))
        known[k] = np.floor(known[k]) + len(plan)
    order = np.argsort(owner := np.concatenate(record), stable=True)
    table, offset = np.concatenate(values)[order], np.cumsum(known + 2) - known
    places = np.maximum.accumulate(offset[owner[order]] + np.concatenate(begins)[order])
    lags = np.zeros((_SCENARIOS, len(history)))
    starts = np.r_[0, np.bincount(owner).cumsum()]
    for k in np.unique(owner[order][1:][(np.diff(table, axis=0) != 0).any(1) & (np.diff(owner[order]) == 0)]):
        lags[:, k] = _lags(table[starts[k] : starts[k + 1]]) if regular else known[k] * np.linspace(1, 0.25, _SCENARIOS)
    known = known + 1e-9 * (not regular)  # so that a last row's own drivers are those that hold
    return [Drivers(table, places, offset, known, lag) for lag in (lags[:1] if (lags == lags[0]).all() else lags)]


def offsets(history: History, fitted: History) -> np.ndarray:
    """For each record, the steps to its first row from that of the fitted record that it is a part of, or else 0.

    A trend, and a season given in steps, count from there. The times tell, or else values that end the fitted ones.
    """
    found, by_id = np.zeros(len(history), int), {name: k for k, name in enumerate(fitted.ids or ())}
    if history is fitted:
        return found
    for k in range(len(history)):
        own = 0 if len(fitted) == 1 else by_id.get(history.name_of(k))
        if own is None:
            continue
        if history.grid != fitted.grid:
            timeline = fitted.timeline_of(own)
            times = timeline.comparable(history.times(k, 0))
            found[k] = 0 if times is None else timeline.grid.nearest(times)[0]
        elif not (shift := round(history.rows.origin[k] - fitted.rows.origin[own])):
            new, old = (one.rows.values[slice(*one.rows.starts[i : i + 2])] for one, i in ((history, k), (fitted, own)))
            is_end = 2 < len(new) < len(old) and new.size and np.array_equal(old[-len(new) :], new, True)
            found[k] = len(old) - len(new) if is_end and not np.array_equal(old[: len(new)], new, True) else 0
        else:
            found[k] = shift
    return found


def phases(record: Record, offset: int, season: str | float, positions: np.ndarray) -> np.ndarray:
    """The share of a season that has passed at past or future positions."""
    if not isinstance(season, str):
        return record.timeline.phase(season, positions + offset)
    first = int(positions.min())
    return record.timeline.phase(season, np.arange(first, int(positions.max()) + 1))[positions - first]


def phases_at(
    history: History, offset: np.ndarray, seasons: Sequence[str | float], record: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """(moments, seasons) the share of each that has passed, at any times of any records."""
    found = np.empty((len(time), len(seasons)))
    for k, name in enumerate(seasons if len(time) else ()):
        found[:, k] = history.phase(name, record, time) if isinstance(name, str) else (time + offset[record]) / name % 1
    return found


def seasons_of(history: History, wanted: str | float | None, search: bool = True) -> list[Season]:
    """The season that was asked for, or for "auto" the calendar's periods and those that the data keeps to."""
    rows, timeline, names = history.rows, history.timeline, list[str | float]()
    regular, whole_steps = history.timing == "steps", not (rows.time % 1).any()
    span = len(rows.time) if regular else np.ptp(rows.origin) + rows.last_time.max()
    for name in _CALENDAR if wanted == "auto" else () if wanted is None else (wanted,):
        period = timeline.steps_in(name) if isinstance(name, str) else name
        if wanted != "auto" and (period is None or (period < 2 and whole_steps)):
            cause = "the series has no such dates" if period is None else f"a step is a {timeline.unit}"
            raise TassError(
                f"season={name!r} cannot be followed, since {cause}. Give a longer season, or its length in steps."
            )
        shortest, longest = _SHORTEST_PERIOD if whole_steps else 0, span if regular else span / _LEAST_TURNS
        if period is not None and (wanted != "auto" or shortest <= period <= longest):
            names.append(name)
    periods = [float(timeline.steps_in(name) or 0) for name in names]
    if search and wanted == "auto" and len(history) == 1 and (regular or span <= _LONGEST_SEARCHED):
        steps = history.on_steps().rows
        names += find_periods(steps.labels, steps.values if regular else None, periods)
    phase = phases_at(history, np.zeros(len(history)), names, rows.record, rows.time)
    return [Season(name, float(timeline.steps_in(name) or 0), own) for name, own in zip(names, phase.T, strict=True)]
