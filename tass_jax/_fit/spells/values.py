"""Fitting the channels along known regimes, and deciding which of them have heavy tails, a season or a shape."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit.search.starts import Starts
from tass_jax._fit.select.candidates import AUTO_ORDER
from tass_jax._fit.select.extensions import season_terms, season_words
from tass_jax._fit.settings import Choice, Season, Settings
from tass_jax._fit.spells.regression import SHAPES, Places, ValueRegression
from tass_jax._fit.spells.shrinkage import Mode, Remembering, best_width, narrowed, posterior_mode
from tass_jax._model.arrays import Values, special
from tass_jax._model.emissions.base import SEASON_TERMS, SHAPE_TERMS, Emission
from tass_jax._model.fields import Units
from tass_jax._model.params import channels_of, suffix
from tass_jax._model.series import Data
from tass_jax._model.units import units_of, unpacked

# The choices are made on so many rows, in so many stretches. Those show an effect of a thirtieth of the noise.
_SAMPLE, _BLOCKS = 16_000, 64
_LEAST_SAMPLED = 200  # values of each channel in that sample, or all rows are used
_ROUGH, _FINE = 0.5, 0.01  # rises in log-likelihood that may be left: for a choice by BIC, and for the estimate
_LEAST_EVIDENCE = 4.0  # a log Bayes factor for a season or a shape. It is high because each channel gets its own try.
_SMALL_MOVE, _MOST_MOVES = 0.2, 8  # after a Newton step this short, the next would be about its square
_TAILS = np.array([2.5, 4.0, 8.0, 20.0])  # degrees of freedom to start from, between barely finite variance and normal


class FittedValues(NamedTuple):
    fields: dict[str, Any]  # of `Params`
    loglik: float
    free: int
    converged: bool
    season: Season | None
    choices: tuple[Choice, ...]


def sample_rows(count: int) -> np.ndarray:
    """All rows, or evenly spread stretches of them where they are many."""
    if count <= 1.5 * _SAMPLE:
        return np.arange(count)
    # The starts follow the golden ratio, so that they keep to no period of the data.
    size, room = _SAMPLE // _BLOCKS, count // _BLOCKS
    starts = np.arange(_BLOCKS) * room + (np.arange(_BLOCKS) * 0.618034 % 1 * (room - size)).astype(int)
    return (starts[:, None] + np.arange(size)).ravel()


def sampled(data: Data, rows: np.ndarray) -> Data:
    """Those rows. The first of each stretch has no values, so that the next does not remember another stretch."""
    part = Data(*(None if column is None else column[rows] for column in data))
    return part._replace(x=np.where((np.diff(rows, prepend=-1) > 1)[:, None], np.nan, part.x))


class _ChannelFit:
    """One channel, whose fit is improved step by step."""

    def __init__(self, emission: Emission, start: Values, units: Units, number: int, data: Data, at: Places) -> None:
        self.emission, self.start, self.p, self.units, self.number = emission, start, start, units, number
        self.data, self.at, self.widths = data, at, dict[str, float]()

    def has(self, name: str) -> bool:
        return any(field.name == name for field in self.emission.fields)

    def regression(self, p: Values, data: Data, at: Places) -> ValueRegression:
        return ValueRegression(self.emission, p, self.units, data.x[:, self.number], data, at)

    def solve(
        self, p: Values, data: Data, tolerance: float, steps: int, at: Places | None = None
    ) -> tuple[ValueRegression, Mode]:
        like = self.regression(p, data, at or self.at)
        prior = like.prior(self.start)
        for name, width in self.widths.items():
            prior = narrowed(prior, like.slots(name), width)
        return like, posterior_mode(like, prior, like.vector(p), tolerance, steps)

    def fit(self, tolerance: float, steps: int, **added: Any) -> None:
        self.like, self.mode = self.solve(Values(self.p | added), self.data, tolerance, steps)
        self.p = self.like.values(self.mode.vector)

    def add_tails(self, steps: int) -> bool:
        """Student's noise, if it lowers the BIC of the present innovations."""
        if (
            not self.has("nu")
            or not self.like.is_regression
            or len(squares := self.like.errors(self.mode.vector) ** 2) < 8
        ):
            return False
        nu, variance, count = _TAILS[:, None], np.full((len(_TAILS), 1), np.median(squares) * 2 + 1e-9), len(squares)
        if np.mean(squares**2) < 3 * np.mean(squares) ** 2:
            return False
        for _ in range(8):  # EM steps for the scale, which then has two digits
            variance = ((nu + 1) * squares / (nu + squares / variance)).mean(1, keepdims=True) + 1e-9
        constant = special().gammaln((nu + 1) / 2) - special().gammaln(nu / 2) - np.log(nu * np.pi * variance) / 2
        student = (constant - (nu + 1) / 2 * np.log1p(squares / variance / nu)).mean(1)
        if kept := count * (2 * student.max() + np.log(2 * np.pi * squares.mean()) + 1) > np.log(count):
            best = student.argmax()
            sigma = np.maximum(self.p.sigma * variance[best] ** 0.5, 1.05 * self.units.floor)
            self.fit(_ROUGH, steps, nu=_TAILS[best], sigma=sigma)
        return bool(kept)

    def hint(self, season: Season, rows: np.ndarray) -> float:
        """The evidence for a seasonal level, by the likelihood's slope where there is none."""
        p = Values(self.p | {"season_level": np.zeros(season_terms(SEASON_TERMS, season))})
        like, mode = self.solve(p, self.data._replace(phase=season.phase[rows]), _ROUGH, 0)
        return max(best_width(mode, like.prior(self.start), like.slots("season_level"))[1], 0.0)

    def extend(self, fields: dict[str, np.ndarray], forced: set[str], steps: int) -> None:
        """Add those of these fields that are forced or have evidence, each under a prior as wide as it deserves."""
        fields = {name: value for name, value in fields.items() if self.has(name)}
        like = height = None
        for rounds in (0, steps) if fields else ():  # the slope alone shows what is plainly useless
            if like is None or height is None or like.like.keys() != (self.p | fields).keys():
                like = self.regression(Values(self.p | fields), self.data, self.at)
                height = Remembering(like)
            prior = like.prior(self.start)
            mode = posterior_mode(height, prior, like.vector(like.like), _ROUGH, rounds)
            found = {name: best_width(mode, prior, like.slots(name)) for name in fields}
            least = _LEAST_EVIDENCE if rounds else _LEAST_EVIDENCE / 4
            fields = {name: value for name, value in fields.items() if name in forced or found[name][1] > least}
            if not fields:
                return
        if like is not None:
            self.widths = {name: max(found[name][0], 0.1 * (name in forced)) for name in fields}
            self.p = Values({k: v for k, v in like.values(mode.vector).items() if k in self.p or k in fields})

    def finish(self, data: Data, at: Places, steps: int) -> None:
        """From the sample's optimum a step or two of Newton's method on all rows is as good as many."""
        self.fit(_FINE, steps)
        converged = self.mode.converged
        for _ in range(_MOST_MOVES if len(data.x) > len(self.data.x) else 0):
            like, mode = self.solve(self.p, data, _FINE, 0, at)
            move = np.linalg.solve(mode.information, mode.gradient)
            longest = np.abs(move).max()
            self.p = like.values(mode.vector + move / max(1, longest))
            self.mode = mode._replace(loglik=mode.loglik + move @ mode.gradient / 2, converged=converged)
            if longest < _SMALL_MOVE:
                break


