"""Where spells lead: counts under a prior, a memory of the regime before, and a regression on the drivers.

A quick route is seen more often than a slow one while spells are still open. So each change counts with its share of
the Aalen-Johansen estimate, which is the inverse of its chance of being seen.
"""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.spells.shrinkage import NOTHING, Prior, best_width, narrowed, posterior_mode
from tass_jax._fit.spells.timing import SpellTimes
from tass_jax._model.arrays import Values
from tass_jax._model.spells import Spells

PRIOR_CHANGES = 1.0  # imagined out of each regime, and shared among its routes
_STRENGTHS = np.geomspace(0.5, 200, 12)  # in changes, of the pull of a remembered route towards the plain one
# Gains in log chance. A memory is the best of many strengths, so it must show more than a driver's Bayes factor.
_LEAST_MEMORY, _LEAST_EVIDENCE = 2.5, 1.5
# The widths of priors on log odds: a spread of a driver seldom moves them by 3, and the base is all but free.
DRIVER_WIDTH, _BASE_WIDTH = 1.5, 3.0
_TOLERANCE, _STEPS = 1e-3, 30  # the likelihood is concave, so Newton's method needs far fewer steps than this
# Spells that outlast all changes go where the latest third of the changes went, or the latest ten if that is more.
_LATEST_SHARE, _LATEST_COUNT = 1 / 3, 10
_BORN_ENDED = 1e-3  # the prior odds that a record begins in a final regime, against any other


class Changes(NamedTuple):
    """The changes that were seen."""

    before: np.ndarray  # -1 if unknown. A spell that began at a record's birth follows its own regime.
    regime: np.ndarray
    to: np.ndarray
    row: np.ndarray  # whose drivers acted on it
    weight: np.ndarray  # those of one regime sum to their effective number


class RouteFit(NamedTuple):
    fields: Values  # of `Params`
    loglik: float
    free: float
    memory_gain: float  # in the log chance of changes left out


