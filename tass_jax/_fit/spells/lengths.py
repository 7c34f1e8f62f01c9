"""The lengths of spells: a density for each whole one, and a survival for each open one.

The season and the drivers change the clock's speed, and so only how much of its own time a spell has run.
"""

from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit.spells import paces
from tass_jax._fit.spells.first_passage import spell_chances, survival
from tass_jax._fit.spells.shrinkage import Mode, Prior, best_width, narrowed, positive, posterior_mode
from tass_jax._model.arrays import Values, harmonics
from tass_jax._model.clocks.renewing import SPEED_TERMS
from tass_jax._model.drivers import MOST_LOG_SPEED
from tass_jax._model.spells import Spells

_BINS = 48  # equal parts of the season, in each of which the clock's speed is constant
_SEASON_WIDTH, _DRIVER_WIDTH = 0.8, 1.0  # of the usual priors on log speeds
_USUAL_B, _B_WIDTH = 8.0, 2.5  # spells that vary by about a third, within wide limits
_LEAST_EVIDENCE = 1.0  # a log Bayes factor. With less, a driver or a season is shrunk to nothing.
_NOTHING = 1e-3
_BARRIER = 300.0  # against a mean length below one step
_NUDGE = 1e-4
_MOST_DOUBT = 1.2
_TOLERANCE = 2e-3
_NODES, _NODE_CHANCES = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6  # Gauss and Hermite's


def _bin(phase: np.ndarray) -> np.ndarray:
    return (phase * _BINS + 1e-6).astype(int) % _BINS


def _waves(terms: int) -> np.ndarray:
    return harmonics((np.arange(_BINS) + 0.5) / _BINS, terms)


class Lengths(NamedTuple):
    """The law of each regime's length."""

    mean: np.ndarray  # (m,) in own time
    alpha: np.ndarray  # (m,)
    more: Values  # the clock's other fields: season_speed, driver_*, pace_*
    doubt: Any = None  # (m, 2) standard errors of the logs of the time scale and of alpha × mean
    loglik: float = np.nan
    evidence: Any = None  # the log Bayes factor of the "season", and of each driver by its number
    free: float = 0.0  # the effective number of parameters
    converged: bool = True

    def speed(self, regime: Any, phase: np.ndarray | None = None, drivers: np.ndarray | None = None) -> np.ndarray:
        """The own time that a step adds. The arguments broadcast, and `drivers` has one more axis."""
        p, speed = self.more, np.ones(np.shape(regime))
        if p.season_speed is not None and phase is not None:
            raw = np.exp(p.season_speed @ _waves(p.season_speed.shape[1]).T)
            speed = (raw / raw.mean(1, keepdims=True))[regime, _bin(phase)]
        if p.driver_speed is not None and drivers is not None:
            push = (p.driver_speed[regime] * (drivers - p.driver_centre) / p.driver_scale).sum(-1)
            speed = speed * np.exp(push.clip(-MOST_LOG_SPEED, MOST_LOG_SPEED))
        return speed

    def survival(self, regime: int, time: np.ndarray, began: bool = True, doubt: bool = False) -> np.ndarray:
        """The chance that a spell still holds, so much own time after its first row: P(length > k) at k plain steps.

        Unless it `began` there, it was met in mid-spell. With `doubt` it is averaged over the parameters.
        """
        mean, b, chances = self.mean[[regime]], (self.alpha * self.mean)[[regime]], np.ones(1)
        if doubt:
            of_scale, of_b = self.doubt[regime]
            steadier, longer = np.repeat(_NODES * of_b, 3), np.tile(_NODES * of_scale, 3)
            mean, b = mean * np.exp(longer * np.exp(-steadier / 2)), b * np.exp(steadier)
            chances = np.outer(_NODE_CHANCES, _NODE_CHANCES).ravel()
        alpha = b / mean
        if self.more.pace_spread is not None:
            odds, speeds = (table[regime] for table in paces.pace_law(self.more))
            odds = odds if began else odds / speeds / (odds / speeds).sum()
            alpha, b, chances = (
                np.outer(alpha, speeds).ravel(),
                np.repeat(b, len(odds)),
                np.outer(chances, odds).ravel(),
            )
        return survival(np.asarray(time, float)[..., None], alpha, b, began) @ chances

    def fields(self, shared: bool, final: np.ndarray) -> dict[str, Any]:
        """The same law as fields of `Params`. A final regime's arc and alpha only hold its place."""
        mean, alpha = np.where(final, self.mean[~final].mean(), self.mean), np.exp(np.log(self.alpha[~final]).mean())
        fields = {"r": np.cumsum(mean)[:-1] / mean.sum(), "alpha": alpha, "beta": alpha * mean.sum(), **self.more}
        return fields if shared else fields | {"regularity": np.where(final, 1, self.alpha / alpha)}


