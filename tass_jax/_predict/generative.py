"""The generative model of a history: its fit, its covariance and its likelihood, whatever the rows' timing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._fit.covariance import Covariance, covariance
from tass_jax._fit.problem import pose
from tass_jax._fit.recipe import fit_data
from tass_jax._fit.search.starts import with_order
from tass_jax._fit.settings import Fit, Season, Settings
from tass_jax._fit.spells.errors import blocks_of, moments
from tass_jax._fit.spells.labelled import LEAST_PERIODS
from tass_jax._fit.spells.likelihood import labelled_loglik
from tass_jax._fit.spells.timing import FollowUp
from tass_jax._fit.support import without_unsuited
from tass_jax._model.params import Params
from tass_jax._model.seasons import phases
from tass_jax._model.series import Data
from tass_jax._predict.conditions import seasons_of
from tass_jax._time.calendars import NumberGrid
from tass_jax._time.seasons import PERIODS

_BULK = (0.02, 0.98)  # quantiles of the rows' times, which leave out a few very old or very late cases
_JUST_AFTER = 1e-300  # only a record's first row has the time 0, so one that ties with it gets this


def fit_generative(history: History, settings: Settings, seasons: Sequence[Season]) -> Fit:
    """Fit the model to any history. At real times a season's phases are worked out here, from its name."""
    if history.timing != "steps":
        if settings.fixed or settings.init is not None or settings.cycle is not None:
            if history.timing == "visits":
                raise TassError(
                    "A fit to visits takes no fixed=, init= or cycle=. Maximise tass.visits_loglik instead."
                )
            history = history.on_steps()
        seasons = [season for season in seasons if settings.season != "auto" or _recurs(history, season)]
        seasons = [season._replace(phase=_phases(history, season.name)) for season in seasons]
    calendar = () if history.labelling else seasons_of(history.on_steps(), "auto", search=False)
    return fit_data(_data(history), settings, seasons, _follow_up(history), calendar)


def fit_clock(history: History, settings: Settings, seasons: Sequence[Season]) -> Params:
    """The clock of a labelled history, without its values, and without a pace unless that was asked for."""
    alone = replace(settings, family=(), pace=settings.pace is True, fixed={}, init=None, cycle=None)
    without_values = history.changing(values=history.rows.values[:, :0], exog=None)
    return fit_generative(without_values, alone, seasons).estimate.params


def generative_covariance(history: History, fit: Fit) -> Covariance:
    """The sampling covariance of a fit to this history."""
    estimate, settings = fit.estimate, fit.settings
    if settings is None:
        raise TassError("These parameters were given, not estimated. Use tass.fit for that.")
    history, params = history if estimate.by_spells else history.on_steps(), estimate.params
    problem = pose(_as_read(history, params, settings, estimate.season), settings, params)
    if not estimate.by_spells:
        return covariance(problem, params, settings.method, estimate.alpha_from_durations)
    blocks = blocks_of(problem, params, _follow_up(history))
    return Covariance(blocks, *moments(blocks, params), ())


def generative_loglik(history: History, params: Params, settings: Settings | None = None) -> float:
    """The log-likelihood by spells of a labelled history, given each record's first regime.

    A density is per unit of an axis of numbers, and per step otherwise. At visits the values are left out.
    With the `settings` of a fit, later values that its family cannot give count as missing.
    """
    if history.labelling is None or params.clock != "renewing":
        raise TassError("The likelihood by spells needs labels, and parameters with the renewing clock.")
    params = params if history.timing == "steps" else with_order(params, 0)
    data = _as_read(history, params, settings, _calendar_season(history, params))
    return labelled_loglik(params, data, _follow_up(history))


def is_beyond_the_filter(history: History) -> bool:
    """Whether the filter's likelihood would be wrong: it knows neither real times nor late entry."""
    return history.timing != "steps" or bool((history.rows.entry > 0).any())


def _data(history: History) -> Data:
    rows = history.rows
    time = np.where(rows.first, 0.0, np.maximum(rows.time, _JUST_AFTER))
    return Data(rows.values, time, np.zeros(len(time)), rows.exog, rows.labels, rows.drivers)


def _follow_up(history: History) -> FollowUp:
    rows, labelling, routes = history.rows, history.labelling, None
    if labelling is not None and labelling.routes is not None:
        routes = np.zeros((len(labelling.names),) * 2, bool)
        routes[tuple(np.transpose(labelling.routes))] = True
    seen = rows.lengths > 0
    if history.timing == "steps" or labelling is None:
        return FollowUp(rows.entry[seen], None, routes)
    step = float(history.grid.step) if isinstance(history.grid, NumberGrid) else 1.0
    return FollowUp(
        rows.entry[seen], rows.watched[seen], routes, history.timing == "visits", labelling.exact_endings, step
    )


def _phases(history: History, season: str | float) -> np.ndarray:
    """A season's phase at each row. One that is given in steps counts from each record's first row."""
    rows = history.rows
    return history.phase(season, rows.record, rows.time) if isinstance(season, str) else rows.time % season / season


def _recurs(history: History, season: Season) -> bool:
    """Whether the bulk of the rows spans enough periods. Many short cases in one spring show nothing of a year."""
    rows = history.rows
    return bool(np.ptp(np.quantile(rows.origin[rows.record] + rows.time, _BULK)) >= LEAST_PERIODS * season.period)


def _calendar_season(history: History, params: Params) -> str | None:
    """The day, week or year that has these parameters' period, if they follow the calendar at all."""
    if params.period is None:
        return None
    name = next((name for name in PERIODS if history.timeline.steps_in(name) == params.period), None)
    counts_from_first_row = name is None or (not params.phase and _phases(history, name)[0] > 0)
    return None if counts_from_first_row else name


def _as_read(history: History, params: Params, settings: Settings | None, season: str | float | None) -> Data:
    """The rows as a model with these parameters reads them."""
    data = _data(history)
    data = data._replace(x=without_unsuited(params, settings, data.x))
    if params.period is None:
        return data
    return data._replace(phase=phases(params, data.time) if season is None else _phases(history, season))
