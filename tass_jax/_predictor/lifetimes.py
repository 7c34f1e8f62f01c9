"""The law of an episode's length, from lengths that may be cut short at either end.

A life table counts the episodes at risk and the endings in each band of age, so open episodes (right censoring) and
late entries (left truncation) count rightly. Two laws follow from it:

- A parametric law: the posterior predictive over four location-scale families of the log length. It gives the tail past
  the longest follow-up, with the doubt about the family and its parameters.
- A smoothed Kaplan-Meier law, whose hazard in each band is shrunk towards the parametric one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.episodes import Episodes
from tass_jax._predictor.laws import interpolated
from tass_jax._predictor.observed import Observed

_SCORES = np.sinh(np.linspace(-5, 5, 801))  # standardised log lengths, at which the families are tabulated
_GRID = np.stack(np.meshgrid(*[np.linspace(-3.5, 3.5, 9)] * 2), -1).reshape(-1, 2)  # in posterior standard deviations


class Lengths(NamedTuple):
    """Episodes of one kind."""

    entry: np.ndarray  # the age at which each came under observation
    length: np.ndarray  # the age at which it ended, or was last seen
    ended: np.ndarray
    fold: np.ndarray

    def where(self, chosen: np.ndarray) -> Lengths:
        return Lengths(*(column[chosen] for column in self))


class Lifetime(NamedTuple):
    """A law of the length. The first age is 0, where the cumulative hazard holds the chance of no length at all."""

    ages: np.ndarray
    hazard: np.ndarray  # (2, ages) cumulative: of an episode whose beginning was not seen, and of one whose was

    def cumulative(self, age: np.ndarray, began: np.ndarray) -> np.ndarray:
        """H(age) for (episodes, ...) ages. Past the table, the survival falls as a power of the age."""
        found = np.empty(age.shape)
        for kind in np.unique(began):
            found[began == kind] = np.interp(age[began == kind], self.ages, self.hazard[int(kind)])
        return found + tuning.TAIL_POWER * np.log(np.maximum(age / self.ages[-1], 1))

    def cdf(self, ages: np.ndarray, began: np.ndarray) -> np.ndarray:
        """The chance of an ending by each of (episodes, ages) rising ages, given that it lasted until the first.

        It is 1 - exp(H(first) - H(age)). At an age of 0, an episode may yet turn out to have no length.
        """
        hazard = self.cumulative(ages, began)
        return -np.expm1(np.where(ages[:, :1] > 0, hazard[:, :1], 0) - hazard)


class LifetimeLaws(NamedTuple):
    """Each law without each fold in turn, and last with all of them."""

    parametric: list[Lifetime]
    smoothed: list[Lifetime]


@cache
def _families() -> np.ndarray:
    """(families, scores) the cumulative hazard of a log length with median 0 and a standard deviation of 1."""
    special = scipy.special

    def log_gamma(shape: float) -> np.ndarray:
        median, spread = np.log(special.gammaincinv(shape, 0.5)), np.sqrt(special.polygamma(1, shape))
        x = np.exp(np.minimum(median + spread * _SCORES, 6))
        below, above = special.gammainc(shape, x).clip(max=0.99), special.gammaincc(shape, x)
        return np.where(x < shape, -np.log1p(-below), -np.log(above))

    logistic = np.logaddexp(0, _SCORES * np.pi / np.sqrt(3))
    found = np.stack([log_gamma(1), log_gamma(4), -special.log_ndtr(-_SCORES), logistic])  # the first is Weibull's
    return np.minimum(found, 300 + np.arcsinh(_SCORES))


def _hazards(nodes: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """(families, nodes, ages) the cumulative hazard, for nodes of (log median, log of the logs' spread)."""
    scores = (np.log(np.maximum(ages, 1e-300)) - nodes[..., :1]) * np.exp(-nodes[..., 1:])
    place = (np.arcsinh(scores).clip(-5, 4.9999) + 5) * 80  # the table is even in the arcsinh, so no search is needed
    lower = place.astype(int)
    table = _families().ravel()
    index = lower + len(_SCORES) * np.arange(len(nodes))[:, None, None]
    return (table[index] + (table[index + 1] - table[index]) * (place - lower)) * (ages > 0)


def band_edges(lengths: Lengths, whole_steps: bool) -> np.ndarray:
    """Rising ages from 0. Each band holds a like number of endings, unless that would make it very wide."""
    seen = lengths.length[lengths.ended & (lengths.length > 0)]
    longest = max(lengths.length.max(initial=0), 1e-3)
    inner = np.quantile(seen, np.linspace(0, 1, tuning.BANDS + 1)) if len(seen) else np.array([longest])
    spread = np.r_[np.geomspace(inner[0] / 2, longest, tuning.BANDS // 3), np.linspace(0, longest, tuning.BANDS // 3)]
    if whole_steps:
        return np.unique(np.ceil(np.r_[0, 1, inner, spread, inner[0] - 1].clip(0) - 1e-9))
    edges = np.unique(np.r_[0, inner, spread, 0.99 * inner[0]]) * (1 + 1e-7)
    return edges[np.r_[True, np.diff(edges) > 1e-4 * edges[1:]]]


def life_table(lengths: Lengths, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(folds, bands) the endings in each band, and the exposure of those that passed it, in whole bands.

    Band 0 is the instant of birth, and band b runs from just after edge b - 1 up to edge b.
    """
    bands = len(edges)
    last = np.minimum(np.searchsorted(edges, lengths.length), bands - 1)
    cell = lengths.fold * bands

    def reached(place: np.ndarray) -> np.ndarray:
        """How much of each band lies below these places, summed over the episodes."""
        whole = np.minimum(place.astype(int), bands - 1)
        count, part = (
            np.bincount(cell + whole, w, tuning.FOLDS * bands).reshape(-1, bands) for w in (None, place - whole)
        )
        return count[:, ::-1].cumsum(1)[:, ::-1] - count + part

    def place(age: np.ndarray) -> np.ndarray:
        return np.interp(age, edges, np.arange(bands) + 1.0)

    leaves = np.where(lengths.ended, last, place(lengths.length))
    enters = np.minimum(np.where(lengths.entry > 0, place(lengths.entry), 0), leaves)
    endings = np.bincount(cell + last, lengths.ended, tuning.FOLDS * bands).reshape(-1, bands)
    return endings, np.maximum(reached(leaves) - reached(enters), 0)


def _versions(by_fold: np.ndarray) -> np.ndarray:
    """The totals without each fold, and then of all."""
    total = by_fold.sum(0)
    return np.maximum(np.vstack([total - by_fold, total]), 0)


def _posterior(
    edges: np.ndarray, endings: np.ndarray, passed: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that cover each family's posterior, and their (versions, families, nodes) weights.

    A grid is moved to the posterior's mean and sheared to its covariance until it fits.
    """
    families = len(_families())
    centre, root = np.tile(guess[:2], (families, 1)), np.tile(np.diag(guess[2:]), (families, 1, 1))
    for _ in range(tuning.GRID_TURNS):
        nodes = centre[:, None] + _GRID @ root.swapaxes(1, 2)
        rise = np.maximum(np.diff(_hazards(nodes, edges)), 1e-12)
        loglik = np.log(-np.expm1(-rise)) @ endings[:, 1:].T - rise @ passed[:, 1:].T
        prior = -(((nodes - [guess[0], np.log(tuning.USUAL_SPREAD)]) / tuning.PRIOR_WIDTHS) ** 2).sum(-1) / 2
        logs = loglik + (prior + np.log(np.linalg.det(root))[:, None])[..., None]
        weight = np.exp(logs[..., -1] - logs[..., -1].max(1, keepdims=True))
        weight /= weight.sum(1, keepdims=True)
        mean, moved = weight[:, None] @ _GRID, _GRID - weight[:, None] @ _GRID
        # A posterior that is narrower than the grid's cells falls on one node, so the cells' own variance is added.
        cov = moved.swapaxes(1, 2) * weight[:, None] @ moved + 0.06 * np.eye(2)
        spread = np.linalg.eigvalsh(cov)
        if np.abs(mean).max() < 0.8 and spread.min() > 0.35 and spread.max() < 1.6:
            break
        cov += mean.swapaxes(1, 2) * mean / 6  # a grid that must move far also grows
        centre, root = centre + (mean @ root.swapaxes(1, 2))[:, 0], root @ np.linalg.cholesky(cov)
    logs = np.moveaxis(logs, -1, 0) + np.log(tuning.FAMILY_ODDS)[:, None]
    weight = np.exp(logs - logs.max((1, 2), keepdims=True))
    return nodes, weight / weight.sum((1, 2), keepdims=True)


def _first_guess(lengths: Lengths, whole_steps: bool) -> np.ndarray:
    """The log median and the log spread, and generous standard errors of the two."""
    ends = max(lengths.ended.sum(), 1)
    logs = np.log(lengths.length[lengths.ended & (lengths.length > 0)])
    if not len(logs):
        logs = np.log([max(lengths.length.sum(), 1.0)])
    spread = np.sqrt((logs.var() * len(logs) + 0.1) / len(logs) + whole_steps * np.exp(-2 * logs.mean()) / 12)
    hidden = max(1 - ends / max(len(lengths.length), 1) - 1 / ends, 0)
    error = 1.3 / np.sqrt(ends) + hidden / 2
    return np.array([logs.mean() + hidden * spread, np.log(spread), spread * error, min(0.7 * error, 0.6)])


def _smoothing(endings: np.ndarray, passed: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """(versions, bands) the chance of ending in each band, shrunk towards the `usual` one.

    The ratio of observed to expected endings is taken over neighbouring bands, with some imagined endings added to
    both. The widths and strengths are averaged by how well each predicts the folds that it left out.
    """
    all_endings, all_passed = _versions(endings), _versions(passed)
    expected, apart = (all_endings + all_passed) * usual, np.subtract.outer(*[np.arange(usual.shape[1])] * 2)
    options = [usual]
    for width in tuning.SMOOTHING_WIDTHS:
        kernel = np.exp(-((apart / width) ** 2) / 2)
        kernel[0, 1:] = kernel[1:, 0] = 0
        near, due = all_endings @ kernel, expected @ kernel
        options += [(usual * (near + c) / (due + c)).clip(max=0.995) for c in tuning.IMAGINED_ENDINGS]
    chances = np.clip(options, 1e-12, 1 - 1e-9)
    fit = (endings * np.log(chances[:, :-1]) + passed * np.log1p(-chances[:, :-1])).sum(2)
    fit = np.column_stack([fit.sum(1, keepdims=True) - fit, fit.sum(1)])
    fit[0] += np.log(len(options))  # even odds that the parametric law is right
    return np.einsum("ov,ovb->vb", scipy.special.softmax(fit, axis=0), chances)


def met_at_random(ages: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """The cumulative hazard of what is left of an episode that is met at a random time: the equilibrium law."""
    left = np.exp(-hazard)
    areas = (left[..., 1:] + left[..., :-1]) / 2 * np.diff(ages)
    areas = np.concatenate([areas, left[..., -1:] * ages[-1] / (tuning.TAIL_POWER - 1)], -1)
    rest = areas[..., ::-1].cumsum(-1)[..., ::-1]
    return np.log(rest[..., :1] / rest)


def _smoothed(ages: np.ndarray, hazard: np.ndarray, lengths: Lengths, edges: np.ndarray) -> np.ndarray:
    """(versions, ages) the same cumulative hazard, scaled in each band to agree with the life table."""
    usual = np.maximum(np.diff(interpolated(ages, hazard, edges), prepend=0), 1e-12)
    ratio = -np.log1p(-_smoothing(*life_table(lengths, edges), -np.expm1(-usual))) / usual
    ratio = np.column_stack([ratio, np.ones(len(ratio))])
    return (np.diff(hazard, prepend=0) * ratio[:, np.searchsorted(edges, ages)]).cumsum(1)


def lifetimes_of(seen: Observed, episodes: Episodes, own: np.ndarray, fold: np.ndarray) -> LifetimeLaws:
    """The laws of some episodes."""
    lengths = Lengths(episodes.entry, episodes.length, episodes.ended, fold)
    return learn_lifetimes(lengths.where(own & episodes.began), lengths.where(own & ~episodes.began), seen.whole_steps)


def learn_lifetimes(born: Lengths, met: Lengths, whole_steps: bool) -> LifetimeLaws:
    """From episodes whose beginning was seen, and those that were met later, whose ages count from then."""
    alone = not born.ended.any() and met.ended.any()  # then those that were met have to stand for all
    lengths = met if alone or not len(born.length) else born
    edges = band_edges(lengths, whole_steps)
    endings, passed = map(_versions, life_table(lengths, edges))
    nodes, weight = _posterior(edges, endings, passed, _first_guess(lengths, whole_steps))
    median, spread = np.exp(np.tensordot(weight[-1], nodes, 2))
    reach = max(edges[-1], median)
    ages = np.r_[edges, median * np.exp(min(spread, 1) * np.linspace(-4, 5, 28)), reach * np.geomspace(1, 300, 36)]
    ages = np.unique(np.ceil(ages - 1e-9) if whole_steps else ages)
    # A few episodes follow a far wider law, so that no length is out of the question.
    stray = tuning.STRAY / (endings[:, 1:].sum(1, keepdims=True) + 3)
    left = (1 - stray) * np.tensordot(weight, np.exp(-_hazards(nodes, ages)), 2)
    left += stray / (1 + (ages / median) ** tuning.TAIL_POWER)
    instant = endings[:, :1] / (endings[:, :1] + passed[:, :1] + 1)
    parametric = np.maximum.accumulate(-np.log((1 - instant) * left.clip(max=1)), axis=1)
    smoothed = _smoothed(ages, parametric, lengths, edges)
    found = []
    for hazard in (parametric, smoothed):
        rest = hazard if lengths is met else met_at_random(ages, hazard)
        if lengths is born and met.ended.sum() >= tuning.FOLDS:
            rest = _smoothed(ages, rest, met, np.unique(ages[np.searchsorted(ages[:-1], band_edges(met, whole_steps))]))
        found.append([Lifetime(ages, np.stack(pair)) for pair in zip(rest, hazard, strict=True)])
    return LifetimeLaws(*found)
