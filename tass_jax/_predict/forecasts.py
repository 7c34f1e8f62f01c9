"""Value forecasts, from simulated futures of the clock and the series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._model.emissions.base import Inputs, by_case, memory_of, shift, situation
from tass_jax._model.params import Params, channels_of
from tass_jax._model.validation import as_covariates
from tass_jax._predict.coming_changes import interval_chances
from tass_jax._predict.from_clock import side_by_side
from tass_jax._predict.posterior import Posterior
from tass_jax._tables.covariates import align_covariates

MOST_STEPS_AHEAD = 100_000
_NEVER_NEGATIVE = 50  # values, none of them below 0, show that a quantity is not negative
_CLOCK_PATHS = 8192  # each is run twice, with opposite noise
_LONGEST_GAP = 200  # a channel forgets what it read before a longer one


def _of_record(history: History, exog: Any) -> Any:
    """One record's covariates, where they are given for each: by an id column, an index level or a dictionary."""
    if history.ids is None:
        return exog
    name, column = history.ids[0], history.id_column
    if isinstance(exog, Mapping) and not set(history.exog_names) <= set(map(str, exog)):
        own = exog.get(name, ())
    elif isinstance(exog, pd.DataFrame) and column in exog:
        own = exog[exog[column] == name].drop(columns=column)
        own = own.reset_index(drop=True) if exog.index.equals(pd.RangeIndex(len(exog))) else own
    elif isinstance(exog, pd.DataFrame | pd.Series) and exog.index.nlevels > 1:
        own = exog[exog.index.get_level_values(0) == name].droplevel(0)
    else:
        return exog
    if not len(own):
        raise TassError(f"exog has no rows for the record {name!r}. Give the coming covariates of every record.")
    return own


def future_covariates(posterior: Posterior, exog: Any, steps: int) -> np.ndarray | None:
    """(steps, k) the covariates ahead, in the order in which they were fitted."""
    names, timeline = posterior.history.exog_names, posterior.timeline
    if names and exog is None:
        raise TassError(
            f"A value forecast needs the next {steps} values of the covariates ({', '.join(names)}): pass exog. "
            "Change-point predictions need none."
        )
    if names:
        exog = _of_record(posterior.history, exog)
        exog = align_covariates(exog, steps, timeline.times(timeline.length + np.arange(steps)), names)[0]
    return as_covariates(posterior.params, exog, steps)


class _Channel:
    """The values of one channel along every path."""

    def __init__(self, members: list[Params], channel: int, recent: np.ndarray, inputs: Inputs) -> None:
        self.emission, own = (
            channels_of(members[0])[channel][0],
            [channels_of(params)[channel][1] for params in members],
        )
        self.p, self.owner = side_by_side(own), np.repeat(np.arange(len(own)), _CLOCK_PATHS // len(own))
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


def _channel(
    posterior: Posterior,
    c: int,
    origin: int,
    ahead: Any,
    steps: int,
    now: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> _Channel:
    """A channel's paths up to the origin. They run from its last value through any gap, so its memory is kept."""
    record, memory = posterior.record, max(posterior.params.ar_order, 1)
    first = max(origin + 1 - _LONGEST_GAP - memory, 0)
    data = posterior.training.data(record, first, posterior.offset)
    seen = np.flatnonzero(~np.isnan(data.x[: origin + 1 - first, c]))
    begin = first + seen[-1] + 1 if len(seen) else origin + 1
    past, time = data.rows(begin - memory - first, len(data.x)), np.arange(begin - memory, len(record) + steps)
    phase, exog = (
        posterior.training.phase(record, time, posterior.offset),
        None if ahead is None else np.vstack([past.exog, ahead]),
    )
    members = [tracker.params for tracker in posterior.trackers]
    channel = _Channel(members, c, past.x[:memory, c], Inputs(time + posterior.offset, phase, exog))
    for row in range(begin, origin + 1):
        label = -1 if record.labels is None else record.labels[row]
        channel.step(now[0] if label < 0 else np.full_like(now[0], label), now[1], rng)
    return channel


def forecast_table(posterior: Posterior, steps: int, levels: Sequence[float], exog: Any) -> pd.DataFrame:
    """The mean, intervals and regime probabilities of each coming value. Several channels follow each other."""
    params, n, names = posterior.params, len(posterior.record), posterior.history.channels
    ahead, chances, rows = future_covariates(posterior, exog, steps), interval_chances(levels), []
    if names:
        prediction, rng, floors = posterior.at_last_seen, np.random.default_rng(posterior.view.seed), _floors(posterior)
        told = posterior.history.labelling
        origin = min(int(prediction.time[0]), n - 1)
        now = next(paths := prediction.steps(n - 1 - origin + steps, _CLOCK_PATHS, rng))
        channels = [_channel(posterior, c, origin, ahead, steps, now, rng) for c in range(len(names))]
        for regime, place in paths:
            if told and told.lives:  # an ended record has no values, so these are of one that still runs
                regime, place = 0 * regime, np.where(regime == 0, place, 1.0)
            ordered = [np.sort(channel.step(regime, place, rng), axis=None) for channel in channels]
            ordered = [np.maximum(values, floor) for values, floor in zip(ordered, floors, strict=True)]
            rows.append([[v.mean(), *v[(np.array(list(chances.values())) * len(v)).astype(int)]] for v in ordered])
    index = posterior.timeline.times(n + np.arange(steps)).rename("time")
    shares = pd.DataFrame(posterior.regime_chances(steps), index, [f"p_regime_{j}" for j in range(params.regimes)])
    tables = [
        pd.DataFrame([row[c] for row in rows[-steps:]], index, ["mean", *chances]).assign(**shares)
        for c in range(len(names))
    ]
    if len(tables) < 2:
        return tables[0] if tables else shares
    return pd.concat(
        [table.assign(channel=name)[["channel", *table]] for name, table in zip(names, tables, strict=True)]
    )
