"""Trying the extensions one at a time, and keeping those that lower the BIC."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tass_jax._fit.fixed import imposed
from tass_jax._fit.preconditioning import finished
from tass_jax._fit.problem import ROUGH, Optimum, Problem, pose
from tass_jax._fit.select.extensions import Extension, extensions
from tass_jax._fit.settings import Choice, Estimate, Season, Settings
from tass_jax._fit.tracking import Tracker
from tass_jax._model.clocks import CLOCKS
from tass_jax._model.params import Params, in_use
from tass_jax._model.series import Data
from tass_jax._runtime.threads import in_parallel

_TRIAL_STEPS, _TRIAL_TOLERANCE = 35, 0.1
_MARGIN = 1e-3  # a start is the last peak, so it is barely moved from the edges of its ranges
_SEASON_CHARGE = 2.5
_LEAST_PERIODS = 2.5  # that a series must span for the clock to follow a season unasked
_log = logging.getLogger("tass_jax")


class Trial(NamedTuple):
    """A model, optimised."""

    problem: Problem
    peak: Optimum
    loglik: float
    season: Season | None


def optimised(
    data: Data,
    settings: Settings,
    start: Params,
    season: Season | None,
    steps: int = _TRIAL_STEPS,
    tolerance: float = _TRIAL_TOLERANCE,
) -> Trial:
    """Fit a model shaped like `start`, from there."""
    problem = pose(data if season is None else data._replace(phase=season.phase), settings, start)
    problem = replace(problem, margin=_MARGIN)
    peak = finished(problem, imposed(problem.space, start), steps, tolerance)
    loglik = Tracker(peak.params).loglik(problem.data) if np.isfinite(peak.value) else -np.inf
    return Trial(problem, peak, loglik, season)


def _gain(old: Trial, new: Trial) -> float:
    """The fall in BIC. The clock learns from spells, so its parameters are charged by their number.

    A seasonal level is shrunk by its prior, so a weak one does little harm, and it is charged less.
    """
    params, rows = new.peak.params, new.problem.observed
    of_clock = {field.name for field in CLOCKS[params.clock].fields}
    spells = max(params.regimes * rows / float(params.cycle), 8)
    added = {
        name: value for name, value in in_use(new.problem.space.held).items() if name not in in_use(old.peak.params)
    }
    charges = {name: float(np.log(spells if name in of_clock else rows)) for name in added}
    charges |= {name: _SEASON_CHARGE for name in added if name.startswith("season_level")}
    cost = sum(np.isnan(value).sum() * charges[name] for name, value in added.items())
    return 2 * (new.loglik - old.loglik) - cost


def extended(
    data: Data, settings: Settings, start: Params, seasons: Sequence[Season]
) -> tuple[Trial, tuple[Choice, ...]]:
    """The model after every extension that is asked for or that helps, and what became of each."""
    best, choices = optimised(data, settings, start, seasons[0] if start.period is not None and seasons else None), []

    if settings.season == "auto":
        seasons = [season for season in seasons if len(data.x) >= _LEAST_PERIODS * season.period]

    def tried(extension: Extension) -> Trial:
        return optimised(data, settings, extension.add(best.peak.params), extension.season or best.season)

    for options in extensions(settings, seasons, start.regimes, panel=bool((data.time[1:] == 0).any())):
        now = best.peak.params
        options = [o for o in options if best.season is None or o.season is None or o.season is best.season]
        options = [o for o in options if in_use(o.add(now)).keys() - in_use(now).keys() - {"period", "phase"}]
        options = [o for o in options if o.needs is None or o.needs in now.more]
        if options:
            if options[0].option == "pace" and not best.peak.converged:  # steps cost far more with a pace
                best = optimised(data, settings, now, best.season, settings.max_steps)
            _log.info("Trying %s", options[0].words)
            option, trial = max(
                zip(options, in_parallel(tried, options), strict=True), key=lambda pair: _gain(best, pair[1])
            )
            gain = _gain(best, trial)
            kept = bool(np.isfinite(gain) and (option.forced or gain > 0))
            effect = f"{'lowers' if gain > 0 else 'raises'} the BIC by {abs(gain):.1f}"
            text = (
                f"The model has {option.words}, which {effect}."
                if kept
                else f"It was tried with {option.words}, which {effect}."
            )
            choices.append(Choice(option.option, kept, text))
            best = trial if kept else best
    return optimised(data, settings, best.peak.params, best.season, settings.max_steps, ROUGH / 20), tuple(choices)


def as_estimate(trial: Trial, choices: tuple[Choice, ...]) -> Estimate:
    """A trial as a candidate."""
    problem, peak = trial.problem, trial.peak
    estimate = Estimate(peak.params, trial.loglik, problem.bic(trial.loglik), int(problem.free.sum()), peak.converged)
    return replace(estimate, choices=choices, season=trial.season and trial.season.name)