def as_lengths(theta: np.ndarray, columns: dict[str, slice], constants: Values) -> Lengths:
    """The law that (m, columns) coordinates stand for."""
    more = constants | {name: theta[:, own] for name, own in columns.items() if name != "pace"}
    more |= paces.pace_fields(theta[:, columns["pace"]]) if "pace" in columns else {}
    return Lengths(np.maximum(np.exp(theta[:, 0]), 1.001), np.exp(theta[:, 1] - theta[:, 0]), Values(more))


class LengthLikelihood:
    """A function of each regime's coordinates: log mean, log b, the season's and the drivers' terms, and the pace's."""

    def __init__(
        self, spells: Spells, regimes: int, z: np.ndarray | None, phase: np.ndarray | None, terms: int, pace: int
    ) -> None:
        used = np.flatnonzero(spells.regime >= 0)
        self.regimes, self.waves = regimes, _waves(0 if phase is None else terms)
        self.season = slice(2, 2 + self.waves.shape[1])
        self.drivers = slice(self.season.stop, self.season.stop + (0 if z is None else z.shape[1]))
        self.pace, self.columns = slice(self.drivers.stop, None), self.drivers.stop + pace
        named = {"season_speed": self.season, "driver_speed": self.drivers, "pace": self.pace}
        self.named = {name: own for name, own in named.items() if range(self.columns)[own]}
        self.linked = (np.diff(used, prepend=-2) == 1) & (np.diff(spells.record[used], prepend=-1) == 0)
        kinds = spells.length[used], spells.regime[used], spells.began[used], spells.ended[used]
        self.kind = first = np.arange(len(used))
        if self.drivers.stop == 2:  # spells that are alike are worked out once
            key = ((kinds[0] * regimes + kinds[1]) * 2 + kinds[2]) * 2 + kinds[3]
            _, first, self.kind = np.unique(key, return_index=True, return_inverse=True)
        self.length, self.regime, self.began, self.ended = (column[first] for column in kinds)
        self.copies = np.bincount(self.kind, minlength=len(first))
        if self.drivers.stop > 2:
            self._cut(spells, used, z, phase)

    def _cut(self, spells: Spells, used: np.ndarray, z: np.ndarray | None, phase: np.ndarray | None) -> None:
        """Cut the spells into pieces of constant speed. A spell's steps lead into its later rows and the row after."""
        rows = np.flatnonzero(spells.regime[spells.of_row] >= 0)
        into, spell = np.minimum(rows + 1, len(spells.of_row) - 1), np.searchsorted(used, spells.of_row[rows])
        bins = np.zeros(len(rows), int) if phase is None else _bin(phase[into])
        z = np.zeros((len(rows), 0)) if z is None else z[into]
        last = spells.rest(rows) == 0
        opens = np.flatnonzero(last | np.roll(last, 1) | (bins != np.roll(bins, 1)) | (z != np.roll(z, 1, 0)).any(1))
        self.steps, self.spell, self.last = np.diff(opens, append=len(rows)), spell[opens], last[opens]
        self.z, self.cell = z[opens].T.copy(), self.regime[self.spell] * _BINS + bins[opens]

    def _own_times(self, theta: np.ndarray) -> tuple[np.ndarray, Any]:
        """Each spell's own time at its last row and at the next, and the way back from their gradient."""
        if self.drivers.stop == 2:
            return np.stack([self.length - 1.0, self.length]), lambda _: np.zeros((self.regimes, 0))
        raw, regime = np.exp(theta[:, self.season] @ self.waves.T), self.cell // _BINS
        raw /= raw.mean(1, keepdims=True)
        push = sum(slope[regime] * z for slope, z in zip(theta[:, self.drivers].T, self.z, strict=True))
        time = self.steps * raw.ravel()[self.cell] * np.exp(np.clip(push, -MOST_LOG_SPEED, MOST_LOG_SPEED))
        inner = np.bincount(self.spell, time * ~self.last)

        def back(slopes: np.ndarray) -> np.ndarray:
            each = time * (slopes[0][self.spell] * ~self.last + slopes[1][self.spell])
            free = np.abs(push) < MOST_LOG_SPEED
            by_bin = np.bincount(self.cell, each, raw.size).reshape(raw.shape)
            season = (by_bin - by_bin.sum(1, keepdims=True) * raw / _BINS) @ self.waves
            return np.column_stack([season, *(np.bincount(regime, each * z * free, self.regimes) for z in self.z)])

        return np.stack([inner, inner + time[self.last]]), back

    def gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood at (m, columns) coordinates, and its gradient."""
        m, regime, (times, back) = self.regimes, self.regime, self._own_times(theta)
        tables = paces.pace_tables(theta[:, self.pace]) if self.columns > self.drivers.stop else np.zeros((m, 1, 1))
        alpha, b = np.exp(theta[:, [1]] - theta[:, [0]] + tables[:, -1]), np.exp(theta[:, [1]])
        chance, slopes = spell_chances(
            times[..., None], alpha[regime], b[regime], self.began[:, None], self.ended[:, None]
        )
        gradient = np.zeros_like(theta)
        if tables.shape[1] == 1 or not len(regime):
            loglik, slopes = self.copies @ np.log(chance[:, 0]), slopes * self.copies[:, None]
        else:
            kind, weights = self.kind, np.zeros_like(chance)
            loglik, each, uses = paces.smoothed_paces(tables, chance[kind], regime[kind], self.linked, self.began[kind])
            np.add.at(weights, kind, each)
            slopes = slopes * weights
            np.add.at(uses[:, -1], regime, slopes[2])
            gradient[:, self.pace] = paces.pace_gradient(theta[:, self.pace], uses)
        slopes = slopes.sum(-1)
        of_alpha, of_b = (np.bincount(regime, slope, m) for slope in slopes[2:])
        gradient[:, : self.drivers.stop] = np.column_stack([-of_alpha, of_alpha + of_b, back(slopes)])
        return float(loglik), gradient

    def __call__(self, vector: np.ndarray, curved: bool) -> tuple[float, np.ndarray, Any]:
        """Regimes bear on each other only through the pace, so one gradient measures a column of each one's Hessian."""
        theta = vector.reshape(self.regimes, -1)
        loglik, gradient = self.gradient(theta)
        if not curved:
            return loglik, gradient.ravel(), 0.0
        bends = np.stack([gradient - self.gradient(theta + move)[1] for move in _NUDGE * np.eye(self.columns)], 1)
        blocks = np.einsum("ij,iab->iajb", np.eye(self.regimes), positive(np.nan_to_num(bends / _NUDGE)))
        return loglik, gradient.ravel(), blocks.reshape(len(vector), -1)


