"""A backtest's parts for records in real time: its cuts, the scores of the next change, and those of a fleet's totals.

Nothing here needs a row for each step, so time and memory follow the rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._evaluate.scoring import MODEL, RENEWAL
from tass_jax._evaluate.track_record import SimpleRule
from tass_jax._model.validation import check_count
from tass_jax._predict.attribute_effects import AtRisk
from tass_jax._predict.coming_changes import interval_chances
from tass_jax._predict.horizons import horizon_steps
from tass_jax._predict.pooled import observed
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.totals import totals
from tass_jax._predictor.episodes import between_starts, spells
from tass_jax._predictor.origins import Origins, followed_rows, thinned
from tass_jax._predictor.task import Moments
from tass_jax._predictor.wait_laws import Wait, whole
from tass_jax._time.moments import ROUNDING

_LEARNT = (0.5, 0.75)  # the shares of the changes that the fits know, by default
_MOST_ORIGINS = 5000  # for one fit
_TODAYS = 6  # on which each fit is asked for totals
# Waits from seconds to months are scored on one grid, which is even on a log scale: 3% from one time to the next.
_GRID = np.r_[0, np.geomspace(1e-5, 1, 400)]
_RULE_REACH = 30  # times the longest wait that is scored, so that the rule's quantiles are not cut short


class Cut(NamedTuple):
    """One fit. Each record is predicted from just after its time `begin`, up to its time `end`."""

    past: History
    whole: History  # as the past alone would have it
    begin: np.ndarray
    end: np.ndarray


def _at_times(history: History, moments: np.ndarray) -> Iterator[Cut]:
    for then, following in pairwise([*np.unique(moments).tolist(), np.inf]):
        whole = history.understood_from(history.until(then))
        yield Cut(whole.until(then), whole, then - history.rows.origin, following - history.rows.origin)


def usual_cuts(history: History) -> Iterator[Cut]:
    """Of records on one calendar: the moments by which half and three quarters of the changes had come."""
    rows = history.rows
    changed = ~rows.first & (rows.labels != np.roll(rows.labels, 1))
    times = (rows.origin[rows.record] + rows.time)[changed if changed.any() else rows.first]
    return _at_times(history, np.quantile(times, _LEARNT, method="lower"))


def cuts(history: History, start: int | None, refit_every: int | None) -> Iterator[Cut]:
    """Records on one calendar are cut at moments, and others between records."""
    if history.shares_time and start is None and refit_every is None:
        return usual_cuts(history)
    size = len(history) if len(history) > 1 else int(history.rows.watched[0]) + 1
    start = max(size // 2, 1) if start is None else check_count("start", start, most=size - 1)
    stride = -(-(size - start) // len(_LEARNT)) if refit_every is None else check_count("refit_every", refit_every)
    known = np.arange(start, size, stride)
    if len(history) == 1:
        return _at_times(history, history.rows.origin[0] + known - 1)
    if history.shares_time:
        return _at_times(history, np.sort(history.rows.origin)[known - 1])
    return (_between_records(history, count, count + stride) for count in known.tolist())


def _between_records(history: History, known: int, last: int) -> Cut:
    whole, number = history.understood_from(history.select(range(known))), np.arange(len(history))
    begin = np.where((known <= number) & (number < last), -np.inf, np.inf)
    return Cut(whole.select(range(known)), whole, begin, np.full(len(history), np.inf))


def _crps(law: Wait, reach: float, wait: np.ndarray, ended: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """∫ (P(T ≤ t) − [wait ≤ t])² dt up to each `limit`. A wait that did not end counts as far as it was seen."""
    times = reach * _GRID
    cdf = law.at((times[1:] + times[:-1]) / 2)
    seen = np.minimum(times, np.where(ended, limit, wait)[:, None])
    waiting = np.diff(np.minimum(seen, wait[:, None]))
    return (cdf**2 * waiting + (1 - cdf) ** 2 * (np.diff(seen) - waiting)).sum(1)


def next_changes(fitted: Posterior, cut: Cut, levels: Sequence[float], every: int | None) -> pd.DataFrame:
    """From rows after the cut, the model's and the simple rule's wait for the next change, and how each scored.

    With `every`, a record has at most one origin in so many steps.
    """
    history, before = cut.whole, observed(cut.past, cut.past, [])[0]
    seen = observed(history, cut.past, [], before.short_gap)[0]
    runs, rule = spells(seen), SimpleRule.learn(before)
    rows = followed_rows(seen, runs, runs.regime >= 0)
    rows = rows[(cut.begin[seen.record] < seen.time)[rows] & (seen.time <= cut.end[seen.record])[rows]]
    if every is not None:
        rows = rows[
            (np.diff(seen.time[rows] // every, prepend=-1) != 0) | (np.diff(seen.record[rows], prepend=-1) != 0)
        ]
    origins = Origins.at(thinned(rows[seen.labels[rows] >= 0], _MOST_ORIGINS))
    moments, chances, parts = Moments.of(seen, runs, origins), {"wait": 0.5} | interval_chances(levels), []
    # A short wait must not be scored further than a long one could have been.
    watch = (
        seen.watched
        if not seen.final.any()
        else np.inf
        if history.today is None
        else history.today - history.rows.origin
    )
    limit = np.broadcast_to(watch, len(history))[moments.record] - moments.time
    horizon = int(max(rule.reach.values())) + 1
    for places, prediction in replace(fitted, history=history).predictions(origins, horizon, simulated=False):
        regimes = runs.regime[moments.episode[places]]
        for j in np.unique(regimes):
            own, reach = moments.take(places[regimes == j]), max(rule.reach[j], 1e-3)
            wait, ended = runs.stop[own.episode] - own.time, runs.ended[own.episode]
            ours, times = (
                prediction.change().take(regimes == j),
                np.r_[reach * _GRID, reach * np.geomspace(1.1, _RULE_REACH, 20)],
            )
            theirs = Wait(times, rule.laws[j].cdf(own.age[:, None] + times, own.began), ours.to)
            for method, law in ((MODEL, ours), (RENEWAL, theirs)):
                quantiles = law.quantiles(np.array(list(chances.values())))
                stated = law.at(np.column_stack([np.maximum(wait - seen.whole_steps, 0), wait]))
                columns = {"record": own.record, "origin": own.time, "time": history.times(own.record, own.time)}
                columns |= {"method": method, "row": origins.rows[places[regimes == j]]}
                columns |= dict(zip(chances, (whole(quantiles) if seen.whole_steps else quantiles).T, strict=True))
                columns["actual"] = np.where(ended, wait, np.nan)
                columns["crps"] = _crps(law, reach, wait, ended, limit[places[regimes == j]])
                columns |= {"least": wait, "before": np.where(ended, stated[:, 0] * (wait > 0), np.nan)}
                parts.append(pd.DataFrame(columns | {"by": np.where(ended, stated[:, 1], np.nan)}))
    return pd.concat(parts) if parts else pd.DataFrame()


def _continued_hazard(lives: AtRisk, ages: np.ndarray) -> np.ndarray:
    """Nelson-Aalen's. Past the oldest age seen, it goes on at its mean rate over the later half of the ages."""
    oldest = max(lives.stop.max(), ROUNDING)
    rate = np.diff(lives.cumulative_hazard(np.array([oldest / 2, oldest])))[0] / (oldest / 2)
    return lives.cumulative_hazard(ages) + rate * np.maximum(ages - oldest, 0)


