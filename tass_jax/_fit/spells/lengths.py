"""Fitting the law of spells' lengths, under priors that pull regimes together and shrink useless effects away."""

from functools import partial
from typing import Any

import numpy as np

from tass_jax._fit.spells import paces
from tass_jax._fit.spells.exposure import Cycle
from tass_jax._fit.spells.length_law import Lengths
from tass_jax._fit.spells.length_likelihood import Design, LengthLikelihood
from tass_jax._fit.spells.shrinkage import (
    NOTHING,
    Likelihood,
    Mode,
    Prior,
    Remembering,
    best_width,
    narrowed,
    posterior_mode,
)
from tass_jax._fit.spells.timing import SpellTimes
from tass_jax._model.arrays import Values
from tass_jax._model.spells import Spells

__all__ = ["Lengths", "driver_units", "fit_lengths", "length_prior", "some_spells"]

# The widths of normal priors. Those of the speed and the pace are the ones that the clock's fields declare.
_SEASON_WIDTH, _DRIVER_WIDTH, _PACE_WIDTH = 0.8, 1.0, 2.0
_USUAL_B, _B_WIDTH = 8.0, 2.5  # spells that vary by about a third, within wide limits
_MEAN_WIDTH = 5.0  # of the regimes' common log mean. It only keeps a fit without any change finite.
# How far regimes' log means, and their log b, usually lie apart. This counts as much as two regimes that were seen.
_MEANS_APART, _BS_APART, _IMAGINED_REGIMES = 1.0, 0.8, 2
_TIED = 1e7  # a precision that makes the regimes' alphas equal to three digits
_LEAST_EVIDENCE = 1.0  # a log Bayes factor. With less, a driver or a season is shrunk to nothing.
_BARRIER = 300.0  # a precision against a mean below one tick, where no length could tell it from less
_TOLERANCE = 2e-3  # in log-likelihood, which is about a sixteenth of a standard error
_REMEASURE = 25  # Newton steps between Hessians. Each costs a gradient for each column, and BFGS serves between.
_MOST_FOR_SPEEDS = 4000  # spells from which a season or drivers are learnt. That many pin a log speed to about 0.02.
_RUNS = 16  # into which a sample of spells is cut, so that it spans the data and keeps neighbours together


def some_spells(spells: Spells, share: float) -> Spells:
    """Evenly spread runs of the spells. The others get the regime -1."""
    kept = np.arange(len(spells.regime)) * _RUNS / len(spells.regime) % 1 < share
    return spells._replace(regime=np.where(kept, spells.regime, -1))


