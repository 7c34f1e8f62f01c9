"""Value forecasts, from simulated futures of the clock and the series."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.covariates import align_covariates
from tass_jax._errors import TassError
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import Belief, durations, pick, place_of, regime_of, thresholds
from tass_jax._model.emissions.base import Inputs, by_case, memory_of, shift, situation
from tass_jax._model.params import Params, channels_of
from tass_jax._model.validation import as_covariates
from tass_jax._predict.coming_changes import interval_chances
from tass_jax._predict.outlook import corrected_first_change
from tass_jax._predict.posterior import Posterior

MOST_STEPS_AHEAD = 100_000
_NEVER_NEGATIVE = 50  # values, none of them below 0, show that a quantity is not negative
_CLOCK_PATHS = 8192  # each is run twice, with opposite noise


def future_covariates(posterior: Posterior, exog: Any, steps: int) -> np.ndarray | None:
    """(steps, k) the covariates ahead, in the order in which they were fitted."""
    names, timeline = posterior.history.exog_names, posterior.timeline
    if names and exog is None:
        raise TassError(
            f"A value forecast needs the next {steps} values of the covariates ({', '.join(names)}): pass exog. "
            "Change-point predictions need none."
        )
    if names:
        exog = align_covariates(exog, steps, timeline.times(timeline.length + np.arange(steps)), names)[0]
    return as_covariates(posterior.params, exog, steps)


def _stacked(many: Sequence[Values]) -> Values:
    return Values({name: np.stack([p[name] for p in many]) for name in many[0]})


def _starts(belief: Belief, marks: np.ndarray, present: np.ndarray | None) -> np.ndarray:
    """(2, marks) the paces and readings at these quantiles. `present` replaces the chances of the regimes."""
    weights, regime = belief.weights[0], regime_of(belief.p, belief.readings)
    if present is not None:
        weights = weights + 1e-200 * weights.any(0)
        weights = weights * (present / np.maximum(np.bincount(regime, weights.sum(0)), 1e-300))[regime]
    index = np.minimum(np.searchsorted(np.cumsum(weights), marks * weights.sum()), weights.size - 1)
    return np.array([index // len(regime), belief.readings[index % len(regime)]])


def _clock_paths(
    posterior: Posterior, seen: int, phase: np.ndarray, first: np.ndarray | None, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The regime and place of every path, step by step. With `first`, each glides to a change drawn from that law."""
    beliefs, clock = posterior.beliefs(seen), posterior.training.tracker.clock
    each = _CLOCK_PATHS // len(beliefs)
    marks = (np.arange(each) + rng.random()) / each
    pace, reading = np.hstack([_starts(b, marks, None if first is None else first.sum(1)) for b in beliefs])
    p = Values({name: np.repeat(value, each, axis=0) for name, value in _stacked([b.p for b in beliefs]).items()})
    pace, origin, regime, wait = pace.astype(int), reading, regime_of(p, reading), np.zeros(len(reading))
    for j, law in enumerate(() if first is None else first):
        wait[regime == j] = 1 + np.searchsorted(np.cumsum(law), rng.random((regime == j).sum()) * law.sum())
    end, half_step = pick(thresholds(p), regime + 1), 0.5 * np.minimum(durations(p).min(-1), 1) * p.alpha / p.beta
    for step, now in enumerate(phase, 1):
        reading, drawn_pace = clock.step(p, reading, pace, np.full(len(reading), now), rng)
        glided = np.where(step == wait, (end + half_step) % 1, origin + (end - origin) * step / np.maximum(wait, 1))
        reading, pace = np.where(step <= wait, glided, reading), np.where(step <= wait, pace, drawn_pace)
        yield place_of(p, reading)


