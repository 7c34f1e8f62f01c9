"""A log-t law for a spell's length, centred by the lengths of the record's last few spells.

Log lengths are a pace that drifts from spell to spell, plus noise. How much is pace, how long it lasts and whether the
regimes share it are unknown, so the law averages over a few guesses, each weighted by how well it fitted the past and
how well it fits the record's last spells.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtr

from tass_jax._fit.sharpening.laws import normalised
from tass_jax._fit.sharpening.spells import Spells

RECENT = 8
# The pace's share of the variance, its memory from spell to spell, its correlation between regimes, and the spread
# of a shift in pace beyond any seen. The first guess has no pace, and the last allows for such a shift.
GUESSES = np.array([(0, 0, 0, 0), *product((0.35, 0.7, 0.9), (0.75, 0.96), (0, 0.7), [0]), (0.5, 0.96, 0.5, 0.4)])
SHIFT_CHANCE = 0.03


class Renewal(NamedTuple):
    centre: np.ndarray  # (regimes,) of log length
    spread: np.ndarray
    seen: np.ndarray  # whole spells
    prior: np.ndarray  # over the guesses


def _next_length(model: Renewal, spells: Spells, which: np.ndarray, reach: int) -> tuple[np.ndarray, ...]:
    """The weight, centre, spread and degrees of freedom of each guess's law, as (spells, guesses)."""
    index = which[:, None] + np.arange(-RECENT, 1)
    near = np.maximum(index, 0)
    used = (index >= 0) & spells.whole[near] & (spells.record[near] == spells.record[which, None])
    used &= spells.start[which, None] - spells.start[near] <= reach
    used[:, -1] = True
    regime, lag = spells.regime[near], np.abs(np.subtract.outer(*[np.arange(RECENT + 1)] * 2))
    same = (regime[:, :, None] == regime[:, None])[:, None]
    share, memory, shared, shift = GUESSES.T[..., None, None]
    scale = (model.spread[regime][:, :, None] * model.spread[regime][:, None])[:, None]
    pace = memory**lag * np.where(same, 1, shared)
    cov = scale * (share * pace + (1 - share) * (lag == 0) + same / model.seen[regime][:, None, None]) + shift**2 * pace
    root = np.linalg.cholesky(np.where((used[:, :, None] & used[:, None])[:, None], cov, lag == 0))
    off = np.where(used, np.log(spells.length[near]) - model.centre[regime], 0)[:, None, :-1, None]
    z = np.linalg.solve(root[..., :-1, :-1], off)[..., 0]
    prior_freedom = np.clip(model.seen[regime[:, -1:]] - 1, 3, 12)
    freedom, surprise = prior_freedom + used[:, :-1].sum(1, keepdims=True), prior_freedom + (z**2).sum(-1)
    fit = -np.log(np.einsum("...ii->...i", root)[..., :-1]).sum(-1) - freedom / 2 * np.log(surprise)
    centre = model.centre[regime[:, -1:]] + (root[..., -1, :-1] * z).sum(-1)
    spread = root[..., -1, -1] * np.sqrt(surprise / freedom)
    return softmax(np.log(model.prior) + fit, axis=1), centre, spread, prior_freedom + 0 * centre


def fit_renewal(spells: Spells, regimes: int, reach: int) -> Renewal:
    logs = [np.log(spells.length[spells.whole & (spells.regime == j)]) for j in range(regimes)]
    centre, count = np.array([x.mean() for x in logs]), np.array([len(x) for x in logs])
    spread = np.sqrt([x.var(ddof=1) for x in logs] + np.exp(-2 * centre) / 12)
    model = Renewal(centre, spread, count, np.ones(len(GUESSES)))
    which = np.flatnonzero(spells.whole)[-500:]
    _, at, width, freedom = _next_length(model, spells, which, reach)
    z = (np.log(spells.length[which, None]) - at) / width
    fit = (-np.log(width) - (freedom + 1) / 2 * np.log1p(z**2 / freedom)).sum(0)
    start = np.r_[len(GUESSES) - 2, np.ones(len(GUESSES) - 2)]  # even odds that there is no pace
    prior = (1 - SHIFT_CHANCE) * softmax(np.log(start) + fit[:-1]) + 1e-6
    return model._replace(prior=np.r_[prior, SHIFT_CHANCE])


def _given_age(survival: np.ndarray, spell: np.ndarray, age: np.ndarray, horizon: int) -> np.ndarray:
    left = survival[spell[:, None], age[:, None] + np.arange(horizon + 1)]
    return normalised(-np.diff(left, append=0.0))


def renewal_law(model: Renewal, spells: Spells, rows: np.ndarray, horizon: int, reach: int) -> np.ndarray:
    """The law of the wait at rows whose age is known."""
    which, spell = np.unique(spells.of_row[rows], return_inverse=True)
    age = spells.age(rows)
    edges = np.log(np.arange(age.max(initial=0) + horizon + 1) + 0.5)
    weight, centre, spread, freedom = (x[..., None] for x in _next_length(model, spells, which, reach))
    return _given_age((weight * stdtr(freedom, (centre - edges) / spread)).sum(1), spell, age, horizon)


def renewal_rule(model: Renewal, regime: np.ndarray, age: np.ndarray, horizon: int) -> np.ndarray:
    """The rule to beat: one log-t law for each regime, given the age."""
    edges = np.log(np.arange(age.max(initial=0) + horizon + 1) + 0.5)
    centre, spread, count = (x[:, None] for x in model[:3])
    survival = stdtr(np.maximum(count - 1, 3), (centre - edges) / (spread * np.sqrt(1 + 1 / count)))
    return _given_age(survival, regime, age, horizon)