def _moments(spells: Spells, times: SpellTimes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rough logs of each regime's mean length and of its b, and how many of its spells were seen whole."""
    known, tick = spells.regime >= 0, times.tick
    ticks = (times.entry + times.length) / tick[spells.regime]

    def sums(chosen: np.ndarray, power: int) -> np.ndarray:
        return np.bincount(spells.regime[chosen & known], ticks[chosen & known] ** power, len(tick))

    count, watched, ends = sums(spells.whole, 0), sums(known, 1), sums(spells.ended, 0)
    mean = np.where(count > 0, sums(spells.whole, 1) / np.maximum(count, 1), watched / np.maximum(ends, 1))
    variance = np.maximum(sums(spells.whole, 2) - count * mean**2 - count / 6, 0.1 * count)  # less that of rounding
    # b is about mean² / variance. The added terms take it to the usual one where spells are few.
    b = (count + 0.5) / (variance / np.maximum(mean, 1) ** 2 + 1.5 / _USUAL_B / np.maximum(count, 1) ** 2)
    log_mean = np.log(np.maximum(mean, 1) * tick)
    return np.where(mean > 0, log_mean, log_mean[mean > 0].mean() if watched.any() else 0.0), np.log(b), count


def length_prior(like: LengthLikelihood, spells: Spells, times: SpellTimes, shared: bool) -> tuple[Prior, np.ndarray]:
    """The prior, and a start. Regimes are pulled towards each other, the more so the more alike the known ones are."""
    m, (log_mean, log_b, count) = like.regimes, _moments(spells, times)
    apart, precision = np.eye(m) - 1 / m, np.zeros((m, like.columns, m, like.columns))

    def between(values: np.ndarray, usual: float) -> np.ndarray:
        known = values[count > 2]
        squares = len(known) * known.var() if len(known) else 0
        return apart * (max(len(known) - 1, 0) + _IMAGINED_REGIMES) / (squares + _IMAGINED_REGIMES * usual**2)

    precision[:, 0, :, 0] = between(log_mean, _MEANS_APART) + 1 / (_MEAN_WIDTH * m) ** 2
    precision[:, 1, :, 1] = between(log_b, _BS_APART) + 1 / (_B_WIDTH * m) ** 2
    if shared:
        precision[:, :2, :, :2] += np.einsum("ij,ab->iajb", apart, [[1, -1], [-1, 1]]) * _TIED
    widths = np.ones(like.columns)
    widths[like.season], widths[like.drivers] = _SEASON_WIDTH, _DRIVER_WIDTH
    # The pace's memory is the mean of m coordinates.
    widths[like.pace][:2] = (_PACE_WIDTH, _PACE_WIDTH * m**0.5)[: len(widths[like.pace])]
    centre = np.zeros((m, like.columns))
    centre[:, :2] = log_mean.mean(), np.log(_USUAL_B)
    start = np.column_stack([log_mean, log_mean + (log_b - log_mean).mean() if shared else log_b, centre[:, 2:]])
    own = np.diag(np.tile(np.r_[0, 0, widths[2:] ** -2], m))
    return Prior(centre.ravel(), precision.reshape(centre.size, -1) + own), start.ravel()


def _mode(
    like: LengthLikelihood, height: Likelihood, prior: Prior, start: np.ndarray, spent: np.ndarray, steps: int
) -> Mode:
    """Each regime's spread is corrected for the degrees of freedom `spent` on its mean, as in restricted likelihood."""
    means, spent = np.arange(like.regimes) * like.columns, 0 * spent if like.memoryless else spent
    rounding = (like.tick / np.exp(start[means])) ** 2 / 6

    def corrected(vector: np.ndarray, curved: bool) -> tuple[float, np.ndarray, Any]:
        loglik, gradient, information = height(vector, curved)
        short, variance = np.minimum(vector[means] - np.log(like.tick), 0), np.exp(-vector[means + 1])
        gradient[means] -= _BARRIER * short
        gradient[means + 1] -= spent / 2 * variance / (variance + rounding)
        if curved:
            information[means, means] += _BARRIER * (short < 0)
        return loglik + spent @ np.log(variance + rounding) / 2 - _BARRIER * short @ short / 2, gradient, information

    return posterior_mode(corrected, prior, start, _TOLERANCE, steps, every=_REMEASURE)


def _learnt(mode: Mode, prior: Prior, regimes: int) -> np.ndarray:
    """(m, columns) the share of each coordinate that the data settles, and not the prior."""
    return (1 - np.diag(np.linalg.solve(mode.information, prior.precision))).clip(0, 1).reshape(regimes, -1)


def _shrunk(
    like: LengthLikelihood, spells: Spells, times: SpellTimes, shared: bool, steps: int
) -> tuple[Mode, Prior, dict[Any, float]]:
    """The fit in which the season and each driver have a prior as wide as they deserve, and their evidence."""
    m, (prior, start) = like.regimes, length_prior(like, spells, times, shared)
    ends, index = np.bincount(spells.regime[spells.ended], minlength=m), np.arange(len(start)).reshape(m, -1)
    spent, groups = np.minimum(ends, 1.0), dict[Any, np.ndarray](enumerate(index[:, like.drivers].T))
    groups |= {"season": index[:, like.season].ravel()} if like.season.stop > 2 else {}
    if like.columns > 2:
        plain = LengthLikelihood(spells, times, Design(memoryless=like.memoryless))
        start[index[:, :2].ravel()] = _mode(
            plain, plain, *length_prior(plain, spells, times, shared), spent, steps
        ).vector
    if like.columns > like.drivers.stop:  # the pace starts with half of the spells' variance, well inside its range
        spread = np.clip(np.sqrt(0.5 * np.exp(-start[index[:, 1]])), 0.03, 0.6)
        start[index[:, like.pace][:, :2]] = paces.pace_coordinates(Values(pace_spread=spread, pace_memory=0.5))
        start[index[:, 1]] += np.log(2)
    search = partial(_mode, like, Remembering(like))
    if not groups:
        return search(prior, start, spent, steps), prior, {}
    mode = search(prior, start, spent, 0)
    if max(best_width(mode, prior, group)[1] for group in groups.values()) > _LEAST_EVIDENCE / 2:
        mode = search(prior, search(prior, start, spent, steps).vector, spent, 0)
    wide, start, evidence = prior, mode.vector.copy(), {}
    for name, group in groups.items():
        width, evidence[name] = best_width(mode, wide, group)
        prior = narrowed(prior, group, width if evidence[name] > _LEAST_EVIDENCE else NOTHING)
        start[group] *= evidence[name] > _LEAST_EVIDENCE
    mode = mode._replace(information=mode.information + prior.precision - wide.precision)
    if mode.vector[index[:, 2:]].any() or like.columns > like.drivers.stop:
        learnt = _learnt(mode, prior, m)[:, np.r_[0, 2 : like.drivers.stop]].sum(1)
        mode = search(prior, start, np.clip(learnt, spent, np.maximum(ends / 2, spent)), steps)
        return mode, prior, evidence
    return mode._replace(converged=True), prior, evidence


def _fitted(spells: Spells, times: SpellTimes, design: Design, constants: Values, shared: bool, steps: int) -> Lengths:
    known = spells.regime >= 0
    spells = spells._replace(began=spells.began & known, ended=spells.ended & known)
    like = LengthLikelihood(spells, times, design)
    mode, prior, evidence = _shrunk(like, spells, times, shared, steps)
    theta, learnt = mode.vector.reshape(like.regimes, -1), _learnt(mode, prior, like.regimes)
    found, loglik = Lengths.at(theta, like.named, constants, times.tick), like.gradient(theta)[0]
    return found._replace(loglik=loglik, evidence=evidence, free=float(learnt.sum()), converged=mode.converged)


def _in_two_stages(
    spells: Spells, times: SpellTimes, design: Design, constants: Values, shared: bool, steps: int
) -> Lengths:
    """The speeds from a sample of the spells, and then each mean and regularity from the own times of all."""
    used = np.flatnonzero(spells.regime >= 0)
    rough = _fitted(some_spells(spells, _MOST_FOR_SPEEDS / len(used)), times, design, constants, shared, steps)
    like = LengthLikelihood(spells, times, design)
    assert like.exposure is not None
    own, entry, length = like.exposure.own_times(rough.coordinates[:, 2:])[0], 0 * times.entry, times.length.copy()
    entry[used[times.entry[used] > 0]] = own[0, len(used) :]
    tick = times.tick[spells.regime[used]]
    lasted = np.where(spells.ended[used], own.mean(0)[: len(used)] - tick / 2, own[0, : len(used)])
    length[used] = np.where(own[0, : len(used)] > 0, (lasted - entry[used]).clip(0), 0) + tick
    plain = Design(memoryless=design.memoryless)
    found = _fitted(spells, times._replace(length=length, entry=entry), plain, rough.more, shared, steps)
    found = rough._replace(mean=found.mean, alpha=found.alpha, converged=rough.converged and found.converged)
    return found._replace(loglik=like.gradient(found.coordinates)[0])


def fit_lengths(
    spells: Spells,
    regimes: int,
    drivers: np.ndarray | None = None,
    cycle: Cycle | None = None,
    *,
    times: SpellTimes | None = None,
    pace: int = 0,
    regularity: str = "own",
    steps: int = 400,
) -> Lengths:
    """Fit the spells whose regime is not -1. The (n, d) `drivers` by row, and the season, shrink if they are useless.

    `pace` is 0, `paces.PLAIN` or `paces.WITH_ODDS`. Without `times` there is a row at each step, and no late entry.
    """
    known, memoryless, z = spells.regime >= 0, regularity == "memoryless", None
    times, constants = times or SpellTimes.on_steps(spells, regimes), Values({"memoryless": 1.0} if memoryless else {})
    if drivers is not None and known.any():
        constants |= driver_units(drivers[known[spells.of_row]])
        z = (drivers - constants.driver_centre) / constants.driver_scale
    design = Design(z, cycle if known.any() else None, pace, memoryless)
    is_costly = (z is not None or cycle is not None) and not pace and known.sum() > 2 * _MOST_FOR_SPEEDS
    return (_in_two_stages if is_costly else _fitted)(spells, times, design, constants, regularity == "shared", steps)


def driver_units(drivers: np.ndarray) -> dict[str, np.ndarray]:
    """The fields that standardise these (n, d) drivers."""
    return {
        "driver_centre": drivers.mean(0),
        "driver_scale": np.where(np.ptp(drivers, axis=0) > 0, drivers.std(0), 1.0),
    }