def _moments(spells: Spells, m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rough logs of each regime's mean length and of its b, and how many of its spells were seen whole."""

    def sums(chosen: np.ndarray, power: int) -> np.ndarray:
        return np.bincount(spells.regime[chosen], spells.length[chosen] ** float(power), m)

    count, rows, ends = sums(spells.whole, 0), sums(spells.regime >= 0, 1), sums(spells.ended, 0)
    mean = np.where(count > 0, sums(spells.whole, 1) / np.maximum(count, 1), rows / np.maximum(ends, 1))
    variance = np.maximum(sums(spells.whole, 2) - count * mean**2 - count / 6, 0.1 * count)
    seen = np.log(mean[mean > 0]) if rows.any() else np.zeros(1)
    b = (count + 0.5) / (variance / np.maximum(mean, 1) ** 2 + 1.5 / _USUAL_B / np.maximum(count, 1) ** 2)
    return np.where(mean > 0, np.log(np.maximum(mean, 1)), seen.mean()), np.log(b), count


def length_prior(like: LengthLikelihood, spells: Spells, shared: bool) -> tuple[Prior, np.ndarray]:
    """The prior, and a start. Regimes are pulled towards each other, the more so the more alike the known ones are."""
    m, (log_mean, log_b, count) = like.regimes, _moments(spells, like.regimes)
    apart, precision = np.eye(m) - 1 / m, np.zeros((m, like.columns, m, like.columns))

    def between(values: np.ndarray, usual: float) -> np.ndarray:
        known = values[count > 2]
        return apart * (max(len(known) - 1, 0) + 2) / ((len(known) * known.var() if len(known) else 0) + 2 * usual**2)

    precision[:, 0, :, 0] = between(log_mean, 1.0) + 1 / (5 * m) ** 2
    precision[:, 1, :, 1] = between(log_b, 0.8) + 1 / (_B_WIDTH * m) ** 2
    if shared:
        precision[:, :2, :, :2] += np.einsum("ij,ab->iajb", apart, [[1, -1], [-1, 1]]) * 1e7
    widths = np.ones(like.columns)
    widths[like.season], widths[like.drivers] = _SEASON_WIDTH, _DRIVER_WIDTH
    widths[like.pace][:2] = (2.0, 2.0 * m**0.5)[: len(widths[like.pace])]
    centre = np.zeros((m, like.columns))
    centre[:, :2] = log_mean.mean(), np.log(_USUAL_B)
    start = np.column_stack([log_mean, log_mean + (log_b - log_mean).mean() if shared else log_b, centre[:, 2:]])
    own = np.diag(np.tile(np.r_[0, 0, widths[2:] ** -2], m))
    return Prior(centre.ravel(), precision.reshape(centre.size, -1) + own), start.ravel()


def _mode(like: LengthLikelihood, prior: Prior, start: np.ndarray, spent: np.ndarray, steps: int) -> Mode:
    """Each regime's spread is corrected for the degrees of freedom `spent` on its mean, as in restricted likelihood."""
    means = np.arange(like.regimes) * like.columns
    rounding = np.exp(-2 * start[means]) / 6

    def corrected(vector: np.ndarray, curved: bool) -> tuple[float, np.ndarray, Any]:
        loglik, gradient, information = like(vector, curved)
        short, variance = np.minimum(vector[means], 0), np.exp(-vector[means + 1])
        gradient[means] -= _BARRIER * short
        gradient[means + 1] -= spent / 2 * variance / (variance + rounding)
        if curved:
            information[means, means] += _BARRIER * (short < 0)
        return loglik + spent @ np.log(variance + rounding) / 2 - _BARRIER * short @ short / 2, gradient, information

    return posterior_mode(corrected, prior, start, _TOLERANCE, steps, every=25)


def _learnt(mode: Mode, prior: Prior, regimes: int) -> np.ndarray:
    """(m, columns) the share of each coordinate that the data settles, and not the prior."""
    return (1 - np.diag(np.linalg.solve(mode.information, prior.precision))).clip(0, 1).reshape(regimes, -1)


def _shrunk(like: LengthLikelihood, spells: Spells, shared: bool, steps: int) -> tuple[Mode, Prior, dict[Any, float]]:
    """The fit in which the season and each driver have a prior as wide as they deserve, and their evidence."""
    m, (prior, start) = like.regimes, length_prior(like, spells, shared)
    ends, index = np.bincount(spells.regime[spells.ended], minlength=m), np.arange(len(start)).reshape(m, -1)
    spent, groups = np.minimum(ends, 1.0), dict[Any, np.ndarray](enumerate(index[:, like.drivers].T))
    groups |= {"season": index[:, like.season].ravel()} if like.season.stop > 2 else {}
    if like.columns > 2:
        plain = LengthLikelihood(spells, m, None, None, 0, 0)
        start[index[:, :2].ravel()] = _mode(plain, *length_prior(plain, spells, shared), spent, steps).vector
    if like.columns > like.drivers.stop:  # the pace starts with half of the spells' variance
        spread = np.clip(np.sqrt(0.5 * np.exp(-start[index[:, 1]])), 0.03, 0.6)
        start[index[:, like.pace][:, :2]] = paces.pace_coordinates(Values(pace_spread=spread, pace_memory=0.5))
        start[index[:, 1]] += np.log(2)
    if not groups:
        return _mode(like, prior, start, spent, steps), prior, {}
    mode = _mode(like, prior, start, spent, 0)
    if max(best_width(mode, prior, group)[1] for group in groups.values()) > _LEAST_EVIDENCE / 2:
        mode = _mode(like, prior, _mode(like, prior, start, spent, steps).vector, spent, 0)
    wide, start, evidence = prior, mode.vector.copy(), {}
    for name, group in groups.items():
        width, evidence[name] = best_width(mode, wide, group)
        prior = narrowed(prior, group, width if evidence[name] > _LEAST_EVIDENCE else _NOTHING)
        start[group] *= evidence[name] > _LEAST_EVIDENCE
    mode = mode._replace(information=mode.information + prior.precision - wide.precision)
    if mode.vector[index[:, 2:]].any() or like.columns > like.drivers.stop:
        learnt = _learnt(mode, prior, m)[:, np.r_[0, 2 : like.drivers.stop]].sum(1)
        mode = _mode(like, prior, start, np.clip(learnt, spent, np.maximum(ends / 2, spent)), steps)
        return mode, prior, evidence
    return mode._replace(converged=True), prior, evidence


def fit_lengths(
    spells: Spells,
    regimes: int,
    drivers: np.ndarray | None = None,
    phase: np.ndarray | None = None,
    *,
    terms: int = SPEED_TERMS,
    pace: int = 0,
    shared: bool = False,
    steps: int = 400,
) -> Lengths:
    """Fit the spells whose regime is not -1. `drivers` (n, d) and `phase` (n,) are by row, and shrink if useless.

    `pace` is 0, `paces.PLAIN` or `paces.WITH_ODDS`. If `shared`, all regimes have one alpha.
    """
    known = spells.regime >= 0
    spells, more, z = spells._replace(began=spells.began & known, ended=spells.ended & known), Values(), None
    if drivers is not None and known.any():
        more = Values(driver_units(drivers[known[spells.of_row]]))
        z = (drivers - more.driver_centre) / more.driver_scale
    like = LengthLikelihood(spells, regimes, z, phase if known.any() else None, terms, pace)
    mode, prior, evidence = _shrunk(like, spells, shared, steps)
    theta, learnt = mode.vector.reshape(regimes, -1), _learnt(mode, prior, regimes)
    # Each term of the speed that is learnt adds about as much doubt to a date as the mean does.
    plain = np.arange(theta.size).reshape(theta.shape)[:, :2].ravel()
    variances = np.diag(np.linalg.inv(mode.information[np.ix_(plain, plain)])).reshape(-1, 2).copy()
    variances[:, 0] *= 1 + learnt[:, 2 : like.drivers.stop].sum(1)
    doubt, loglik = np.sqrt(variances).clip(max=_MOST_DOUBT), like.gradient(theta)[0]
    found = as_lengths(theta, like.named, more)
    return Lengths(*found[:3], doubt, loglik, evidence, float(learnt.sum()), mode.converged)


def driver_units(drivers: np.ndarray) -> dict[str, np.ndarray]:
    """The fields that standardise these (n, d) drivers."""
    return {
        "driver_centre": drivers.mean(0),
        "driver_scale": np.where(np.ptp(drivers, axis=0) > 0, drivers.std(0), 1.0),
    }
