"""From data and settings to a fit: the one place that says which steps a fit takes."""

from collections.abc import Sequence
from dataclasses import replace

from tass_jax._core.series import Data
from tass_jax._fitting.doubts import fit_doubts
from tass_jax._fitting.extending import as_estimate, extended
from tass_jax._fitting.fixed import tell_regimes_apart
from tass_jax._fitting.labelled import fit_labelled
from tass_jax._fitting.search import Found
from tass_jax._fitting.selection import select
from tass_jax._fitting.settings import Fit, Season, Settings
from tass_jax._fitting.tracking import Tracker


def fit_data(data: Data, settings: Settings, seasons: Sequence[Season]) -> Fit:
    """Fit one record or a panel. `seasons` are those that the settings allow."""
    resolved = replace(settings, family=tuple("normal" if name == "auto" else name for name in settings.family))
    if settings.init is not None and settings.init.period is not None:
        # A seasonal start brings its season: the one asked for, or else its own period.
        named = settings.season not in (None, "auto")
        own = ((settings.init.phase or 0.0) + data.time / settings.init.period) % 1
        data, seasons = data._replace(phase=seasons[0].phase if named else own), seasons if named else ()
        resolved = replace(resolved, season=settings.season if named else None)
    if data.label is not None:
        return replace(fit_labelled(data, resolved, seasons), settings=settings)
    fit = select(data, resolved)
    return replace(_extend_chosen(data, resolved, seasons, fit) if settings.is_extended else fit, settings=settings)


def _extend_chosen(data: Data, settings: Settings, seasons: Sequence[Season], fit: Fit) -> Fit:
    plain = fit.estimate
    trial, choices = extended(data, settings, plain.params, seasons)
    estimate = replace(plain, choices=choices, season=trial.season and trial.season.name)
    if any(choice.kept for choice in choices):
        params = trial.peak.params if tell_regimes_apart(trial.problem.space.held) else trial.peak.params.rotated()
        found = Found(params, trial.loglik, trial.peak.converged, Tracker(params).hindsight(trial.problem.data).path)
        doubts = fit_doubts(trial.problem, found, settings.cycle is not None) + tuple(
            d for d in plain.doubts if d.of_choice
        )
        estimate = replace(as_estimate(trial, choices), params=params, doubts=doubts)
    return replace(fit, estimates=(*fit.estimates[: fit.chosen], estimate, *fit.estimates[fit.chosen + 1 :]))