class _Channel:
    """The values of one channel along every path."""

    def __init__(self, members: list[Params], channel: int, recent: np.ndarray, inputs: Inputs) -> None:
        self.emission, own = (
            channels_of(members[0])[channel][0],
            [channels_of(params)[channel][1] for params in members],
        )
        self.p, self.owner = _stacked(own), np.repeat(np.arange(len(own)), _CLOCK_PATHS // len(own))
        shifts, back = np.stack([shift(p, inputs) for p in own]), range(1, memory_of(own[0]) + 1)
        self.shifts = iter(shifts.T[len(recent) :])
        past = np.nan_to_num(self.emission.remembered(own[0], recent, shifts[:, : len(recent)]))[self.owner]
        self.lags, self.present = [past[:, -k, None] for k in back], [~np.isnan(recent[-k]) for k in back]

    def step(self, regime: np.ndarray, place: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        cases, shifted = by_case(self.emission, self.p, regime, self.owner), next(self.shifts)[self.owner, None]
        noise = rng.normal(size=len(regime)) if self.p.nu is None else rng.standard_t(self.p.nu[self.owner])
        at = situation(cases, place, shifted, self.lags, self.present)
        values = np.asarray(self.emission.sample(cases, at, np.stack([noise, -noise], axis=1)), float)
        self.lags, self.present = (
            [self.emission.remembered(cases, values, shifted), *self.lags[:-1]],
            [np.True_, *self.present[:-1]],
        )
        return values


def _floors(posterior: Posterior) -> list[float]:
    """0 for each channel whose kind was left to the data, if it was never negative and nothing may drive it there."""
    settings, params = posterior.fit.settings, posterior.params
    if settings is None or params.trend is not None or params.exog is not None:
        return [-np.inf] * len(params.families)
    return [
        0.0 if asked == "auto" and (x >= 0).sum() >= _NEVER_NEGATIVE and not (x < 0).any() else -np.inf
        for asked, x in zip(settings.family, posterior.record.values.T, strict=True)
    ]


def forecast_table(posterior: Posterior, steps: int, levels: Sequence[float], exog: Any) -> pd.DataFrame:
    """The mean, intervals and regime probabilities of each coming value. Several channels follow each other."""
    params, n, names = posterior.params, len(posterior.record), posterior.history.channels
    ahead, first = future_covariates(posterior, exog, steps), corrected_first_change(posterior)
    # Futures start at the last observed row, and run through any missing ones after it.
    seen, memory = n if first is not None else max(posterior.states[0].seen, 1), max(params.ar_order, 1)
    tail = posterior.data_from(seen)
    tail = tail.rows(len(tail.x) - (n - seen) - memory, len(tail.x))
    time = np.arange(seen - memory, n + steps)
    inputs = Inputs(
        time, posterior.training.phase(posterior.record, time), None if ahead is None else np.vstack([tail.exog, ahead])
    )
    members, rng = [tracker.params for tracker in posterior.trackers], np.random.default_rng(posterior.view.seed)
    channels = [_Channel(members, c, recent, inputs) for c, recent in enumerate(tail.x[:memory].T)]

    floors = _floors(posterior)
    chances, regimes, rows = interval_chances(levels), [], []
    for regime, place in _clock_paths(posterior, seen, inputs.phase[memory:], first, rng):
        ordered = [np.sort(channel.step(regime, place, rng), axis=None) for channel in channels]
        ordered = [np.maximum(values, floor) for values, floor in zip(ordered, floors, strict=True)]
        rows.append([[v.mean(), *v[(np.array(list(chances.values())) * len(v)).astype(int)]] for v in ordered])
        regimes.append(np.bincount(regime, minlength=params.regimes) / len(regime))
    index = posterior.timeline.times(n + np.arange(steps)).rename("time")
    shares = pd.DataFrame(regimes[n - seen :], index, [f"p_regime_{j}" for j in range(params.regimes)])
    tables = [
        pd.DataFrame([row[c] for row in rows[n - seen :]], index, ["mean", *chances]).assign(**shares)
        for c in range(len(names))
    ]
    if len(tables) < 2:
        return tables[0] if tables else shares
    return pd.concat(
        [table.assign(channel=name)[["channel", *table]] for name, table in zip(names, tables, strict=True)]
    )
