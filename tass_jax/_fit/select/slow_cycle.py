"""A slow cycle that is plain to see, where the likelihood prefers a ragged clock.

Storms on a river, or naps in a day, are worth more likelihood than the year or the day is. A ragged clock can jump to
whichever regime has the spread that suits each value, so it wins, and dates nothing. A bound on its cycle does not stop
that, since it then jumps whole laps. So the clock is held to the cycle that is seen, and to a steadiness.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tass_jax._fit.search.spectrum import laps_of, rhythms, smooth
from tass_jax._fit.search.stages import SLOWER
from tass_jax._fit.select.candidates import select
from tass_jax._fit.select.extensions import season_words
from tass_jax._fit.settings import Choice, Fit, Season, Settings
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.params import Params
from tass_jax._model.series import Data

# A clock's spread is the standard deviation of a cycle's length over its mean, which is 1 / sqrt(beta).
RAGGED_SPREAD = 0.5  # changes then come almost at random
_LOOSE_SPREAD = 0.25  # a far quicker clock than the cycle that is seen must be steadier than this to be believed
_CALENDAR_SPREAD = 0.02  # a week a year. At 0.05 the clock drifts off the calendar to meet a storm.
_HELD_SPREADS = (0.05, 0.2)  # of any other cycle: less is not told from its noise, and with more, laps are jumped
_WILD = 2.0  # the moves' standard deviation over what their median size implies, which is 1 for a normal law
_MEDIAN_SIZE = 0.6745  # of a standard normal value
_SMOOTHED_AWAY = 1.5  # following a rhythm through a window of one cycle hides about this factor of its spread
_SHORTEST, _LEAST_CYCLES = 8.0, 4.0  # a cycle of fewer steps is itself too fast for regimes
_SMOOTHING = 1 / 8  # of a cycle
_LEAST_SWING = 0.4  # from the autocorrelation at half a cycle up to that at a whole one. A pure wave has 2.
# Over the root of the number of cycles, the swing that chance stays under: at a given period, and at the best of all.
_CHANCE_SWING, _BEST_CHANCE_SWING = 1.8, 3.0
_SAME = 1.15  # a rhythm within this factor of a calendar's period is that one


class PlainCycle(NamedTuple):
    """A cycle that shows in the level of the values."""

    steps: float
    spread: float
    calendar: str | None  # the name of the season, if it is one


def _ranks(x: np.ndarray) -> np.ndarray:
    """The values' ranks, without their straight-line trend and with 0 in the gaps."""
    seen, ranks = np.flatnonzero(np.isfinite(x)), np.zeros(len(x))
    ordered = np.sort(x[seen])
    own = ordered.searchsorted(x[seen], "left") + ordered.searchsorted(x[seen], "right")
    ranks[seen] = own - np.polyval(np.polyfit(seen, own, 1), seen)
    return ranks


def _strength(ranks: np.ndarray, period: float, chance: float) -> float:
    """The share of the ranks' variance that comes back a period later and not half a period later, doubled.

    It is 0 unless the cycle is plain: once smoothed as the eye smooths it, the series must swing more than chance.
    """
    cycles = len(ranks) / period
    if period < _SHORTEST or cycles < _LEAST_CYCLES:
        return 0.0
    level = smooth(ranks, _SMOOTHING * period)
    whole, half = (np.mean(level[lag:] * level[:-lag]) for lag in (round(period), round(period / 2)))
    is_plain = whole > 0 and whole - half > max(_LEAST_SWING, chance / np.sqrt(cycles)) * np.mean(level**2)
    return float((whole - half) / np.mean(ranks**2)) if is_plain else 0.0


def _followed(ranks: np.ndarray, period: float) -> PlainCycle:
    """A rhythm's mean length and spread, from the times at which it completes each lap."""
    laps = np.maximum.accumulate(laps_of(period, ranks, 1.0))
    lengths = np.diff(np.interp(np.arange(laps[0], laps[-1]), laps, np.arange(len(laps))))
    if len(lengths) < 2:
        return PlainCycle(period, _HELD_SPREADS[1], None)
    spread = np.clip(_SMOOTHED_AWAY * lengths.std(ddof=1) / lengths.mean(), *_HELD_SPREADS)
    return PlainCycle(float(lengths.mean()), float(spread), None)


