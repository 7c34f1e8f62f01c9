"""The labelled fit: lengths, routes and values in turn. The filter runs only where spells cannot do its work."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.problem import ROUGH
from tass_jax._fit.select.stepwise import as_estimate, extended, optimised
from tass_jax._fit.settings import Choice, Estimate, Season, Settings
from tass_jax._fit.spells.labels import (
    corrected,
    filled,
    held_labels,
    places,
    spells_of,
    timed_spells,
    unfinished,
    wrong_rows,
)
from tass_jax._fit.spells.length_choices import chosen_lengths, regularity_choices
from tass_jax._fit.spells.lengths import Lengths, driver_units
from tass_jax._fit.spells.regression import Places
from tass_jax._fit.spells.routes import changes_of, first_regimes, fit_routes
from tass_jax._fit.spells.timing import FollowUp
from tass_jax._fit.spells.values import fit_values
from tass_jax._fit.spells.visits import VisitLikelihood, fit_visits, hides_changes
from tass_jax._model.arrays import Values
from tass_jax._model.drivers import standardised
from tass_jax._model.labels import RARE
from tass_jax._model.params import Params
from tass_jax._model.routes import allowed_routes
from tass_jax._model.series import Data
from tass_jax._model.spells import Spells, find_spells

LEAST_PERIODS = 2.5  # that the data must span for a season to be tried unasked, or any drift would pass for one
_MOST_MISLABELLED = 0.2  # beyond this share, the labels would no longer tell the filter the regime
_ENOUGH_WHOLE = 15  # spells of a regime, which give its mean to about a tenth even if most others are hidden
_RAGGED = 1.0  # below this b a spell is near enough to exponential for a Markov model to be tried at visits
_log = logging.getLogger("tass_jax")


class _Clock(NamedTuple):
    """The clock and the routes, as fitted to the labels."""

    fields: dict[str, Any]  # of `Params`
    loglik: float
    free: float
    converged: bool
    choices: list[Choice]
    spells: Spells
    at: Places | None  # None if there are no values to place
    season: Season | None = None


def _allowed(settings: Settings, follow_up: FollowUp) -> np.ndarray:
    routes = allowed_routes(settings.regimes or 2, settings.order, settings.final)
    return routes if follow_up.routes is None else routes & follow_up.routes


def _clock_by_spells(
    data: Data, follow_up: FollowUp, labels: np.ndarray, settings: Settings, seasons: Sequence[Season]
) -> _Clock:
    m, final = settings.regimes or 2, settings.final
    spells, times = timed_spells(labels, data, follow_up, m, settings.regularity == "memoryless")
    lengths, season, choices = chosen_lengths(unfinished(spells, final), times, data.drivers, settings, seasons)
    fields = lengths.fields(settings.regularity == "shared", np.isin(np.arange(m), final))
    value, free = lengths.loglik, lengths.free
    if settings.order == "free":
        z = None if lengths.more.driver_speed is None else standardised(lengths.more, data.drivers)
        allowed = _allowed(settings, follow_up)
        routes = fit_routes(changes_of(spells, times, allowed), allowed, z)
        fields, value, free = fields | routes.fields, value + routes.loglik, free + routes.free
        if routes.memory_gain:
            choices.append(Choice("order", True, "Where a spell leads depends on the regime before it too."))
    in_season = data._replace(phase=season.phase) if season else data
    at = places(spells, times, lengths, in_season, final) if settings.family else None
    return _Clock(fields, value, free, lengths.converged, choices, spells, at, season)


def _clock_by_visits(data: Data, follow_up: FollowUp, settings: Settings) -> _Clock:
    asked = {"pace": settings.pace is True, "shape": settings.shape is True}
    if beyond := [name for name, given in (asked | {"season": settings.season not in (None, "auto")}).items() if given]:
        raise TassError(f"{beyond[0]}= needs the times of the changes, which visits do not give. Leave it out.")
    units = Values() if data.drivers is None else Values(driver_units(data.drivers))

    def fit(regularity: str) -> tuple[_Clock, Lengths]:
        like = VisitLikelihood(data, follow_up, _allowed(settings, follow_up), units, regularity)
        vector, converged = fit_visits(like, settings.max_steps)
        fields, lengths = like.fields(settings.order == "free", vector), like.lengths(vector)
        choices, at = regularity_choices(lengths, settings), Places.unknown(data.label)
        return _Clock(fields, like.gradient(vector)[0], like.free, converged, choices, like.spells, at), lengths

    clock, lengths = fit(settings.regularity)
    if settings.regularity == "auto" and np.delete(lengths.alpha * lengths.mean, settings.final).max() < _RAGGED:
        markov = fit("memoryless")[0]
        # The charge is AIC's. BIC's often prefers a Markov model for gamma(2) spells, and then the means are far short.
        return markov if clock.loglik - clock.free < markov.loglik - markov.free else clock
    return clock


def _by_parts(
    data: Data, follow_up: FollowUp, labels: np.ndarray, settings: Settings, seasons: Sequence[Season]
) -> tuple[Estimate, Season | None]:
    """The clock, and then the values along the labels. At visits the estimate's value is the labels' part alone."""
    m, final = settings.regimes or 2, settings.final
    if settings.season == "auto":
        span = len(data.x) if follow_up.watched is None else follow_up.watched.sum()
        seasons = [season for season in seasons if span >= LEAST_PERIODS * season.period]
    _log.info("Learning how long spells last")
    if hides_changes(data, follow_up, final):
        clock, settings = _clock_by_visits(data, follow_up, settings), replace(settings, shape=False)
    else:
        clock = _clock_by_spells(data, follow_up, labels, settings, seasons)
    fields, value, free, converged, choices, spells, at, season = clock
    fields |= {"final": np.isin(np.arange(m), final)} if final else {}
    fields |= {"initial": first_regimes(spells, m, final)} if settings.from_start else {}
    if settings.family and at is not None:
        _log.info("Learning the values of each regime")
        values = fit_values(data, at, settings, [season] if season else seasons)
        fields, choices, season = fields | values.fields, [*choices, *values.choices], season or values.season
        converged &= values.converged
        if not follow_up.visits:
            value, free = value + values.loglik, free + values.free
    fields |= {"period": season.period, "phase": season.phase[0]} if season else {}
    params = Params(**fields, families=settings.family, clock="renewing")
    bic = float(round(free) * np.log(data.observed.sum()) - 2 * value)
    estimate = Estimate(params, value, bic, round(free), converged, choices=tuple(choices), by_spells=True)
    return replace(estimate, season=season and season.name), season


def _too_sparse(data: Data, labels: np.ndarray, settings: Settings) -> bool:
    """Whether the gaps in the labels hide so much that the spells which are left cannot stand for all."""
    if (labels >= 0).all():
        return False
    first, spells, m = data.time == 0, spells_of(labels, data, settings.from_start), settings.regimes or 2
    whole = np.bincount(spells.regime[spells.whole], minlength=m)
    implied = find_spells(filled(labels, first), first, settings.from_start)
    hidden = (np.bincount(implied.regime[implied.whole], minlength=m) > 2 * whole) & (whole < _ENOUGH_WHOLE)
    unread = (data.observed & (spells.regime[spells.of_row] < 0)).sum() > (spells.regime[spells.of_row] >= 0).sum()
    return bool(hidden.any() or (unread and whole.sum() < 3 * (m - len(settings.final))))


def labels_taken(data: Data, follow_up: FollowUp, regimes: int, is_circle: bool) -> tuple[np.ndarray, int]:
    """The labels as the fit reads them, and how many it takes to be wrong. Only a circle shows that any is."""
    if follow_up.visits:  # regimes may be passed unseen
        return held_labels(data), 0
    if not is_circle:
        return data.label, 0
    labels = data.label if follow_up.is_timed else corrected(data, regimes)
    return labels, len(wrong_rows(data.label, labels, data.time == 0, regimes))


def labels_loglik(data: Data, wrong: int, mislabel: float, regimes: int) -> float:
    """The log chance that so many of the labels are wrong, and the others right."""
    return float(wrong * np.log(mislabel / (regimes - 1)) + ((data.label >= 0).sum() - wrong) * np.log1p(-mislabel))


def _for_the_filter(settings: Settings, follow_up: FollowUp) -> Settings:
    """The settings, with what the fit by spells holds of its own accord said as fixed values."""
    held = {} if follow_up.routes is None else {f"routes[{i},{j}]": 0.0 for i, j in np.argwhere(~follow_up.routes)}
    held |= {"alpha": 1.0} if settings.regularity == "memoryless" else {}
    return replace(settings, fixed=held | settings.fixed)


def _from_init(
    data: Data, follow_up: FollowUp, init: Params, settings: Settings, seasons: Sequence[Season]
) -> Estimate:
    if init.clock != "renewing" and settings.sharpen is True:
        raise TassError("sharpen=True needs the renewing clock, and `init` has the paper's. Leave one of them out.")
    if "memoryless" in init.more or settings.regularity == "memoryless":
        init, settings = init.replace(memoryless=1.0, regularity=None), replace(settings, regularity="memoryless")
    settings = replace(_for_the_filter(settings, follow_up), pace=settings.pace is True)
    if settings.regularity == "memoryless":  # no regularity and no shape is left to try
        settings = replace(settings, regularity="shared", shape=False)
    return as_estimate(*extended(data, settings, init, seasons))


def fit_labelled(data: Data, follow_up: FollowUp, settings: Settings, seasons: Sequence[Season]) -> Estimate:
    """The model of regimes that the user has named."""
    if settings.init is not None:
        return _from_init(data, follow_up, settings.init, settings, seasons)
    m, is_circle = settings.regimes or 2, settings.order == "cycle" and not settings.final
    labels, wrong = labels_taken(data, follow_up, m, is_circle)
    sparse = not follow_up.is_timed and _too_sparse(data, labels, settings)
    labels = filled(labels, data.time == 0) if sparse else labels
    estimate, season = _by_parts(data, follow_up, labels, settings, seasons)
    mislabel = float(np.clip(wrong / (data.label >= 0).sum(), RARE, _MOST_MISLABELLED))
    cost, (low, high) = labels_loglik(data, wrong, mislabel, m), settings.cycle or (0, np.inf)
    params, path = estimate.params.replace(mislabel=mislabel), None if follow_up.is_timed else labels
    estimate = replace(estimate, params=params, value=estimate.value + cost, bic=estimate.bic - 2 * cost, path=path)
    if sparse or settings.fixed or not low <= params.cycle <= high:
        _log.info("Fitting through the gaps in the labels" if sparse else "Fitting around what is held")
        trial = optimised(data, _for_the_filter(settings, follow_up), params, season, settings.max_steps, ROUGH)
        return replace(as_estimate(trial, estimate.choices), path=path)
    return estimate
