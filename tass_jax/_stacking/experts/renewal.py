"""A log-t law for a spell's length, centred by the lengths of the record's last few spells.

Log lengths are a pace that drifts from spell to spell, plus noise. How much is pace, how long it lasts and whether the
regimes share it are unknown, so the law averages over a few guesses, each weighted by how well it fitted the past and
how well it fits the record's last spells.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._model.spells import Spells
from tass_jax._stacking.experts.base import Query, SpellExpert, Task
from tass_jax._stacking.observed import Times
from tass_jax._stacking.origins import FOLDS, spell_folds

RECENT = 8
_WIDEST = 2.5  # of log lengths. With open spells alone the spread has no bound.
# The pace's share of the variance, its memory from spell to spell, its correlation between regimes, and the spread
# of a shift in pace beyond any seen. The first guess has no pace, and the last allows for such a shift.
_GUESSES = np.array([(0, 0, 0, 0), *product((0.35, 0.8), (0.75, 0.96), (0, 0.7), [0]), (0.5, 0.96, 0.5, 0.4)])
_SHIFT_CHANCE, _LEAST_SHIFT = 0.03, 0.1
_FLICKER = 3.0  # spreads
_SCORES = np.sinh(np.linspace(-9, 9, 1201))


class LogLengths(NamedTuple):
    """By regime."""

    centre: np.ndarray
    spread: np.ndarray
    spells: np.ndarray  # how many they rest on


def log_lengths(spells: Spells, regimes: int, used: np.ndarray) -> LogLengths:
    """Lognormal estimates by EM. Open spells count as far as they were seen, and rare regimes borrow from the rest."""
    used = used & spells.began
    if not (used & spells.ended).any():
        used, spells = spells.regime >= 0, spells._replace(ended=spells.regime >= 0)
    regime, ended, x = spells.regime[used], spells.ended[used], np.log(spells.length[used] - 0.5 * ~spells.ended[used])
    count, size = np.bincount(regime, ended, regimes), np.bincount(regime, None, regimes)
    borrowed, mean, extra = 1.0 * (count < 1), x, 0 * x
    for _ in range(1 if ended.all() else 25):
        centre = (np.bincount(regime, mean, regimes) + borrowed * mean[ended].mean()) / np.maximum(
            size + borrowed, 1e-9
        )
        squares = np.bincount(regime, (mean - centre[regime]) ** 2 + extra, regimes)
        pooled = (squares.sum() + 0.05) / (np.maximum(size - 1, 0).sum() + 0.2)
        lent = np.clip(2.0 - 0.5 * count, 0, None)
        variance = (squares + lent * pooled) / np.maximum(np.maximum(size - 1, 0) + lent, 1e-9)
        spread = np.sqrt(variance + np.exp(-2 * centre) / 12 + 0.5 * (count < 1)).clip(max=_WIDEST)
        score = (x - centre[regime]) / spread[regime]
        mills = np.sqrt(2 / np.pi) / scipy.special.erfcx(np.maximum(score, -20) / np.sqrt(2))
        mean = np.where(ended, x, centre[regime] + spread[regime] * mills)
        extra = ~ended * spread[regime] ** 2 * np.maximum(1 + score * mills - mills**2, 0)
    return LogLengths(centre, spread, np.maximum(count, 1))


@cache
def _student(freedom: int) -> np.ndarray:
    return np.log(scipy.special.stdtr(freedom, -_SCORES) + 1e-300)


def log_t_survival(centre: np.ndarray, spread: np.ndarray, freedom: int, steps: int) -> np.ndarray:
    """(..., steps) the chance that a spell outlasts 0, 1, ... steps."""
    scores = (np.log(np.arange(steps) + 0.5) - centre[..., None]) / spread[..., None]
    return np.exp(np.interp(scores, _SCORES, _student(freedom)))


def given_age(survival: np.ndarray, which: np.ndarray, spells: Spells, rows: np.ndarray, horizon: int) -> np.ndarray:
    """(rows, horizon) the cdf of the wait, from the survival `which` of each. An unseen beginning may lie anywhere."""
    spell = spells.of_row[rows]
    table = np.stack([survival[:, ::-1].cumsum(1)[:, ::-1], survival]) + 1e-300
    steps = np.minimum((rows - spells.start[spell])[:, None] + np.arange(horizon + 1), survival.shape[1] - 1)
    left = table[spells.began[spell, None] * 1, which[:, None], steps]
    return 1 - left[:, 1:] / left[:, :1]


def _flickers(off: np.ndarray, used: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Which of the last spells are far shorter than the rest. A label that wavers says nothing of the pace."""
    ordered = np.sort(np.where(used, off, np.inf)[:, :-1], axis=1)
    usual = np.take_along_axis(ordered, used[:, :-1].sum(1, keepdims=True) // 2, axis=1)
    return off < np.minimum(usual, 0) - _FLICKER * spread


def _guesses(law: LogLengths, spells: Spells, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(spells, guesses) the log evidence of the spells before each, and the centre and spread of its log length."""
    index = which[:, None] + np.arange(-RECENT, 1)
    near = np.maximum(index, 0)
    used = (index >= 0) & spells.whole[near] & (spells.record[near] == spells.record[which, None])
    regime = spells.regime[near]
    off, spread = np.log(spells.length[near]) - law.centre[regime], law.spread[regime]
    used &= ~_flickers(off, used, spread)
    used[:, -1] = True
    lag = np.abs(np.subtract.outer(*[np.arange(RECENT + 1)] * 2))
    same = (regime[:, :, None] == regime[:, None])[:, None]
    share, memory, shared, shift = _GUESSES.T[..., None, None]
    scale = (spread[:, :, None] * spread[:, None])[:, None]
    pace = memory**lag * np.where(same, 1, shared)
    cov = scale * (share * pace + (1 - share) * (lag == 0) + same / law.spells[regime][:, None, None]) + shift**2 * pace
    root = np.linalg.cholesky(np.where((used[:, :, None] & used[:, None])[:, None], cov, lag == 0))
    off = np.where(used, off, 0)
    z = np.zeros((*root.shape[:2], RECENT))
    for k in range(RECENT):
        z[..., k] = (off[:, None, k] - (root[..., k, :k] * z[..., :k]).sum(-1)) / root[..., k, k]
    weight = np.maximum(law.spells[regime[:, -1:]] - 1, 12)
    freedom, surprise = weight + used[:, :-1].sum(1, keepdims=True), weight + (z**2).sum(-1)
    evidence = -np.log(np.einsum("...ii->...i", root)[..., :-1]).sum(-1) - freedom / 2 * np.log(surprise)
    centre = law.centre[regime[:, -1:]] + (root[..., -1, :-1] * z).sum(-1)
    return evidence, centre, root[..., -1, -1] * np.sqrt(surprise / freedom)


def shift_chance(spells: Spells) -> float:
    """That a record runs at a pace beyond those seen. The fewer a panel's records, the likelier."""
    return max(_SHIFT_CHANCE, (spells.changing_records > 1) / (spells.changing_records + 1))


class Renewal(SpellExpert):
    prior = 2.0

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        spells, self._regime = task.query.seen.spells, task.regime
        fold = spell_folds(spells)
        self.laws = [log_lengths(spells, task.regimes, fold != version) for version in range(FOLDS + 1)]
        which = np.flatnonzero(spells.whole & (spells.regime == task.regime))[-200:]
        _, centre, spread = _guesses(self.laws[FOLDS], spells, which)
        fit = -np.log(spread) - 4.5 * np.log1p(((np.log(spells.length[which, None]) - centre) / spread) ** 2 / 8)
        start = np.r_[len(_GUESSES) - 2, np.ones(len(_GUESSES) - 2)]  # even odds that there is no pace
        shift = shift_chance(spells)
        self._priors = [
            np.log(np.r_[(1 - shift) * scipy.special.softmax(np.log(start) + own[:-1]) + 1e-6, shift])
            for own in (fit[fold[which] != version].sum(0) for version in range(FOLDS + 1))
        ]

    def _freedom(self, version: int, doubt: bool) -> int:
        return int(np.clip(self.laws[version].spells[self._regime] - 1, 3, 30)) if doubt else 60

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        centre, spread, count = (part[self._regime] for part in self.laws[version])
        left = log_t_survival(
            centre, spread * np.sqrt(1 + doubt / count), self._freedom(version, doubt), self.horizon + 1
        )
        return 1 - left[None, 1:] / left[0]

    def takes_over(self, query: Query) -> np.ndarray:
        which, spell = np.unique(query.seen.spells.of_row[query.rows], return_inverse=True)
        evidence = _guesses(self.laws[FOLDS], query.seen.spells, which)[0]
        chance = scipy.special.softmax(self._priors[FOLDS] + evidence, axis=1)[spell, -1]
        return np.maximum(chance - _LEAST_SHIFT, 0) / (1 - _LEAST_SHIFT)

    def cdf(self, query: Query) -> np.ndarray:
        spells, found = query.seen.spells, np.empty((len(query.rows), self.horizon))
        for version in np.unique(query.version):
            rows, law = query.rows[query.version == version], self.laws[version]
            which, spell = np.unique(spells.of_row[rows], return_inverse=True)
            evidence, centre, spread = _guesses(
                law if query.doubt else law._replace(spells=1e3 * law.spells), spells, which
            )
            weight = scipy.special.softmax(self._priors[version] + evidence, axis=1)
            mean = (weight * centre).sum(1)
            width = np.sqrt((weight * (spread**2 + (centre - mean[:, None]) ** 2)).sum(1))
            steps = (int((rows - spells.start[which][spell]).max()) // self.horizon + 3) * self.horizon
            survival = log_t_survival(mean, width, self._freedom(version, query.doubt), steps)
            found[query.version == version] = given_age(survival, spell, spells, rows, self.horizon)
        return found