def _plain_cycles(ranks: np.ndarray, calendar: Sequence[Season]) -> Iterator[tuple[float, PlainCycle]]:
    kept = []
    for season in calendar:
        if strength := _strength(ranks, season.period, _CHANCE_SWING):
            kept.append(season.period)
            yield strength, PlainCycle(season.period, _CALENDAR_SPREAD, str(season.name))
    for period, _ in rhythms([ranks]):
        # A season comes back at each of its multiples too, and has harmonics.
        times = [max(period, known) / min(period, known) for known in kept]
        is_new = all(max(k / round(k), round(k) / k) > _SAME for k in times)
        if is_new and (strength := _strength(ranks, period, _BEST_CHANCE_SWING)):
            yield strength, _followed(ranks, period)


def plain_cycle(values: np.ndarray, calendar: Sequence[Season]) -> PlainCycle | None:
    """The cycle that shows most plainly in one record's (rows, channels) values, if any does."""
    channels = [_ranks(x) for x in values.T if np.isfinite(x).sum() >= _SHORTEST * _LEAST_CYCLES]
    found = [pair for ranks in channels for pair in _plain_cycles(ranks, calendar)]
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _is_left_to_us(data: Data, settings: Settings) -> bool:
    """Whether this is one record, of whose clock and season the user has said nothing."""
    given = settings.cycle or settings.fixed or settings.init or settings.season not in (None, "auto")
    is_cycle = settings.order == "cycle" and data.drivers is None
    return settings.method == "mle" and is_cycle and not given and not (data.time[1:] == 0).any()


def _needs_tails(data: Data, settings: Settings) -> bool:
    """Whether the values have wild moves. Under normal noise even a held clock would spend its regimes on those."""
    for family, x in zip(settings.family, data.x.T, strict=True):
        emission = EMISSIONS[family]
        if any(field.name == "nu" for field in emission.fields):
            moves = np.diff(emission.working(x[np.isfinite(x)]))
            if moves.std() > _WILD * np.median(np.abs(moves)) / _MEDIAN_SIZE:
                return True
    return False


def _choice(cycle: PlainCycle, quick: Params, adds_tails: bool) -> Choice:
    rhythm = season_words(cycle.calendar) if cycle.calendar else f"a cycle of {cycle.steps:.3g} steps"
    tails = " The noise has heavy tails (noise='t'), for the wild moves." if adds_tails else ""
    text = (
        f"The clock is held to {rhythm}, which is plain in the values, give or take {cycle.spread:.0%} a cycle. "
        "Left free, it turns ragged and only sorts the values as they come. "
        f"To see that fit, give cycle=(2, {2 * max(cycle.steps, quick.cycle):.0f}).{tails}"
    )
    return Choice("cycle", True, text)


def held_to_plain_cycle(data: Data, settings: Settings, fit: Fit, calendar: Sequence[Season]) -> Fit | None:
    """The fit to take in the place of `fit`, if that has a ragged clock and the values a plain cycle.

    Its settings hold alpha and beta, and may add tails. `settings.family` must name each channel's emission.
    """
    quick, spread = fit.estimate.params, fit.estimate.params.beta**-0.5
    if quick.regimes == 1 or spread <= _LOOSE_SPREAD or not _is_left_to_us(data, settings):
        return None
    if (cycle := plain_cycle(data.x, calendar)) is None:
        return None
    if spread <= RAGGED_SPREAD and cycle.steps < SLOWER * quick.cycle:
        return None
    beta, adds_tails = cycle.spread**-2, settings.may_add_tails and _needs_tails(data, settings)
    fixed = {"alpha": np.array(beta / cycle.steps), "beta": np.array(beta)}
    held = select(data, replace(settings, fixed=fixed, noise="t" if adds_tails else settings.noise)).fit
    if held.estimate.params.regimes == 1:
        return None
    choice = _choice(cycle, quick, adds_tails)
    estimates = [replace(e, choices=(choice, *e.choices)) if e.params.regimes > 1 else e for e in held.estimates]
    return replace(held, estimates=tuple(estimates))
