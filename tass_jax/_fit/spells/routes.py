"""Where spells lead: counts under a prior, a memory of the regime before, and a regression on the drivers."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.spells.shrinkage import Prior, best_width, narrowed, posterior_mode
from tass_jax._model.arrays import Values
from tass_jax._model.spells import Spells

PRIOR_CHANGES = 1.0  # imagined out of each regime, and shared among its routes
_STRENGTHS = np.geomspace(0.5, 200, 12)  # in changes, of the pull of a remembered route towards the plain one
_LEAST_MEMORY, _LEAST_EVIDENCE = 2.5, 1.5  # gains in log chance
DRIVER_WIDTH, _BASE_WIDTH = 1.5, 3.0


class RouteFit(NamedTuple):
    fields: Values  # of `Params`
    loglik: float
    free: float
    memory_gain: float  # in the log chance of changes left out


def regimes_before(spells: Spells) -> np.ndarray:
    """For each spell that ended, the regime before it. One that began at a record's birth follows its own."""
    return np.where(spells.began & (spells.before < 0), spells.regime, spells.before)[spells.ended]


def _memory(counts: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """Log odds by (before, from, to), where they predict changes left out better. `prior` holds (from, to) counts."""
    plain = counts.sum(0) + prior
    seen = counts.sum(-1, keepdims=True)
    without = np.maximum(plain - 1, 1e-9) / np.maximum(plain.sum(-1, keepdims=True) - 1, 1e-9)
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


def multinomial(odds: np.ndarray, design: np.ndarray, to: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood of (changes, routes) log odds, with its gradient and information in (routes, terms)."""
    chances, taken = softmax(odds), to[:, None] == np.arange(odds.shape[1])
    spread = (chances[:, :, None] * design[:, None]).reshape(len(to), odds.shape[1] * design.shape[1])
    own = np.kron(np.eye(odds.shape[1]), np.ones((design.shape[1],) * 2)) * np.tile(spread.T @ design, odds.shape[1])
    return float(np.log(chances[taken]).sum()), ((taken - chances).T @ design).ravel(), own - spread.T @ spread


def _driven(odds: np.ndarray, z: np.ndarray, to: np.ndarray) -> np.ndarray:
    """(routes, 1 + d) a shift of the log odds, and their slopes, for the changes out of one regime."""
    design, shape = np.column_stack([np.ones(len(z)), z]), (odds.shape[1], 1 + z.shape[1])
    index, zeros = np.arange(np.prod(shape)).reshape(shape), np.zeros(np.prod(shape))

    def likelihood(vector: np.ndarray, _: bool) -> tuple[float, np.ndarray, np.ndarray]:
        return multinomial(odds + design @ vector.reshape(shape).T, design, to)

    prior = wide = Prior(zeros, np.diag(np.where(index % shape[1], DRIVER_WIDTH, _BASE_WIDTH).ravel() ** -2.0))
    mode, kept = posterior_mode(likelihood, wide, zeros, 1e-3, 30), [False]
    for group in index[:, 1:].T:
        width, evidence = best_width(mode, wide, group)
        kept.append(evidence > _LEAST_EVIDENCE)
        prior = narrowed(prior, group, width if kept[-1] else 1e-3)
    kept[0] = any(kept)
    return posterior_mode(likelihood, prior, zeros, 1e-3, 30 * kept[0]).vector.reshape(shape) * kept


def route_odds(p: Values, spells: Spells, z: np.ndarray | None) -> np.ndarray:
    """(ended spells, m) the log odds of each regime to come next. Drivers act on the step into its first row."""
    regime, before = spells.regime[spells.ended], regimes_before(spells)
    odds = np.log(np.maximum(p.routes, 1e-300))[regime]
    if p.route_memory is not None:
        odds += p.route_memory[before, regime] * (before >= 0)[:, None]
    if p.driver_routes is not None and z is not None:
        odds += np.einsum("sjd,sd->sj", p.driver_routes[regime], z[(spells.start + spells.length)[spells.ended]])
    return odds


def fit_routes(spells: Spells, regimes: int, final: tuple[int, ...], z: np.ndarray | None) -> RouteFit:
    """The routes of a free order. `z` holds each row's standardised drivers."""
    counts, ended = spells.route_counts(regimes), spells.ended
    regime, to, before = spells.regime[ended], spells.following[ended], regimes_before(spells)
    # An unseen route is the likelier, the more often its end is reached by other ones.
    prior = np.sqrt(counts.sum(0) + 1.0) * (1 - np.eye(regimes))
    prior *= PRIOR_CHANGES / prior.sum(1, keepdims=True)
    leaves = ~np.isin(np.arange(regimes), final)[:, None]
    p = Values(routes=leaves * (counts + prior) / (counts + prior).sum(1, keepdims=True))
    triples = np.bincount(((before * regimes + regime) * regimes + to)[before >= 0], minlength=regimes**3)
    triples = triples.reshape((regimes,) * 3)
    memory, gain = _memory(triples, prior + counts - triples.sum(0))
    p |= {"route_memory": memory} if gain else {}
    if z is not None:
        odds, at_end = route_odds(p, spells, None), z[(spells.start + spells.length)[ended]]
        slopes = np.zeros((regimes, regimes, 1 + z.shape[1]))
        for j in np.flatnonzero((counts > 0).sum(1) > 1):
            seen, own = np.flatnonzero(counts[j]), regime == j
            slopes[j, seen] = _driven(odds[own][:, seen], at_end[own], np.searchsorted(seen, to[own]))
        if slopes.any():
            raw = p.routes * np.exp(slopes[..., 0])
            p |= {"routes": raw / np.maximum(raw.sum(1, keepdims=True), 1e-300), "driver_routes": slopes[..., 1:]}
    loglik = np.log(softmax(route_odds(p, spells, z))[np.arange(len(to)), to]).sum()
    free = np.maximum((counts > 0).sum(1) - 1, 0).sum() + ((triples > 0) & (memory != 0)).sum() / 2
    return RouteFit(p, float(loglik), free + np.count_nonzero(p.get("driver_routes", 0)) / 2, gain)


def first_regimes(spells: Spells, regimes: int, final: tuple[int, ...]) -> np.ndarray:
    """The chance of each regime at a record's birth."""
    first = spells.regime[np.diff(spells.record, prepend=-1) > 0]
    seen = np.bincount(first[first >= 0], minlength=regimes)
    counts = seen + PRIOR_CHANGES / regimes * np.where(np.isin(np.arange(regimes), final), 1e-3, 1)
    return counts / counts.sum()
