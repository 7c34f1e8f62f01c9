"""The labelled fit: lengths, routes and values in turn. The filter runs only where spells cannot do its work."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.problem import ROUGH
from tass_jax._fit.select.extensions import season_terms, season_words
from tass_jax._fit.select.stepwise import as_estimate, extended, optimised
from tass_jax._fit.settings import Choice, Estimate, Season, Settings
from tass_jax._fit.spells import paces
from tass_jax._fit.spells.labels import corrected, filled, places, spells_of, unfinished, wrong_rows
from tass_jax._fit.spells.lengths import Lengths, fit_lengths
from tass_jax._fit.spells.routes import first_regimes, fit_routes
from tass_jax._fit.spells.values import fit_values
from tass_jax._model.clocks.renewing import SPEED_TERMS
from tass_jax._model.drivers import standardised
from tass_jax._model.labels import RARE
from tass_jax._model.params import Params
from tass_jax._model.series import Data
from tass_jax._model.spells import Spells, find_spells

_MOST_SPELLS, _MOST_ROWS = 1500, 60_000  # on which a season and a pace are tried
_LEAST_PERIODS = 2.5  # that the data must span for a season to be tried unasked
_LEAST_EVIDENCE = 2.5  # a log Bayes factor
_SPELLS_FOR_A_PACE = 16
_DIFFERENT = 1.5  # a ratio between the regimes' alphas that is worth a word
_log = logging.getLogger("tass_jax")


def _some(spells: Spells) -> Spells:
    """All spells, or where they are many, evenly spread runs of them."""
    share = max(min(_MOST_SPELLS / len(spells.regime), _MOST_ROWS / len(spells.of_row)), 300 / len(spells.regime))
    kept = np.arange(len(spells.regime)) * 16 / len(spells.regime) % 1 < share
    return spells._replace(regime=np.where(kept, spells.regime, -1))


def _hints_at_a_pace(spells: Spells, plain: Lengths, data: Data, odd_laws: bool) -> bool:
    """Whether a record's long spells are followed by long ones, or, if `odd_laws` count, the lengths are skewed."""
    whole = spells.whole & (spells.regime >= 0)
    if whole.sum() < _SPELLS_FOR_A_PACE:
        return False
    time = np.bincount(spells.of_row, plain.speed(spells.regime[spells.of_row], data.phase, data.drivers))[whole]
    regime, record, z, misfit = spells.regime[whole], spells.record[whole], np.zeros(len(time)), 0.0
    for j in np.unique(regime):
        if (own := time[regime == j]).std() > 0.01:
            z[regime == j] = scores = (own - own.mean()) / own.std()
            misfit = max(misfit, len(own) * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24))
    pairs = [(z[k:] * z[:-k])[record[k:] == record[:-k]] for k in (1, len(np.unique(regime)))]
    return any(pair.sum() > 2 * np.sqrt(len(pair)) for pair in pairs) or (odd_laws and misfit > 6)  # Jarque and Bera


def _choice(option: str, words: str, kept: bool) -> Choice:
    return Choice(
        option, kept, f"The model has {words}." if kept else f"It was tried with {words}, which the data does not show."
    )


def _chosen_lengths(
    spells: Spells, data: Data, settings: Settings, seasons: Sequence[Season]
) -> tuple[Lengths, Season | None, list[Choice]]:
    """The lengths, with the season and the pace that are asked for or that the spells show."""
    m, some, choices = settings.regimes or 2, _some(spells), []

    def fit(spells: Spells, season: Season | None, pace: int = 0) -> Lengths:
        phase, terms = (season.phase, season_terms(SPEED_TERMS, season)) if season else (None, 0)
        shared = settings.regularity == "shared"
        return fit_lengths(
            spells, m, data.drivers, phase, terms=terms, pace=pace, shared=shared, steps=settings.max_steps
        )

    best, season, pace = None, None, 0
    if seasons:
        best, season = max(((fit(some, s), s) for s in seasons), key=lambda pair: pair[0].evidence.get("season", 0))
        kept = settings.season != "auto" or best.evidence.get("season", 0) > _LEAST_EVIDENCE
        choices.append(_choice("season", f"a speed that follows {season_words(season.name)}", kept))
        best, season = (best, season) if kept else (None, None)
    best, data = best or fit(some, None), data._replace(phase=season.phase) if season else data
    if settings.pace is True or (settings.pace and _hints_at_a_pace(some, best, data, not settings.sharpen)):
        charge = np.log(max((some.regime >= 0).sum(), 8)) / 2
        for size, words in (
            (paces.PLAIN, "a pace that varies among spells" + " and records" * bool(spells.record[-1])),
            (paces.WITH_ODDS, "more than one typical length for a regime"),
        ):
            trial = fit(some, season, size)
            added = m + 1 if size == paces.PLAIN else m * (size - paces.PLAIN - 1)
            kept = trial.loglik - best.loglik > charge * added or (settings.pace is True and not pace)
            choices.append(_choice("pace", words, bool(kept)))
            if not kept:
                break
            best, pace = trial, size
    if (some.regime != spells.regime).any():
        best = fit(spells, season, pace)
    if settings.regularity != "shared":
        apart = best.alpha.max() > _DIFFERENT * best.alpha.min()
        text = "The model has a regularity for each regime" + ("." if apart else ", and they are much alike.")
        choices.insert(0, Choice("regularity", True, text))
    return best, season, choices


