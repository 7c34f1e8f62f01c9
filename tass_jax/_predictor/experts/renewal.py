"""A parametric law of the length, which follows the lengths of the record's last episodes (a dynamic frailty).

A standardised log length is the record's level plus noise, and the level drifts from episode to episode. How much of
the variance is level, how long it lasts and whether the regimes share it are unknown. So a Kalman filter is run for
each of a few hypotheses, and they are weighted by how well they fitted the past and the record's last episodes.
"""

from itertools import product
from typing import NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.episodes import Episodes
from tass_jax._predictor.lifetimes import Lifetime
from tass_jax._predictor.task import Query, Task, held_out

# The level's share of the variance, its memory over two episodes, its correlation between regimes, and the spread of a
# further shift in the log length. The first has no level. The last is that the record is unlike any that was seen.
_HYPOTHESES = np.array(
    [(0, 0, 0, 0), *product((0.4, 0.85), (0.75, 0.99), (0, 0.7), [0]), (0.5, 0.98, 0.5, tuning.NOVEL_SHIFT)]
)
_MOST_TESTED = 300  # episodes that weigh the hypotheses. By then one has won.


def _usable(episodes: Episodes) -> np.ndarray:
    return episodes.whole & (episodes.length > 0) & (episodes.kind >= 0)


def _log_moments(episodes: Episodes, used: np.ndarray) -> np.ndarray:
    """(2, kinds) the mean and the standard deviation of the log lengths."""
    logs, kind = np.log(episodes.length[used]), episodes.kind[used]
    count = np.bincount(kind, None, episodes.kinds)
    mean = np.bincount(kind, logs, episodes.kinds) / np.maximum(count, 1)
    squares = np.bincount(kind, (logs - mean[kind]) ** 2, episodes.kinds) + 0.02  # so that ties leave a spread
    return np.stack([mean, np.sqrt(squares / np.maximum(count - 1, 0.1))])


def _standardised(episodes: Episodes, which: np.ndarray, moments: np.ndarray) -> np.ndarray:
    mean, spread = moments[:, episodes.kind[which]]
    return ((np.log(np.maximum(episodes.length[which], 1e-9)) - mean) / spread)[:, None]


def _student(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of an error under Student's law, up to a constant."""
    return -(np.log(variance) + (tuning.LEVEL_FREEDOM + 1) * np.log1p(error**2 / variance / tuning.LEVEL_FREEDOM)) / 2


def _filtered(
    episodes: Episodes, which: np.ndarray, kind: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(episodes, hypotheses) the log evidence of the episodes before each, and its standardised mean and variance."""
    (share, memory, shared, shift), usable = _HYPOTHESES.T, _usable(episodes)
    memory = memory ** (2 / max(episodes.kinds, 2))
    settled = share + (shift / moments[1, :, None]) ** 2  # (kinds, hypotheses) the level's variance with no evidence
    level, variance, evidence = np.zeros((len(which), len(share))), settled[kind], np.zeros((len(which), len(share)))
    for lag in range(min(tuning.RECENT_EPISODES * episodes.kinds, tuning.MOST_RECENT), 0, -1):
        earlier = np.maximum(which - lag, 0)
        used = ((which >= lag) & usable[earlier] & (episodes.record[earlier] == episodes.record[which]))[:, None]
        if not used.any():
            continue
        loading = np.where((episodes.kind[earlier] == kind)[:, None], 1, shared) * used
        noise = 1 - share + (1 - loading**2) * settled[episodes.kind[earlier]]
        error, total = _standardised(episodes, earlier, moments) - loading * level, loading**2 * variance + noise
        evidence += used * _student(error, total)
        # A length far out of line, as when a label wavers, is taken to be noisier.
        noise *= np.maximum((tuning.LEVEL_FREEDOM + error**2 / total) / (tuning.LEVEL_FREEDOM + 1), 1)
        gain = loading * variance / (loading**2 * variance + noise)
        level = memory * (level + gain * error)
        variance = memory**2 * variance * (1 - gain * loading) + (1 - memory**2) * settled[kind]
    return evidence, level, variance + 1 - share


def novelty_prior(episodes: Episodes) -> float:
    """The chance that a record is unlike all that were seen. The fewer a panel's records, the likelier that is."""
    records = len(np.unique(episodes.record[episodes.ended]))
    return max(tuning.NOVEL_CHANCE, 1 / (records + 1) if records > 1 else 0)


class Level(NamedTuple):
    """What a record's earlier episodes say of the log length of each present one."""

    centre: np.ndarray  # of all records
    shift: np.ndarray
    spread: np.ndarray  # relative to that of all records
    novelty: np.ndarray  # the chance that the record is unlike any that was seen


class Renewal(NamedTuple):
    """The law's log length is shifted by the level, and drawn in about its centre."""

    law: Lifetime
    moments: np.ndarray
    log_odds: np.ndarray  # of the hypotheses

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray]:
        episodes, usable = task.query.episodes, _usable(task.query.episodes)
        which, moments = np.flatnonzero(task.own & usable)[-_MOST_TESTED:], _log_moments(episodes, usable)
        _, level, variance = _filtered(episodes, which, episodes.kind[which], moments)
        fit = _student(_standardised(episodes, which, moments) - level, variance)[:, :-1]
        novel, others, versions = novelty_prior(episodes), len(_HYPOTHESES) - 2, []
        start = np.log(np.r_[others, np.ones(others)])  # even odds that there is no level
        for fold, law in enumerate(task.lifetimes.parametric):
            usual = scipy.special.softmax(start + fit[task.fold[which] != fold].sum(0)) + 1e-3  # none is ruled out
            odds = np.log(np.r_[(1 - novel) * usual, novel])
            versions.append(cls(law, _log_moments(episodes, usable & (task.fold != fold)), odds))
        return versions[-1], held_out(task, versions)

    def level(self, episodes: Episodes, episode: np.ndarray, kind: int | None = None) -> Level:
        """From the episodes before each, for that one itself, or for one of another kind in its place."""
        which, at = np.unique(episode, return_inverse=True)
        kinds = episodes.kind[which] if kind is None else np.full(len(which), kind)
        evidence, level, variance = _filtered(episodes, which, kinds, self.moments)
        weight, informed = scipy.special.softmax(self.log_odds + evidence, axis=1), evidence.any(1)
        mean, (centre, scale) = (weight * level).sum(1), self.moments[:, kinds]
        spread = np.sqrt((weight * (variance + (level - mean[:, None]) ** 2)).sum(1))
        return Level(centre[at], (mean * scale)[at], np.where(informed, spread, 1)[at], (weight[:, -1] * informed)[at])

    def cdf(self, query: Query) -> np.ndarray:
        centre, shift, spread, _ = (part[:, None] for part in self.level(query.episodes, query.moments.episode))
        relative = (query.moments.age[:, None] + query.knots) * np.exp(-centre - shift)
        return self.law.cdf(np.exp(centre) * relative ** (1 / spread), query.moments.began)
