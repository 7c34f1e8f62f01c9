"""From a history and its generative fit to the predictor's own terms."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tass_jax._data.history import History
from tass_jax._fit.settings import Settings
from tass_jax._fit.spells.length_law import Lengths
from tass_jax._model.arrays import harmonics
from tass_jax._model.params import Params, clock_of
from tass_jax._model.routes import allowed_routes, usual_routes
from tass_jax._model.spells import bridged, find_spells, short_gap
from tass_jax._predict.conditions import driver_scenarios, offsets, phases_at
from tass_jax._predictor import tuning
from tass_jax._predictor.curves import Curves
from tass_jax._predictor.episodes import spells
from tass_jax._predictor.experts.clock import Clock
from tass_jax._predictor.learning import learn
from tass_jax._predictor.lifetimes import Lifetime, met_at_random
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.predictor import Predictor

_LEAST_CHANGES = 4  # for a pool. With fewer, the clock's own law stands.
_FINE_TICK = 1e-3  # of the mean length, which gives the law in real time
_DRIVER_MATTERS = 0.02  # a standardised driver's effect on the log speed
_DRIVER_REACH = 1e3  # in standard deviations: the ends of the straight line that stands for its effect


def is_sharpened(history: History, settings: Settings) -> bool:
    """Left to "auto", it needs a few changes, and gives way to parameters that the caller has set."""
    asked, rows = settings.sharpen is True, history.rows
    if not history.labelling or not (asked or (settings.sharpen and not settings.fixed and settings.init is None)):
        return False
    return find_spells(bridged(rows.labels, rows.first), rows.first).ended.sum() >= (1 if asked else _LEAST_CHANGES)


def observed(
    history: History, fitted: History, seasons: Sequence[str | float], gap: int | None = None
) -> list[Observed]:
    """A history as a predictor of the `fitted` one reads it, under each future of the drivers.

    `gap` is the longest gap in the labels that hides no spell. By default the history's own labels say.
    """
    rows, told, regular = history.rows, fitted.labelling, history.timing == "steps"
    assert told is not None
    labels = np.full(len(rows.time), -1) if rows.labels is None else rows.labels
    counts_steps = not all(isinstance(name, str) for name in seasons)
    phase = partial(phases_at, history, offsets(history, fitted) if counts_steps else np.zeros(0), seasons)
    whole_steps = fitted.timing != "visits" and not (fitted.rows.time % 1).any()
    shared = partial(
        Observed,
        time=rows.time.astype(float),
        record=rows.record,
        labels=labels,
        values=rows.values,
        categories=rows.categories,
        attributes=rows.attributes,
        entry=rows.entry,
        watched=np.fmax(rows.watched, rows.last_time),
        date=rows.origin if history.shares_time and fitted.shares_time and len(fitted) > 1 else None,
        final=told.is_final[:-1],
        periods=np.array([fitted.timeline.steps_in(name) for name in seasons], float),
        phase=phase,
        regular=regular,
        whole_steps=whole_steps,
        visits=history.timing == "visits",
        short_gap=(short_gap(labels, rows.first) if regular and (labels < 0).any() else 0) if gap is None else gap,
    )
    return [shared(drivers=drivers) for drivers in driver_scenarios(history)]


def _clock(params: Params, season: int | None, seen: Observed, j: int, endings: int) -> Clock:
    """A regime's law under the generative model, with the doubt that so many endings leave."""
    lengths = Lengths.of(clock_of(params)[1])
    p, mean = lengths.more, lengths.mean[j]
    spread = 1.0 if lengths.is_memoryless else min((mean * lengths.alpha[j]) ** -0.5, 1)
    errors = np.minimum(np.array([spread, np.sqrt(2)]) / np.sqrt(endings + 1), 1)
    ages = np.unique(np.r_[0, mean * np.exp(spread * np.linspace(-6, 5, 60)), mean * np.geomspace(1e-3, 300, 60)])
    tick = 1.0 if seen.whole_steps else mean * _FINE_TICK
    left = lengths._replace(doubt=np.tile(errors, (params.regimes, 1))).survival(j, ages, doubt=True, tick=tick)
    left += 1e-6 / (1 + (ages / mean) ** tuning.TAIL_POWER)  # so that no length is out of the question
    hazard = np.maximum.accumulate(-np.log(left / left[0]))
    waves, speed = [np.zeros(2)] * len(seen.periods), 1.0
    if season is not None and p.season_speed is not None:
        waves[season] = own = np.asarray(p.season_speed[j])
        speed = 1 / np.exp(harmonics(np.linspace(0, 1, 97)[:-1], len(own)) @ own).mean()
    slopes = np.zeros(0) if p.driver_speed is None else np.asarray(p.driver_speed[j])
    ends = np.array([-_DRIVER_REACH, _DRIVER_REACH])
    knots = (
        list(np.reshape(p.driver_centre, (-1, 1)) + np.outer(p.driver_scale * np.ones(len(slopes)), ends))
        if len(slopes)
        else []
    )
    curves = Curves(waves, knots, [slope * ends for slope in slopes])
    return Clock(Lifetime(ages, np.stack([met_at_random(ages, hazard), hazard])), float(speed), curves)


def _visits_miss_changes(seen: Observed, params: Params) -> bool:
    """Whether spells often come and go between two visits. Only the generative model allows for that."""
    runs = spells(seen)
    if not seen.visits or not (runs.ended & ~seen.final[runs.following]).any():
        return False
    gap = np.median(np.diff(seen.time)[~seen.is_first[1:]])
    return bool(gap > tuning.HIDDEN_BY_VISITS[bool(seen.final.any())] * np.asarray(params.durations)[~seen.final].min())


def learn_predictor(
    history: History,
    params: Params | None,
    season: str | float | None,
    seasons: Sequence[str | float],
    sharpened: bool,
    without: frozenset[str] = frozenset(),
) -> Predictor | None:
    """The pool, or where that is not `sharpened` a pool of the generative model alone, whose `season` is given.

    Without `params` the pool has no clock. None if the model's own filter serves, which it does for a row at each step
    from a record's birth.
    """
    told, rows = history.labelling, history.rows
    needs_real_time = history.timing != "steps" or (rows.entry > 0).any()
    if told is None or not (sharpened or (needs_real_time and params and params.clock == "renewing")):
        return None
    names = list(dict.fromkeys([*seasons, season] if season else seasons))
    seen = observed(history, history, names)[0]
    if not (runs := spells(seen)).ended.any():
        return None
    allowed = allowed_routes(len(told.names), told.order, told.final)
    if told.routes is not None:
        allowed = np.zeros_like(allowed)
        allowed[*np.transpose(told.routes)] = True
        allowed[seen.final] = False
    if params is None:
        return learn(seen, names, allowed, clocks={}, without=without)
    alone, speeds = not sharpened or _visits_miss_changes(seen, params), getattr(params, "driver_speed", None)
    clocks = {
        j: _clock(params, names.index(season) if season else None, seen, j, (runs.ended & (runs.regime == j)).sum())
        for j in map(int, np.flatnonzero(~seen.final))
        if alone or seen.visits or (speeds is not None and np.abs(speeds[j]).max() > _DRIVER_MATTERS)
    }
    only_clock = usual_routes(params) if alone else None
    return learn(seen, names, allowed, clocks=clocks, only_clock=only_clock, without=without)
