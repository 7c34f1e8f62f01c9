"""What a model may gain beyond the paper's. Each extension adds fields at values that change nothing yet."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit.settings import Season, Settings
from tass_jax._model.clocks.renewing import PACES, SPEED_TERMS
from tass_jax._model.emissions.base import SEASON_TERMS, SHAPE_TERMS
from tass_jax._model.params import Params, declared, in_use, suffix


class Extension(NamedTuple):
    """One thing to try."""

    option: str  # of `fit`
    words: str  # what the model then has
    add: Callable[[Params], Params]
    forced: bool  # kept whatever it gains
    season: Season | None = None
    needs: str | None = None  # a field without which it is not tried


def _in_every_channel(params: Params, **values: Any) -> Params:
    """Add fields to the channels whose emissions have them."""
    wanted = {name + suffix(c): value for c in range(len(params.families)) for name, value in values.items()}
    return params.replace(
        **{name: v for name, v in wanted.items() if name in declared(params) and name not in in_use(params)}
    )


def with_tails(params: Params) -> Params:
    return _in_every_channel(params, nu=8.0)


def with_shape(params: Params) -> Params:
    flat = np.zeros((params.regimes, SHAPE_TERMS))
    return _in_every_channel(params, shape_level=flat, shape_spread=flat)


def with_regularity(params: Params) -> Params:
    return params if "regularity" in params.more else params.replace(regularity=np.ones(params.regimes))


def with_pace(params: Params) -> Params:
    """The hidden pace takes over half of the spread of the durations."""
    spread = np.clip(np.sqrt(0.5 / (params.alpha * params.more.get("regularity", 1) * params.durations)), 0.03, 0.6)
    return params.replace(pace_spread=spread, pace_memory=0.5, alpha=2 * params.alpha, beta=2 * params.beta)


def with_two_lengths(params: Params) -> Params:
    """Free chances for the paces."""
    return params.replace(pace_odds=np.zeros((params.regimes, len(PACES))))


def _in_season(params: Params, season: Season) -> Params:
    return params.replace(period=season.period, phase=season.phase[0])


def season_terms(most: int, season: Season) -> int:
    """How many harmonic terms a period has room for."""
    return min(most, 2 * max(int((season.period - 1) / 2), 1))


def with_seasonal_level(params: Params, season: Season) -> Params:
    return _in_every_channel(_in_season(params, season), season_level=np.zeros(season_terms(SEASON_TERMS, season)))


def with_seasonal_speed(params: Params, season: Season) -> Params:
    return _in_season(params, season).replace(
        season_speed=np.zeros((params.regimes, season_terms(SPEED_TERMS, season)))
    )


def season_words(name: str | float) -> str:
    return f"the {name}" if isinstance(name, str) else f"a period of {name:.6g} steps"


def extensions(settings: Settings, seasons: Sequence[Season], regimes: int, panel: bool) -> Iterator[list[Extension]]:
    """The extensions that the settings allow, in the order in which to try them. Each list holds alternatives."""
    forced = settings.season != "auto"
    if settings.noise == "auto":
        yield [Extension("noise", "heavy-tailed noise", with_tails, False)]
    if regimes > 1 and settings.regularity != "shared":
        yield [Extension("regularity", "a regularity for each regime", with_regularity, settings.regularity == "own")]
    for words, add in (
        (("a speed", with_seasonal_speed), ("a level", with_seasonal_level))[regimes == 1 :] if seasons else ()
    ):
        yield [
            Extension("season", f"{words} that follows {season_words(s.name)}", partial(add, season=s), forced, s)
            for s in seasons
        ]
    if regimes > 1 and settings.shape:
        yield [
            Extension(
                "shape",
                "a level and spread that follow the place within each regime",
                with_shape,
                settings.shape is True,
            )
        ]
    if regimes > 1 and settings.pace:
        yield [
            Extension(
                "pace",
                "a pace that varies among spells" + " and records" * panel,
                with_pace,
                settings.pace is True or panel,
            )
        ]
        yield [
            Extension("pace", "more than one typical length for a regime", with_two_lengths, False, needs="pace_spread")
        ]
