"""Choose the axis that records share: its step, and whether it is a calendar or each record's own age."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.records import Held, Records
from tass_jax._errors import TassError
from tass_jax._tables.ids import is_first
from tass_jax._tables.rows import Form, Rows, Says
from tass_jax._time import calendars, moments, spacing
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, TimeGrid
from tass_jax._time.event_steps import FINEST, event_grid
from tass_jax._time.spacing import Uneven, coordinates
from tass_jax._time.timeline import POSITIONS, Timeline

_LONGEST_FEW = 5  # the records that are asked for a panel's step
_RARE_STATE = 0.3  # a state with less than this share of the commonest one's spells does not set a log's step
_MANY_STEPS = 1_000_000  # in all records. Past this, a step that suits the briefest state is too fine to speak in.
_STEPS_IN_A_SPELL = 10  # at least, in the mean spell, when such a step is made coarser
_FINEST_FOR_LIVES = 1000  # steps in a typical life, up to which the unit that its times are written in is the step
_STOP_TOGETHER = 0.3  # the share of the open records that stop at the very last time, if the axis is a calendar
_HAZARD_PIECES = 5  # enough to show wear, and few enough for a dozen endings
_CLEAR_GAIN = 3.0  # in log-likelihood, which is odds of 20 to 1
_FIRST_YEAR = 1000  # smaller numbers of years are ages


def regular_grid(times: pd.Index | None, record: np.ndarray, ids: tuple[Any, ...] | None) -> TimeGrid:
    """The grid of records that have a row at each step: the finest of the longest few. `Uneven` if there is none."""
    if times is None or (isinstance(times, pd.RangeIndex) and (times.start, times.step) == (0, 1)):
        return POSITIONS
    if ids is None:
        return Timeline.infer(times)[0].grid
    order = np.lexsort((coordinates(times), record))
    gaps = np.diff(coordinates(times)[order])[~is_first(record[order])[1:]]
    plainly_uneven = gaps.size and (gaps.min() == 0 or np.mean(gaps <= 1.5 * gaps.min()) < spacing.SMALLEST_STEP_SHARE)
    found: list[TimeGrid] = []
    for k in np.argsort(-np.bincount(record), kind="stable")[:_LONGEST_FEW]:
        try:
            found.append(Timeline.infer(times[record == k])[0].grid)
        except TassError as error:
            if not found:
                raise (Uneven if plainly_uneven else type(error))(f"In the record {ids[k]!r}: {error}") from None
    lone_rows = np.sort(np.bincount(record))[::-1][: len(found)] < 2  # which show no step
    grid = min((g for g, lone in zip(found, lone_rows, strict=True) if not lone), key=_usual_step, default=found[0])
    earliest = np.floor(moments.position(grid, times[[int(coordinates(times).argmin())]])[0])
    return moments.started_at(grid, float(earliest))


def log_grid(rows: Rows, record: np.ndarray, step: Any) -> TimeGrid:
    """The grid of rows at real times. Unless the user gave a step, it is a round one that suits the briefest state."""
    assert rows.times is not None
    points = coordinates(rows.times)
    in_order, order = rows.times[np.argsort(points, kind="stable")], np.lexsort((points, record))
    lengths, states = _spells(rows.take(order), points[order], record[order])
    spells = pd.Series(lengths).groupby(states).agg(["median", "size"])
    usual = spells["median"][spells["size"] >= _RARE_STATE * spells["size"].max()]
    finest = _FINEST_FOR_LIVES if rows.labels is None else FINEST
    grid = event_grid(in_order, usual.min() if len(usual) else 1.0, step, finest)
    if step is not None or not len(usual) or isinstance(grid, calendars.PeriodGrid):
        return grid
    size, spans = moments.mean_step(grid), pd.Series(points).groupby(record).agg(["min", "max"])
    if (spans["max"] - spans["min"]).astype(float).sum() <= _MANY_STEPS * size:
        return grid
    longest = lengths.mean() / _STEPS_IN_A_SPELL
    if isinstance(grid, calendars.NumberGrid):
        coarser: Any = 10.0 ** np.floor(np.log10(longest))
        return event_grid(in_order, 1.0, coarser) if coarser > size else grid
    coarser = next((unit for unit in (DAY, HOUR, MINUTE, SECOND) if size < unit <= longest), None)
    return grid if coarser is None else event_grid(in_order, 1.0, pd.Timedelta(coarser, "us"))


def with_nature(history: Held, form: Form, has_times: bool, until: Any, from_start: bool | None) -> Held:
    """The history, knowing whether its axis is one calendar for all records, or the age of each."""
    grid, origin, told = history.grid, history.rows.origin, history.labelling
    if history.timeline.dated or len(history) == 1:
        return replace(history, shares_time=True)
    if not has_times or not isinstance(grid, calendars.NumberGrid | calendars.ElapsedGrid):
        return history
    first = grid.start + grid.step * origin.min()
    if getattr(grid, "years", False) and first >= _FIRST_YEAR:
        return replace(history, shares_time=True)
    ends = told is not None and bool(told.final)
    if not form.counts_age and (until is not None or (ends and _open_records_stop_together(history))):
        return replace(history, shares_time=True)
    staggered = np.ptp(origin) > 0
    is_age = form.counts_age or not staggered or form.has_stops or _ends_follow_the_axis(history)
    if not ends or form.counts_age is False or not is_age or (from_start is not None and not form.counts_age):
        return history
    if from_start or not (staggered or form.counts_age or form.has_stops):
        return history if from_start else replace(history, birth=float(origin[0]))
    # With a row for each step, the first of a life is numbered 1, unless some are numbered 0.
    born_at = grid.step if history.timing == "steps" and first >= grid.step else min(first, 0)
    history = replace(history, birth=float(moments.snapped(np.array((born_at - grid.start) / grid.step))))
    late = int(np.sum(origin > history.birth))
    note = (
        f"The times are read as each record's age, so {late:,} were first seen in mid-life. If each was new at its "
        "first row, give from_start=True."
    )
    return history.noting([note] if late else [])


def _usual_step(grid: TimeGrid) -> float:
    """A grid that skips nights or weekends is as fine as its steps are, and is preferred where it was found first."""
    is_calendar = isinstance(grid, calendars.MonthGrid | calendars.PeriodGrid)
    return float(f"{moments.mean_step(grid) if is_calendar else grid.step:.2g}")


def _spells(rows: Rows, points: np.ndarray, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths of the whole spells of rows that are in order, and a number for the state of each."""
    if rows.form.layout == "events":
        codes, opens = np.zeros(len(rows), int), np.ones(len(rows), bool)
    else:
        codes = np.zeros(len(rows), int) if rows.labels is None else pd.factorize(rows.labels)[0]
        opens = is_first(record) | (codes != np.roll(codes, 1))
        if rows.says is not None:
            opens |= (rows.says != Says.STATE) & (rows.labels is None)
        if rows.labels is None:  # a life lasts to its last row, or to each renewal
            opens |= np.roll(is_first(record), -1) | (rows.form.renewed and pd.notna(rows.endings))
    starts = np.flatnonzero(opens)
    lengths, codes = np.diff(points[starts]), codes[starts][:-1]
    whole = (np.diff(record[starts]) == 0) & (lengths > 0) & (codes >= 0)
    return lengths[whole], codes[whole]