def fleet_totals(fitted: Posterior, cut: Cut, within: list[Any], levels: Sequence[float]) -> pd.DataFrame:
    """On some days after the cut, how many of the open records were predicted to end, and how many did.

    The simple rule knows each record's age, and the Nelson-Aalen hazard of the whole lives that were fitted.
    """
    history, rows = cut.whole, cut.whole.rows
    assert history.today is not None
    before = observed(cut.past, cut.past, [])[0]
    lives = between_starts(before, before.final)
    past_lives = AtRisk.of(lives, lives.regime >= 0)
    in_final = np.flatnonzero(np.r_[before.final, False][rows.labels])
    ends = np.full(len(history), np.inf)
    np.minimum.at(ends, rows.record[in_final], rows.origin[rows.record[in_final]] + rows.time[in_final])
    lost = np.where(rows.withdrawn & ~history.has_ended, rows.origin + np.fmax(rows.watched, rows.last_time), np.inf)
    first, last = cut.begin[0] + rows.origin[0], min(cut.end[0] + rows.origin[0], history.today)
    todays, parts = np.linspace(first, last, _TODAYS, endpoint=False), []
    for today in np.unique(np.ceil(todays) if fitted.whole_steps else todays).tolist():
        steps = horizon_steps(history, np.zeros(1, int), today - rows.origin[:1], within)[0]
        if not (seen := today + steps <= history.today).any():
            continue
        then, begun = history.until(today), np.flatnonzero(rows.origin <= today + ROUNDING)
        # Whether a record that was then withdrawn would have ended is not known, so it counts on neither side.
        unknown = (lost[begun] < today + steps[seen].max()) | (ends[begun] <= today)
        stood = replace(fitted, history=then.changing(withdrawn=then.rows.withdrawn | unknown))
        if not len(records := begun[stood.is_open]):
            continue
        horizons, age = (
            [h for h, kept in zip(within, seen, strict=True) if kept],
            today - rows.origin[records] + np.nan_to_num(rows.entry[records]),
        )
        table = totals(stood, horizons, before.final, False, False, levels).filter(like="entered")
        hazard = _continued_hazard(past_lives, age[:, None] + np.r_[0, steps[seen]])
        columns = {
            "time": history.times(0, np.full(len(horizons), today - rows.origin[0])),
            "within": horizons,
            "open": len(records),
            "actual": (ends[records, None] <= today + steps[seen] + ROUNDING).sum(0),
            **{
                name.removeprefix("entered_").replace("entered", "expected"): own.to_numpy()
                for name, own in table.items()
            },
            "rule": -np.expm1(hazard[:, :1] - hazard[:, 1:]).sum(0),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts) if parts else pd.DataFrame()