def aalen_johansen_weights(entry: np.ndarray, leaving: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """For each spell that ended, S(t-) / Y(t): the Kaplan-Meier survival before its end over the number then at risk.

    A spell is at risk after `entry` and up to `leaving`. The weights are scaled to Kish's effective number.
    """
    moments, which, count = np.unique(leaving[ended], return_inverse=True, return_counts=True)
    at_risk = np.searchsorted(np.sort(entry), moments) - np.searchsorted(np.sort(leaving), moments)
    # With late entry the first few at risk may all end. A floor of √n keeps them from taking all the weight.
    at_risk = np.where(moments <= entry.max(), np.maximum(at_risk, np.maximum(count + 1, len(entry) ** 0.5)), at_risk)
    surviving = np.cumprod(np.r_[1, 1 - count / at_risk])
    weights = (surviving[:-1] / at_risk)[which]
    latest = which >= np.sort(which)[-min(max(int(_LATEST_SHARE * len(which)), _LATEST_COUNT), len(which))]
    weights[latest] *= 1 + surviving[-1] / weights[latest].sum()
    return weights * weights.sum() / (weights @ weights)


def changes_of(spells: Spells, times: SpellTimes, allowed: np.ndarray) -> Changes:
    """The changes along the (from, to) allowed routes. One out of a final regime, as when a case reopens, is none."""
    counted = spells.ended & allowed[spells.regime, spells.following]
    tick, weight = times.tick[spells.regime], np.zeros(len(counted))
    leaving = times.entry + times.length - np.where(counted, 0, tick)
    for j in np.unique(spells.regime[counted]):
        own = spells.regime == j
        weight[own & counted] = aalen_johansen_weights(times.entry[own], leaving[own], counted[own])
    before = np.where(spells.began & (spells.before < 0), spells.regime, spells.before)
    # On steps, drivers act on the step into their row. In a log they hold from their row on.
    row = spells.start + spells.length - (times.holds is not None)
    return Changes(*(column[counted] for column in (before, spells.regime, spells.following, row, weight)))


def _memory(counts: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """Log odds by (before, from, to), where they predict changes left out better. `prior` holds (from, to) counts."""
    plain = counts.sum(0) + prior
    seen = counts.sum(-1, keepdims=True)
    without = np.maximum(plain - 1, np.maximum(prior, 1e-9)) / np.maximum(plain.sum(-1, keepdims=True) - 1, 1e-9)
    strength = _STRENGTHS[:, None, None, None]
    ratio = (np.maximum(counts - 1, 0) / without + strength) / (np.maximum(seen - 1, 0) + strength)
    gains = (counts * np.log(ratio)).sum((1, 3))
    strength, kept = _STRENGTHS[gains.argmax(0), None], gains.max(0) > _LEAST_MEMORY
    shares = np.maximum(plain, 1e-9) / np.maximum(plain.sum(-1, keepdims=True), 1e-9)
    odds = np.log((counts / shares + strength) / (seen + strength))
    return odds * (kept[:, None] & (prior > 0)), float(gains.max(0) @ kept)


def softmax(odds: np.ndarray) -> np.ndarray:
    raw = np.exp(odds - odds.max(-1, keepdims=True))
    return raw / raw.sum(-1, keepdims=True)


def multinomial(
    odds: np.ndarray, design: np.ndarray, to: np.ndarray, weight: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood of (changes, routes) log odds, with its gradient and information in (routes, terms)."""
    chances, taken = softmax(odds), to[:, None] == np.arange(odds.shape[1])
    spread = (chances[:, :, None] * design[:, None]).reshape(len(to), odds.shape[1] * design.shape[1])
    weighted, blocks = spread.T * weight, np.kron(np.eye(odds.shape[1]), np.ones((design.shape[1],) * 2))
    information = blocks * np.tile(weighted @ design, odds.shape[1]) - weighted @ spread
    return float(weight @ np.log(chances[taken])), ((taken - chances).T * weight @ design).ravel(), information


def _driven(odds: np.ndarray, z: np.ndarray, to: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(routes, 1 + d) a shift of the log odds, and their slopes, for the changes out of one regime."""
    design, shape = np.column_stack([np.ones(len(z)), z]), (odds.shape[1], 1 + z.shape[1])
    index, zeros = np.arange(np.prod(shape)).reshape(shape), np.zeros(np.prod(shape))

    def likelihood(vector: np.ndarray, _: bool) -> tuple[float, np.ndarray, np.ndarray]:
        return multinomial(odds + design @ vector.reshape(shape).T, design, to, weight)

    prior = wide = Prior(zeros, np.diag(np.where(index % shape[1], DRIVER_WIDTH, _BASE_WIDTH).ravel() ** -2.0))
    mode, kept = posterior_mode(likelihood, wide, zeros, _TOLERANCE, _STEPS), [False]
    for group in index[:, 1:].T:
        width, evidence = best_width(mode, wide, group)
        kept.append(evidence > _LEAST_EVIDENCE)
        prior = narrowed(prior, group, width if kept[-1] else NOTHING)
    kept[0] = any(kept)
    return posterior_mode(likelihood, prior, zeros, _TOLERANCE, _STEPS * kept[0]).vector.reshape(shape) * kept


def route_odds(p: Values, changes: Changes, z: np.ndarray | None) -> np.ndarray:
    """(changes, m) the log odds of each regime to come next."""
    odds = np.log(np.maximum(p.routes, 1e-300))[changes.regime]
    if p.route_memory is not None:
        odds += p.route_memory[changes.before, changes.regime] * (changes.before >= 0)[:, None]
    if p.driver_routes is not None and z is not None:
        odds += np.einsum("sjd,sd->sj", p.driver_routes[changes.regime], z[changes.row])
    return odds


def routes_loglik(p: Values, changes: Changes, z: np.ndarray | None) -> float:
    """The log chance of the routes that were taken, each counted once."""
    return float(np.log(softmax(route_odds(p, changes, z))[np.arange(len(changes.to)), changes.to]).sum())


def fit_routes(changes: Changes, allowed: np.ndarray, z: np.ndarray | None) -> RouteFit:
    """The routes of a free order. `z` holds each row's standardised drivers."""
    m, (before, regime, to, row, weight) = len(allowed), changes
    counts = np.bincount(regime * m + to, weight, m**2).reshape(m, m)
    prior = imagined_changes(counts, allowed)
    p = Values(routes=_as_chances(counts + prior))
    triples = np.bincount(((before * m + regime) * m + to)[before >= 0], weight[before >= 0], m**3).reshape(m, m, m)
    memory, gain = _memory(triples, prior + (counts - triples.sum(0)).clip(0) * allowed)
    p |= {"route_memory": memory} if gain else {}
    if z is not None:
        odds, slopes = route_odds(p, changes, None), np.zeros((m, m, 1 + z.shape[1]))
        for j in np.flatnonzero((counts > 0).sum(1) > 1):
            seen, own = np.flatnonzero(counts[j]), regime == j
            slopes[j, seen] = _driven(odds[own][:, seen], z[row[own]], np.searchsorted(seen, to[own]), weight[own])
        if slopes.any():
            p |= {"routes": _as_chances(p.routes * np.exp(slopes[..., 0])), "driver_routes": slopes[..., 1:]}
    # A shrunk coefficient counts as half a parameter.
    shrunk = ((triples > 0) & (memory != 0)).sum() + np.count_nonzero(p.get("driver_routes", 0))
    return RouteFit(p, routes_loglik(p, changes, z), np.maximum((counts > 0).sum(1) - 1, 0).sum() + shrunk / 2, gain)


def imagined_changes(counts: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """(from, to) the prior's counts. An unseen route is the likelier, the more often others reach its end."""
    return PRIOR_CHANGES * _as_chances(np.sqrt(counts.sum(0) + 1.0) * allowed)


def _as_chances(odds: np.ndarray) -> np.ndarray:
    """Rows that sum to 1, or to 0 if they did."""
    return odds / np.maximum(odds.sum(1, keepdims=True), 1e-300)


def first_regimes(spells: Spells, regimes: int, final: tuple[int, ...]) -> np.ndarray:
    """The chance of each regime at a record's birth."""
    first = spells.regime[(np.diff(spells.record, prepend=-1) > 0) & spells.began]
    seen = np.bincount(first, minlength=regimes)
    counts = seen + PRIOR_CHANGES / regimes * np.where(np.isin(np.arange(regimes), final), _BORN_ENDED, 1)
    return counts / counts.sum()
