"""From data and settings to a fit: the one place that says which steps a fit takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tass_jax._fit.doubts import fit_doubts
from tass_jax._fit.fixed import tell_regimes_apart
from tass_jax._fit.hints import extension_hint
from tass_jax._fit.problem import pose
from tass_jax._fit.search.stages import Found
from tass_jax._fit.select.candidates import select
from tass_jax._fit.select.families import families_given_labels, families_kept, select_with_families
from tass_jax._fit.select.stepwise import as_estimate, extended
from tass_jax._fit.settings import Choice, Estimate, Fit, Season, Settings
from tass_jax._fit.spells.labelled import fit_labelled
from tass_jax._fit.support import without_unsuited
from tass_jax._fit.tracking import Tracker
from tass_jax._model.series import Data


def fit_data(data: Data, settings: Settings, seasons: Sequence[Season], calendar: Sequence[Season] = ()) -> Fit:
    """Fit one record or a panel. `seasons` are those that the settings allow, and `calendar` those worth a hint."""
    resolved, choices = settings, tuple[Choice, ...]()
    if settings.init is not None and settings.init.period is not None:
        # A seasonal start brings its season: the one asked for, or else its own period.
        named = settings.season not in (None, "auto")
        own = ((settings.init.phase or 0.0) + data.time / settings.init.period) % 1
        data, seasons = data._replace(phase=seasons[0].phase if named else own), seasons if named else ()
        resolved = replace(resolved, season=settings.season if named else None)
    if settings.init is not None:
        data = data._replace(x=without_unsuited(settings.init, settings, data.x))
        resolved, choices = (
            replace(resolved, family=settings.init.families),
            families_kept(settings, settings.init.families),
        )
    if data.label is not None:
        if settings.init is None:
            families, choices = families_given_labels(data, resolved)
            resolved = replace(resolved, family=families)
        fit = Fit(settings, (fit_labelled(data, resolved, seasons),))
    else:
        (fit, paths), choices = (
            (select(data, resolved), choices) if settings.init else select_with_families(data, resolved)
        )
        resolved = replace(resolved, family=fit.estimate.params.families)
        if settings.is_extended:
            fit = _extend_chosen(data, resolved, seasons, fit)
        else:
            fit = _with_hint(data, resolved, calendar, fit, paths[fit.chosen])
    return Fit(settings, tuple(replace(e, choices=choices + e.choices) for e in fit.estimates), fit.chosen)


def _with_chosen(fit: Fit, estimate: Estimate) -> Fit:
    return replace(fit, estimates=(*fit.estimates[: fit.chosen], estimate, *fit.estimates[fit.chosen + 1 :]))


def _with_hint(data: Data, settings: Settings, calendar: Sequence[Season], fit: Fit, path: np.ndarray) -> Fit:
    plain, params = fit.estimate, fit.estimate.params
    is_papers = params.regimes > 1 and len(params.families) == 1 and params.clock == "wrapped" and not params.period
    if settings.method != "mle" or not is_papers or any(doubt.serious for doubt in plain.doubts):
        return fit
    hint = extension_hint(pose(data, settings, params), params, path, calendar)
    return _with_chosen(fit, replace(plain, doubts=plain.doubts + hint))


def _extend_chosen(data: Data, settings: Settings, seasons: Sequence[Season], fit: Fit) -> Fit:
    plain = fit.estimate
    trial, choices = extended(data, settings, plain.params, seasons)
    kept, choices = any(choice.kept for choice in choices), plain.choices + choices
    estimate = replace(plain, choices=choices, season=trial.season and trial.season.name)
    if kept:
        params = trial.peak.params if tell_regimes_apart(trial.problem.space.held) else trial.peak.params.rotated()
        found = Found(params, trial.loglik, trial.peak.converged, Tracker(params).hindsight(trial.problem.data).path)
        doubts = fit_doubts(trial.problem, found, settings.cycle is not None) + tuple(
            d for d in plain.doubts if d.of_choice
        )
        estimate = replace(as_estimate(trial, choices), params=params, doubts=doubts)
    return _with_chosen(fit, estimate)