def _plain(
    data: Data, sample: Data, at: Places, settings: Settings, order: int, units: tuple[np.ndarray, ...]
) -> list[_ChannelFit]:
    start = Starts(sample, settings, order).in_order(at.regime, settings.regimes or 2, 10.0, 1.0)
    channels = []
    for c, (emission, p) in enumerate(channels_of(start)):
        x = data.x[:, c]
        p = p if sample is data else Values(p | emission.constants(x[~np.isnan(x)], settings.limits))
        channels.append(_ChannelFit(emission, p, unpacked(units[c]), c, sample, at))
        channels[-1].fit(_ROUGH, settings.max_steps)
    return channels


def _of_best_order(data: Data, sample: Data, at: Places, settings: Settings) -> list[_ChannelFit]:
    """If the order of the autoregression is open, it rises for as long as that lowers the BIC."""
    best, least, units = list[_ChannelFit](), np.inf, units_of(settings.family, data)
    for order in range(AUTO_ORDER + 1) if settings.ar_order is None else [settings.ar_order]:
        channels = _plain(data, sample, at, settings, order, units)
        bic = sum(one.like.size * np.log(len(sample.x)) - 2 * one.mode.loglik for one in channels)
        if bic < least or not best:
            best, least = channels, bic
        elif order > 1:
            break
    return best


def _choices(channels: list[_ChannelFit], tried: dict[str, tuple[str, tuple[str, ...]]]) -> Iterator[Choice]:
    for option, (words, names) in tried.items():
        have = [str(one.number + 1) for one in channels if one.p.keys() & names]
        where = f" in channel{'s' * (len(have) > 1)} {', '.join(have)}" * (len(have) < len(channels))
        text = f"The model has {words}{where}." if have else f"It was tried with {words}, which the data does not show."
        yield Choice(option, bool(have), text)


def fit_values(data: Data, at: Places, settings: Settings, seasons: Sequence[Season]) -> FittedValues:
    """Every channel's fields. Of `seasons`, the levels may follow one."""
    rows, m, steps = sample_rows(len(data.x)), settings.regimes or 2, settings.max_steps
    if len(rows) < len(data.x) and (~np.isnan(data.x[rows[at.regime[rows] >= 0]])).sum(0).min() < _LEAST_SAMPLED:
        rows = np.arange(len(data.x))
    sample = data if len(rows) == len(data.x) else sampled(data, rows)
    channels = _of_best_order(data, sample, Places(*(column[rows] for column in at)), settings)
    fields, tried, season = {}, dict[str, tuple[str, tuple[str, ...]]](), None
    if settings.noise == "auto" and any(one.has("nu") for one in channels):
        tried["noise"] = "heavy-tailed noise", ("nu",)
        for one in channels:
            one.add_tails(steps)
    if seasons:
        season = max(seasons, key=lambda s: sum(one.hint(s, rows) for one in channels) if len(seasons) > 1 else 0)
        tried["season"] = f"a level that follows {season_words(season.name)}", ("season_level",)
        fields["season_level"], data = np.zeros(season_terms(SEASON_TERMS, season)), data._replace(phase=season.phase)
    if settings.shape:
        tried["shape"] = "a level and spread that follow the place within each regime", SHAPES
        fields |= dict.fromkeys(SHAPES, np.zeros((m, SHAPE_TERMS)))
    forced = {*SHAPES * (settings.shape is True), *["season_level"] * (settings.season != "auto")}
    for one in channels:
        one.data = one.data._replace(phase=data.phase[rows])
        one.extend(fields, forced, steps)
        one.finish(data, at, steps)
    return FittedValues(
        {name + suffix(one.number): value for one in channels for name, value in one.p.items()},
        sum(one.mode.loglik for one in channels),
        sum(one.like.size for one in channels),
        all(one.mode.converged for one in channels),
        season if any("season_level" in one.p for one in channels) else None,
        tuple(_choices(channels, tried)),
    )
