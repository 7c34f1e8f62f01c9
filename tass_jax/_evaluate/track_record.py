"""Scoring predictions of the next change against what followed, beside the simple rule, where much has not ended.

The score is the CRPS, as a Brier score at each horizon. A horizon counts only if the origin could have been followed so
far. Where follow-ups also stop at random, each outcome is weighted by the inverse chance of being seen (IPCW, Graf et
al. 1999). The same cells and weights give the median's error, so the two figures speak of the same waits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tass_jax._model.spells import last_true
from tass_jax._predict.prediction import Prediction
from tass_jax._predictor.episodes import Episodes, folds_of, spells
from tass_jax._predictor.lifetimes import Lifetime, lifetimes_of
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import Origins
from tass_jax._predictor.task import Moments
from tass_jax._predictor.wait_laws import Wait, whole

_PULL = 6  # towards no skill, in spells
_SHORT = 10  # spells, below which a record is only a rough guide
_HORIZONS = 150
_LEAST_FOLLOWED = 0.1  # the chance of being followed so far, below which the weights would be mostly noise
_ERROR_FREE = 1e-3  # in steps, added to each loss, so that two perfect methods tie


class TrackRecord(NamedTuple):
    """The predictions whose change was seen, in whole steps. A panel's records lie end to end."""

    rows: np.ndarray
    actual: np.ndarray
    lo_80: np.ndarray
    median: np.ndarray
    hi_80: np.ndarray
    pit: np.ndarray


class Skill(NamedTuple):
    value: float = 0.0  # 1 − CRPS / the rule's, pulled toward 0
    error: float = np.nan  # its standard error
    spells: int = 0  # that scored it, and were seen to end
    cover: float = np.nan  # of the 80% intervals. NaN if no follow-up reached their ends.
    miss: float = np.nan  # the mean absolute error of the median, as far as the waits were followed
    rule_miss: float = np.nan
    ended: float = 1.0  # the share of the waits that were seen to end
    track_record: TrackRecord = TrackRecord(*np.zeros((6, 0), int))

    @property
    def is_short(self) -> bool:
        return self.spells < _SHORT


class SimpleRule(NamedTuple):
    """For each regime, a smoothed Kaplan-Meier law of its lengths, and how far its waits are scored."""

    laws: dict[int, Lifetime]
    reach: dict[int, float]

    @classmethod
    def learn(cls, seen: Observed) -> SimpleRule:
        runs, laws, reach = spells(seen), {}, {}
        lasted = (runs.regime >= 0) & (runs.length > runs.entry)
        for j in map(int, np.flatnonzero(~seen.final)):
            own = (runs.regime == j) & ((runs.length > 0) | ~seen.final[runs.following])
            own = own if (own & lasted).any() else lasted
            laws[j] = lifetimes_of(seen, runs, own, folds_of(seen, runs, own)).smoothed[-1]
            reach[j] = 2 * float(np.quantile(runs.length[own], 0.99)) + 10 * seen.whole_steps
        return cls(laws, reach)


