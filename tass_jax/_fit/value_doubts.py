"""Doubts that a channel's values raise: drift, a trend, stuck readings and outliers."""

from collections.abc import Iterator

import numpy as np

from tass_jax._fit.problem import Problem
from tass_jax._fit.settings import Doubt
from tass_jax._lazy import cached_property
from tass_jax._model.arrays import runs, special
from tass_jax._model.emissions.autoregression import predict
from tass_jax._model.emissions.base import along, regime_means, shift
from tass_jax._model.emissions.normal import Normal
from tass_jax._model.parametrisation import unpacked
from tass_jax._model.params import Params, channels_of

DISTRUST = "The dates are not to be trusted."
_OUTLIER_SIGMAS = 6.0
_FURTHEST = 8.0  # the largest normal score that a distribution function can show
_UNIT_ROOT_T = -3.43  # the 1% point of the Dickey-Fuller statistic
_UNLIKELY_RUN = -30.0  # the log chance of a run of equal values that the family can give


class Decoded:
    """One channel of a fit, along its likeliest regimes."""

    def __init__(self, problem: Problem, params: Params, path: np.ndarray, channel: int) -> None:
        self.emission, self.p = channels_of(params)[channel]
        self.held, self.units = channels_of(problem.space.held)[channel][1], unpacked(problem.space.units[channel])
        self.x, self.inputs, self.path = problem.data.x[:, channel], problem.data.inputs, path
        self.seen, self.regimes = ~np.isnan(self.x), params.regimes
        bounds = np.r_[0, runs(path), len(path)]
        begin, length = (np.repeat(part, np.diff(bounds)) for part in (bounds[:-1], np.diff(bounds)))
        self.place = (np.arange(len(path)) - begin + 0.5) / length
        self._along = along(self.emission, self.p, self.x, self.inputs, path, self.place)

    @cached_property
    def atoms(self) -> np.ndarray:
        """The chance of exactly each value."""
        return (self.emission.atom(*self._along) + np.zeros((len(self.x), 1)))[:, 0] * self.seen

    def scores(self, share: np.ndarray | float) -> np.ndarray:
        """Standardised innovations, and 0 in a gap. An atom's lies `share` of the way down it."""
        cases, at, x = self._along
        if isinstance(self.emission, Normal):
            return ((self.emission.working(x) - (law := predict(cases, at)).mean) / law.scale)[:, 0] * self.seen
        below = np.clip(self.emission.cdf(cases, at, x)[:, 0] - share * self.atoms, 0, 1)
        return np.clip(special().ndtri(below), -_FURTHEST, _FURTHEST) * self.seen


def value_doubts(problem: Problem, params: Params, path: np.ndarray) -> list[Doubt]:
    """Among several channels, one that misbehaves does not spoil the dates while another is sound."""
    channels = [Decoded(problem, params, path, c) for c in range(len(params.families))]
    found = [[*_drift(one), *_ties(one), *_outliers(one, problem.is_spike(params))] for one in channels]
    if len(found) == 1:
        return found[0]
    spoilt = all(any(doubt.serious for doubt in own) for own in found)
    return [
        Doubt(f"Channel {c}: {d.text if spoilt else d.text.replace(f' {DISTRUST}', '')}", d.serious and spoilt)
        for c, own in enumerate(found, 1)
        for d in own
    ]


def _drift(channel: Decoded) -> Iterator[Doubt]:
    p, seen, units = channel.p, channel.seen, channel.units
    level = (channel.emission.working(channel.x) - shift(p, channel.inputs) - units.centre)[seen] / units.scale
    if len(level) < 4:
        return
    memory = 0.0 if p.phi is None else p.phi.reshape(channel.regimes, -1).sum(1).max()
    two_values = np.isin(channel.x[seen], (channel.x[seen].min(), channel.x[seen].max())).all()
    if not two_values and (memory > 0.98 or (memory > 0.88 and _slope_t(level[:-1], np.diff(level)) > _UNIT_ROOT_T)):
        yield Doubt(
            f"The series wanders like a random walk or a trend (phi is near 1, at {memory:.3f}), so its levels "
            f"are not pinned down. {DISTRUST} Try trend=True, or fit the series' differences."
        )
    elif p.trend is None:
        time, path = channel.inputs.time[seen], channel.path[seen]
        rest = level - regime_means(level, path, channel.regimes)[path]
        t_whole, t_rest = abs(_slope_t(time, level)), abs(_slope_t(time, rest))
        persistence = np.sqrt((1 + max(memory, 0)) / max(1 - memory, 0.02))
        if t_whole**2 > len(level) / 4 and t_rest > 4 * min(persistence, 3):
            yield Doubt(f"The series has a trend, which this model lacks. {DISTRUST} Refit with trend=True.")


def _slope_t(x: np.ndarray, y: np.ndarray) -> float:
    """The t statistic of a least-squares slope."""
    x, y = x - x.mean(), y - y.mean()
    correlation = x @ y / max(np.sqrt((x @ x) * (y @ y)), 1e-300)
    return float(correlation * np.sqrt((len(x) - 2) / max(1 - correlation**2, 1e-12)))


def _ties(channel: Decoded) -> Iterator[Doubt]:
    x, p = channel.x, channel.p
    if channel.regimes > 1 and len(np.unique(x[channel.seen])) == channel.regimes:
        return  # a clean signal, with a value for each regime
    bounds = np.r_[0, runs(x), len(x)]
    lengths, chances = np.diff(bounds), np.add.reduceat(np.log(np.maximum(channel.atoms, 1e-300)), bounds[:-1])
    least = 30 if (lengths > 1).sum() > 0.05 * len(lengths) else 8
    stuck = lengths * (chances < _UNLIKELY_RUN)
    collapsed = np.flatnonzero(
        p.sigma is not None and (p.sigma < 1.5 * channel.units.floor) & np.isnan(channel.held.sigma)
    )
    if len(collapsed):
        yield Doubt(
            f"The variance of regime {collapsed[0]} collapsed to its floor: it fits constant or tied values. "
            f"{DISTRUST} If those are faulty readings, mark them missing."
        )
    elif stuck.max() >= least:
        yield Doubt(
            f"The series is constant for {stuck.max()} steps from position {bounds[stuck.argmax()]}, which distorts "
            "the variances. If the readings were stuck, mark them missing."
        )


def _outliers(channel: Decoded, is_spike: bool) -> Iterator[Doubt]:
    counts = np.bincount(channel.path[channel.seen], minlength=channel.regimes)
    tails = any(field.name == "nu" for field in channel.emission.fields)
    if counts.min() < max(4, 0.004 * channel.seen.sum()) or is_spike:
        yield Doubt(
            f"Regime {counts.argmin()} holds only {counts.min()} observation(s), so it may be fitting outliers. "
            f"{DISTRUST} Use fewer regimes" + " or noise='t'" * tails + ", or mark the outliers missing."
        )
    errors = np.maximum(channel.scores(1.0), -channel.scores(0.0))
    if channel.p.nu is None and (worst := errors.max()) > _OUTLIER_SIGMAS:
        yield Doubt(
            f"The value at position {errors.argmax()} is an outlier, {'over ' * int(worst == _FURTHEST)}{worst:.0f} "
            "standard deviations from its regime, and may distort the fit. Mark it missing"
            + (", or refit with noise='t'." if tails else "."),
            serious=bool(worst == _FURTHEST or worst**2 > counts[channel.path[errors.argmax()]] / 4),
        )
