"""`fit`, `condition` and `load`: the ways to a `Model`."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from typing import Any, Literal

import numpy as np

from tass_jax._api.model import Model, announce, trained
from tass_jax._api.options import NOT_GIVEN, ModelOptions, make_settings
from tass_jax._data.data_options import DataOptions
from tass_jax._data.history import History, as_history
from tass_jax._errors import TassError
from tass_jax._fit.settings import MAX_STEPS, Estimate, Fit, Settings
from tass_jax._inference.likelihoods import check_resolved
from tass_jax._io import saved_files
from tass_jax._model.drivers import driver_count
from tass_jax._model.params import Params
from tass_jax._model.routes import is_circle, is_final
from tass_jax._model.validation import as_covariates, check_kinds, check_params
from tass_jax._predict.calendar_season import given_season
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.training import Training
from tass_jax._tables.spelling import is_no_reading, sorted_labels
from tass_jax._views.progress import progress

Switch = bool | Literal["auto"] | None


def fit(
    series: Any = None,
    regimes: int | Literal["auto"] = "auto",
    *,
    labels: Any = None,
    above: float | None = None,
    below: float | None = None,
    shortest_spell: int = 1,
    id: Any = None,
    step: Any = None,
    until: Any = None,
    log: str | None = None,
    order: Literal["auto", "cycle", "free"] | Mapping[Any, Any] = "auto",
    final: Any = None,
    ended: bool | str | None = None,
    from_start: bool | None = None,
    drivers: str | Sequence[str] | None = None,
    keep: Any = None,
    roles: Mapping[Any, str] | None = None,
    where: Mapping[Any, Any] | None = None,
    exog: Any = None,
    extend: bool | None = None,
    regularity: Literal["shared", "own", "memoryless", "auto"] | None = None,
    pace: Switch = None,
    shape: Switch = None,
    season: str | float | None = NOT_GIVEN,
    sharpen: Switch = None,
    family: str | Mapping[Any, str] = "auto",
    limits: tuple[float | None, float | None] | None = None,
    noise: Literal["normal", "t", "auto"] | None = None,
    ar_order: int | Literal["auto"] = 1,
    trend: bool = False,
    method: Literal["mle", "ctl2"] = "mle",
    fixed: Mapping[str, Any] | None = None,
    init: Params | None = None,
    cycle: float | tuple[float, float] | None = None,
    uncertainty: bool | None = None,
    max_steps: int = MAX_STEPS,
    seed: int = 0,
) -> Model:
    """Fit the TASS model. No starting values are needed.

    Args:
        series: a list, an array, a Series, or a frame whose columns are channels on one clock. Dates are kept,
            and NaN marks a missing value. None for states alone.
        regimes: how many, or "auto" to choose among 1 to 4 by BIC. Labels settle it.
        labels: what the regimes are: a column's name, or a label for each row, empty where unknown. Without
            values it may also be a log with a row at each change, or a table of start and end times.
        above: a threshold. The regimes are then "above" it and "not above".
        below: the same, for the regimes "below" it and "not below".
        shortest_spell: how many steps the series must stay across the threshold for that to count as a change.
        id: the column that names the records of a panel. They share the parameters.
        step: the unit in which a log's waits are counted, such as "1h". By default it is inferred.
        until: today, as a time or "now". The last state of a log holds until then.
        log: how a log is laid out: "starts", "ends", "intervals", "episodes", "durations", "events", "milestones",
            or "steps" for a row at each step. By default it is inferred. With "visits", each change came somewhere
            between two rows, and only the time of a final regime is exact.
        order: "cycle" if the regimes come in one fixed turn, "free", or a mapping from each label to those that may
            follow it. "auto" is "cycle" if the labels keep to one, or if there are none.
        final: the labels of the regimes in which a record ends. By default, those in which several records end and
            which few or none leave.
        ended: True if each record ends after its last row, or the column that says which records do. The others
            still run. They end in the regime "ended", which with labels is added to theirs.
        from_start: whether a record's first spell begins at its first row. By default it does if there are final
            regimes.
        drivers: columns that set the pace and the routes, and are known ahead. Rows at the end that hold only
            drivers are the plan.
        keep: labels and columns to take as they are. Otherwise a word for no reading, a label of one short spell and
            a break in a log are unknown, and a column that was worked out from the future is left out.
        roles: the role of some of a frame's columns, such as `{"tenure": "duration", "churned": "ended"}`. The others
            are found from their names and contents, and `Model.roles` shows them all. `labels`, `id`, `ended` and
            `drivers` are short ways to give roles, which these overrule.
        where: the rows to read, as the value that they have in a column, such as `{"field": "status"}`.
        exog: covariates that shift all levels, a column each.
        extend: sets those of regularity, pace, shape, season, sharpen and noise that are not given to "auto".
            By default it is on with labels, a threshold, ended, drivers, id or several channels.
        regularity: whether the regimes' steadiness is "shared", each has its "own", or all are "memoryless".
        pace: whether spells and records have a hidden pace, which may persist.
        shape: whether level and spread follow the place within a regime.
        season: "year", "week", "day" or a number of steps, which the clock's speed and the level follow.
        sharpen: whether predictions are corrected by how they fared on the labelled past.
        family: the kind of value, for all channels or by channel. "auto" leaves "normal" only where that is at fault.
        limits: for censored values, the (lowest, highest) that can be read, with None for an open end.
        noise: "normal", or "t" for Student-t innovations.
        ar_order: how many past values each regime remembers, or "auto" to choose by BIC.
        trend: whether all levels share a linear trend.
        method: "mle" for the full likelihood, or "ctl2" for the paper's composite likelihood.
        fixed: parameters to hold, such as `{"alpha": 0.2}` or `{"phi[1]": 0}`. If one belongs to a
            regime, the numbering follows it and is not rotated.
        init: the only start to optimise from, in place of the search.
        cycle: the range in which the cycle's length must lie, in steps. One number means "about this".
        uncertainty: whether predictions average over the uncertainty of the parameters. By default
            they do for "mle", and for "ctl2" they take the estimates as exact, as the paper does.
        max_steps: the most gradients that the final optimisation may take.
        seed: for everything random in the result. The estimates involve no randomness.
    """
    data = DataOptions(
        labels=labels,
        above=above,
        below=below,
        shortest_spell=shortest_spell,
        id=id,
        step=step,
        until=until,
        log=log,
        exog=exog,
        order=order,
        final=final,
        ended=ended,
        from_start=from_start,
        drivers=drivers,
        keep=keep,
        roles=roles,
        where=where,
    )
    options = ModelOptions(
        regimes=regimes,
        extend=extend,
        regularity=regularity,
        pace=pace,
        shape=shape,
        season=season,
        sharpen=sharpen,
        family=family,
        limits=limits,
        noise=noise,
        ar_order=ar_order,
        trend=trend,
        method=method,
        fixed=fixed,
        init=init,
        cycle=cycle,
        uncertainty=uncertainty,
        max_steps=max_steps,
        seed=seed,
    )
    with progress("Fitting"):
        history = _history(series, data, regimes)
        model = trained(history, *_settings(history, options, order))
    return announce(model)


_DEFAULTS = {name: parameter.default for name, parameter in inspect.signature(fit).parameters.items()}
DATA_OPTIONS = tuple(field.name for field in fields(DataOptions))


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """All the arguments of `fit`, for a function that takes them as `**options`."""
    if unknown := sorted(given.keys() - _DEFAULTS.keys()):
        raise TassError(f"Unknown option {unknown[0]!r}. The options of a fit are {', '.join(list(_DEFAULTS)[1:])}.")
    return _DEFAULTS | dict(given)


def history_of(given: Mapping[str, Any]) -> History:
    """The history that all the arguments of `fit` describe."""
    return _history(given["series"], DataOptions(**{name: given[name] for name in DATA_OPTIONS}), given["regimes"])


def settings_of(history: History, given: Mapping[str, Any]) -> tuple[Settings, View]:
    """The settings that all the arguments of `fit` describe."""
    options = ModelOptions(**{field.name: given[field.name] for field in fields(ModelOptions)})
    return _settings(history, options, given["order"])


def _history(series: Any, data: DataOptions, regimes: Any) -> History:
    history = as_history(series, data)
    told = history.labelling
    if not told or not told.read_as or np.array_equal(regimes, "auto"):
        return history
    # A stated count is a check on the labels, so only slips and words for no reading are left out of it.
    counted = [name for name, twin in told.read_as if twin is None and not is_no_reading(name, told.names, True)]
    if np.array_equal(regimes, len(told.names) + len(told.read_as)):
        counted = [name for name, _ in told.read_as]
    return as_history(series, replace(data, keep=[*told.kept, *counted])) if counted else history


def _settings(history: History, options: ModelOptions, order: Any) -> tuple[Settings, View]:
    settings = make_settings(history, options, order)
    averaged = settings.method == "mle" if options.uncertainty is None else options.uncertainty
    return settings, View(uncertainty=averaged, seed=options.seed).checked()


def condition(
    params: Params | Model,
    series: Any = None,
    *,
    exog: Any = None,
    seed: int = 0,
    labels: Any = None,
    id: Any = None,
    **options: Any,
) -> Model:
    """The same kind of result as `fit`, without fitting.

    Given a `Model`, that model reads a record that it has not seen, which has the same columns. Given `Params`,
    they are kept exactly, and `labels` name their regimes in the order of the cycle, from the first-sorting one.
    In free order they are sorted, with the final ones last. `options` are the other arguments of `fit` that say what
    the data is, such as `ended` and `drivers`. A `Model` has its own.
    """
    if unknown := sorted(options.keys() - set(DATA_OPTIONS)):
        raise TassError(f"Unknown option {unknown[0]!r}. condition takes seed, {', '.join(DATA_OPTIONS)}.")
    if isinstance(params, Model):
        if options:
            raise TassError(f"A model reads a record as it read its own. Leave {next(iter(options))} out.")
        seen, alone = params._posterior.history, series is None
        history = seen.like(labels if alone else series, exog=exog)
        return params._reading(history if alone or labels is None else history.extend(series, labels=labels, exog=exog))
    known = check_params(params)
    if known is None:
        raise TassError("tass.condition cannot run under jit or vmap. Use tass.grid_filter there.")
    check_resolved(known)
    history = _history_for(known, series, {"labels": labels, "id": id, "exog": exog} | options)
    if len(history.channels) != len(known.families):
        raise TassError(
            f"These parameters have {len(known.families)} channel(s), but the series has "
            f"{len(history.channels)}. Pass those columns only."
        )
    if history.labelling and len(history.labelling.names) != known.regimes:
        raise TassError(
            f"These parameters have {known.regimes} regime(s), but the labels name {len(history.labelling.names)}."
        )
    as_covariates(known, history.rows.exog, len(history.rows.time))
    check_kinds(known, history.rows.values)
    season = given_season(known, history)
    given = Fit(None, (Estimate(known, value=np.nan, bic=np.nan, free=0, converged=True, season=season),))
    return Model(Posterior(history, Training(history, given), View(seed=seed).checked()))


def _history_for(params: Params, series: Any, options: dict[str, Any]) -> History:
    """The history for given parameters, which settle the order, the final regimes and whether records are born."""
    circle, born = is_circle(params), getattr(params, "initial", None) is not None
    own = {"order": "cycle" if circle else "free", "from_start": born}
    for name, value in own.items():
        if options.get(name) not in (None, "auto", value):
            raise TassError(f"These parameters have {name}={value!r}. Leave {name} out.")
    history = history_of(with_defaults({"series": series, "regimes": params.regimes} | options | own))
    if (wanted := driver_count(params)) != len(history.driver_names):
        raise TassError(
            f"These parameters have {wanted} driver(s), but the data gives {list(history.driver_names)}. "
            "Name their columns with drivers=."
        )
    ends = tuple(np.flatnonzero(is_final(params)).tolist())
    told = history.labelling
    if told is None or told.final == ends or len(told.names) != params.regimes:
        return history
    if told.ended or options.get("final") is not None:
        raise TassError(f"These parameters have the final regimes {list(ends)}, but the data gives {list(told.final)}.")
    return history.relabelled(replace(told, names=sorted_labels(told.names), final=ends))


def load(path: str | PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote. It predicts exactly as it did before."""
    return Model(saved_files.load(path)[0])