def kaplan_meier(time: np.ndarray, event: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The chance of no event before each of some times. Those cut off at a time were still at risk of events there."""
    distinct, count = np.unique(time[event], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), distinct)
    return np.r_[1, np.cumprod(1 - count / at_risk)][np.searchsorted(distinct, at)]


def _watch(seen: Observed, origins: Origins, today: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """How far each origin could have been followed, and which records were lost before that, at random."""
    rows, record, time = origins.rows, seen.record[origins.rows], origins.time(seen)
    last_rows, size = np.flatnonzero(np.roll(seen.is_first, -1)), len(seen.time)
    gap = size - 1 - last_true(seen.path[::-1] < 0)[::-1][rows]  # the next row whose label is unknown
    limit = np.where(gap <= last_rows[record], seen.time[np.minimum(gap - seen.regular, size - 1)], np.inf)
    if not seen.final.any():
        return np.minimum(limit, seen.watched[record]) - time, np.zeros(len(last_rows), bool)
    today = np.full(len(last_rows), np.inf) if today is None else today
    return np.minimum(limit, today[record]) - time, ~seen.has_ended[last_rows] & (seen.watched < today - 1)


def _cover(wait: np.ndarray, ended: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The share of waits inside their intervals, by Kaplan-Meier on a scale where each runs from 1 to 2."""
    inside = 1 + (wait - low + 1e-9) / (high - low + 2e-9)
    place = np.where(wait < low, wait / np.maximum(low, 1e-300), np.minimum(inside, 3))
    place = np.where(~ended & (wait >= high), 3, place)  # it is known to come after the interval
    if (place > 1.9).sum() < 3 and not ended.all():
        return np.nan
    return float(-np.diff(kaplan_meier(place, ended, np.array([1.0, 2.0])))[0])


def _horizons(reach: float, whole_steps: bool) -> tuple[np.ndarray, np.ndarray]:
    """The horizons at which waits are scored, and the time that each stands for."""
    times = reach * np.linspace(0, 1, _HORIZONS + 1) ** 2
    times = np.unique(np.ceil(times)) if whole_steps else times
    return times[1:], np.diff(times)


def scored(
    seen: Observed,
    origins: Origins,
    predictions: Iterator[tuple[np.ndarray, Prediction]],
    rule: SimpleRule,
    today: np.ndarray | None = None,
) -> Skill:
    """How predictions from labelled origins fared. `today` is where the watch of each record of a dated fleet stops."""
    runs: Episodes = spells(seen)
    moments, (limit, lost) = Moments.of(seen, runs, origins), _watch(seen, origins, today)
    wait, ended, regime = (
        runs.stop[moments.episode] - moments.time,
        runs.ended[moments.episode],
        runs.regime[moments.episode],
    )
    totals, ends = np.zeros((5, len(wait))), np.zeros((len(wait), 5))

    def followed(own: np.ndarray, lead: np.ndarray) -> np.ndarray:
        start, later = (kaplan_meier(seen.watched, lost, moments.time[own, None] + more) for more in (1e-9, lead))
        return later / np.maximum(start, 1e-9)

    for places, prediction in predictions:
        for j in np.unique(regime[places]):
            own, (times, width) = places[regime[places] == j], _horizons(rule.reach[j], seen.whole_steps)
            law: Wait = prediction.change().take(regime[places] == j)
            come = ended[own, None] & (wait[own, None] <= times)
            chance, by_then = followed(own, times), followed(own, wait[own, None])
            weight = np.where(
                come, 1 / np.maximum(by_then, 1e-9), (wait[own, None] >= times) / np.maximum(chance, 1e-9)
            )
            weight *= width * (times <= limit[own, None]) * (chance >= _LEAST_FOLLOWED)
            theirs = rule.laws[j].cdf(moments.age[own, None] + np.r_[0, times], moments.began[own])[:, 1:]
            errors = [((cdf - come) ** 2, (cdf >= 0.5) != come) for cdf in (law.at(times), theirs)]
            totals[:4, own] = [(weight * error).sum(1) for pair in errors for error in pair]
            totals[4, own] = weight.any(1)
            quantiles = law.quantiles(np.array([0.1, 0.5, 0.9]))
            steps = np.column_stack([np.maximum(wait[own] - seen.whole_steps, 0), wait[own]])
            ends[own] = np.hstack([whole(quantiles) if seen.whole_steps else quantiles, law.at(steps)])
    if not ended.any() or not totals[4].any():
        return Skill()
    spell, count = np.unique(moments.episode, return_inverse=True)[1], len(np.unique(moments.episode[ended]))
    loss, rule_loss = (np.bincount(spell, totals[k] + _ERROR_FREE * totals[4]) for k in (0, 2))
    ratio, kept = loss.sum() / rule_loss.sum(), count / (count + _PULL)  # the origins of one spell err together
    error = (
        np.sqrt(((loss - ratio * rule_loss) ** 2).sum() * count / (count - 1)) / rule_loss.sum()
        if count > 1
        else np.nan
    )
    position = (np.cumsum(seen.watched + 1) - seen.watched - 1)[moments.record] + moments.time
    pit = ends[:, 3] + (ends[:, 4] - ends[:, 3]) * np.random.default_rng(0).random(len(wait))
    steps = whole(np.column_stack([position, wait, ends[:, :3]]))[ended].astype(int).T
    past = TrackRecord(steps[0], steps[1], steps[2], steps[3], steps[4], pit[ended])
    misses, cover = totals[[1, 3]].sum(1) / totals[4].sum(), _cover(wait, ended, ends[:, 0], ends[:, 2])
    miss, rule_miss = misses.tolist()
    return Skill(float(kept * (1 - ratio)), float(kept * error), count, cover, miss, rule_miss, ended.mean(), past)
