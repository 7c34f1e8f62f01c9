"""From data and settings to a fit: the one place that says which steps a fit takes."""

from collections.abc import Sequence
from dataclasses import replace

from tass_jax._errors import TassError
from tass_jax._fit.fixed import tell_regimes_apart
from tass_jax._fit.select.candidates import select
from tass_jax._fit.select.families import families_given_labels, families_kept, select_with_families
from tass_jax._fit.select.slow_cycle import held_to_plain_cycle
from tass_jax._fit.select.stepwise import as_estimate, extended
from tass_jax._fit.settings import Choice, Fit, Season, Settings
from tass_jax._fit.spells.labelled import fit_labelled
from tass_jax._fit.spells.timing import FollowUp
from tass_jax._fit.support import without_unsuited
from tass_jax._model.series import Data


def fit_data(
    data: Data,
    settings: Settings,
    seasons: Sequence[Season],
    follow_up: FollowUp | None = None,
    calendar: Sequence[Season] = (),
) -> Fit:
    """Fit one record or a panel. `seasons` are those that the settings allow, and `calendar` those of the dates.

    Without `follow_up` there is a row at each step, and no late entry.
    """
    follow_up = follow_up or FollowUp.on_steps(data.time, settings.from_start)
    resolved, choices = _as_far_as_they_apply(settings, data, follow_up), tuple[Choice, ...]()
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
        fit = Fit(settings, (fit_labelled(data, follow_up, resolved, seasons),))
    else:
        (fit, _), choices = (select(data, resolved), choices) if settings.init else select_with_families(data, resolved)
        resolved = replace(resolved, family=fit.estimate.params.families)
        if (held := held_to_plain_cycle(data, resolved, fit, calendar)) and held.settings:
            fit, resolved = held, held.settings
            settings = replace(settings, fixed=resolved.fixed, noise=resolved.noise)
        if settings.is_extended:
            fit = _extend_chosen(data, resolved, seasons, fit)
    return Fit(settings, tuple(replace(e, choices=choices + e.choices) for e in fit.estimates), fit.chosen)


def _as_far_as_they_apply(settings: Settings, data: Data, follow_up: FollowUp) -> Settings:
    """Values at uneven times have no autoregression, and a memoryless spell has no pace and no place within it."""
    settings = replace(settings, ar_order=0) if follow_up.is_timed else settings
    if settings.regularity != "memoryless":
        return settings
    if data.label is None:
        raise TassError('regularity="memoryless" needs labels. Give labels=, or leave regularity out.')
    if asked := [name for name in ("pace", "shape") if getattr(settings, name) is True]:
        raise TassError(
            f'{asked[0]}=True needs spells that remember their age. Leave it out, or regularity="memoryless".'
        )
    return replace(settings, pace=False, shape=False)


def _extend_chosen(data: Data, settings: Settings, seasons: Sequence[Season], fit: Fit) -> Fit:
    plain = fit.estimate
    trial, choices = extended(data, settings, plain.params, seasons)
    kept, choices = any(choice.kept for choice in choices), plain.choices + choices
    estimate = replace(plain, choices=choices, season=trial.season and trial.season.name)
    if kept:
        params = trial.peak.params if tell_regimes_apart(trial.problem.space.held) else trial.peak.params.rotated()
        estimate = replace(as_estimate(trial, choices), params=params, comparison=plain.comparison)
    return replace(fit, estimates=(*fit.estimates[: fit.chosen], estimate, *fit.estimates[fit.chosen + 1 :]))