def _by_spells(
    data: Data, labels: np.ndarray, settings: Settings, seasons: Sequence[Season]
) -> tuple[Estimate, Season | None]:
    m, final, spells = settings.regimes or 2, settings.final, spells_of(labels, data, settings.from_start)
    if settings.season == "auto":
        seasons = [season for season in seasons if len(data.x) >= _LEAST_PERIODS * season.period]
    _log.info("Learning how long spells last")
    lengths, season, choices = _chosen_lengths(unfinished(spells, final), data, settings, seasons)
    ends = np.isin(np.arange(m), final)
    fields, value, free = lengths.fields(settings.regularity == "shared", ends), lengths.loglik, lengths.free
    if settings.order == "free":
        z = None if lengths.more.driver_speed is None else standardised(lengths.more, data.drivers)
        routes = fit_routes(spells, m, final, z)
        fields, value, free = fields | routes.fields, value + routes.loglik, free + routes.free
        if routes.memory_gain:
            choices.append(Choice("order", True, "Where a spell leads depends on the regime before it too."))
    fields |= {"final": ends} if final else {}
    fields |= {"initial": first_regimes(spells, m, final)} if settings.from_start else {}
    _log.info("Learning the values of each regime")
    at = places(spells, lengths, data._replace(phase=season.phase) if season else data, final)
    values = fit_values(data, at, settings, [season] if season else seasons)
    if season := season or values.season:
        fields |= {"period": season.period, "phase": season.phase[0]}
    params = Params(**fields, **values.fields, families=settings.family, clock="renewing")
    value, count = value + values.loglik, round(free) + values.free
    bic, converged = float(count * np.log(data.observed.sum()) - 2 * value), lengths.converged and values.converged
    estimate = Estimate(params, value, bic, count, converged, choices=(*choices, *values.choices), by_spells=True)
    return replace(estimate, season=season and season.name), season


def _too_sparse(data: Data, labels: np.ndarray, settings: Settings) -> bool:
    """Whether the gaps in the labels hide so much that the spells which are left cannot stand for all."""
    if (labels >= 0).all():
        return False
    first, spells, m = data.time == 0, spells_of(labels, data, settings.from_start), settings.regimes or 2
    whole = np.bincount(spells.regime[spells.whole], minlength=m)
    implied = find_spells(filled(labels, first), first, settings.from_start)
    hidden = (np.bincount(implied.regime[implied.whole], minlength=m) > 2 * whole) & (whole < 15)
    unread = (data.observed & (spells.regime[spells.of_row] < 0)).sum() > (spells.regime[spells.of_row] >= 0).sum()
    return bool(hidden.any() or (unread and whole.sum() < 3 * (m - len(settings.final))))


def fit_labelled(data: Data, settings: Settings, seasons: Sequence[Season]) -> Estimate:
    """The model of regimes that the user has named."""
    if settings.init is not None:
        if settings.init.clock != "renewing" and settings.sharpen is True:
            raise TassError("sharpen=True needs the renewing clock, and `init` has the paper's. Leave one of them out.")
        return as_estimate(*extended(data, replace(settings, pace=settings.pace is True), settings.init, seasons))
    m, known = settings.regimes or 2, int((data.label >= 0).sum())
    is_circle = settings.order == "cycle" and not settings.final
    labels = corrected(data, m) if is_circle else data.label
    wrong = wrong_rows(data.label, labels, data.time == 0, m) if is_circle else ()
    sparse = _too_sparse(data, labels, settings)
    labels = filled(labels, data.time == 0) if sparse else labels
    estimate, season = _by_spells(data, labels, settings, seasons)
    mislabel = float(np.clip(len(wrong) / known, RARE, 0.2))
    cost = len(wrong) * np.log(mislabel / (m - 1)) + (known - len(wrong)) * np.log1p(-mislabel)
    params, (low, high) = estimate.params.replace(mislabel=mislabel), settings.cycle or (0, np.inf)
    estimate = replace(estimate, params=params, value=estimate.value + cost, bic=estimate.bic - 2 * cost, path=labels)
    if sparse or settings.fixed or not low <= params.cycle <= high:
        _log.info("Fitting through the gaps in the labels" if sparse else "Fitting around what is held")
        trial = optimised(data, settings, params, season, settings.max_steps, ROUGH)
        return replace(as_estimate(trial, estimate.choices), path=labels)
    return estimate