def _open_records_stop_together(history: Records) -> bool:
    rows = history.rows
    stops = (rows.origin + np.fmax(rows.watched, rows.last_time))[~history.has_ended]
    together = np.sum(stops >= stops.max(initial=-np.inf) - moments.ROUNDING)
    at_the_end = stops.max(initial=-np.inf) >= (rows.origin + rows.last_time).max() - 1
    return bool(np.ptp(rows.origin) > 0 and at_the_end and together >= max(3, _STOP_TOGETHER * len(stops)))


def _ends_follow_the_axis(history: Records) -> bool:
    """Whether the axis explains when records end clearly better than their time since their first row does."""
    rows, ended = history.rows, history.has_ended
    lengths = np.fmax(rows.watched, rows.last_time)
    by_age, by_length = (_hazard_loglik(begin, begin + lengths, ended) for begin in (rows.origin, 0 * lengths))
    return by_age > by_length + _CLEAR_GAIN


def _hazard_loglik(begin: np.ndarray, end: np.ndarray, ended: np.ndarray) -> float:
    """The log-likelihood of a hazard that is flat between quantiles of the endings, less a constant.

    With d endings in a piece, and a total time E at risk in it, that is Σ d log(d / E).
    """
    if not ended.any():
        return 0.0
    knots = np.unique(np.quantile(end[ended], np.arange(1, _HAZARD_PIECES) / _HAZARD_PIECES))
    endings = np.bincount(np.searchsorted(knots, end[ended]), minlength=len(knots) + 1)
    low, high = np.append(-np.inf, knots), np.append(knots, np.inf)
    exposure = (np.minimum(end[:, None], high) - np.maximum(begin[:, None], low)).clip(0).sum(axis=0)
    seen = (endings > 0) & (exposure > 0)
    return float(endings[seen] @ np.log(endings[seen] / exposure[seen]))
