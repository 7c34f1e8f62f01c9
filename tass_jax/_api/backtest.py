"""Predicting from many past origins, with only what was known at each."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._api.backtest_result import Backtest
from tass_jax._api.fit import history_of, settings_of, with_defaults
from tass_jax._api.model import trained
from tass_jax._api.options import NOT_GIVEN, check_levels
from tass_jax._checks import fit_findings
from tass_jax._data.history import UNKNOWN, History
from tass_jax._data.stepping import is_short_log
from tass_jax._errors import TassError
from tass_jax._evaluate import baseline_periods, in_real_time
from tass_jax._evaluate.crps import censored_crps
from tass_jax._evaluate.folds import Fold, as_understood, first_part, schedule
from tass_jax._evaluate.replaying import Replay, typical_cycle
from tass_jax._evaluate.scoring import MODEL
from tass_jax._fit.settings import Settings
from tass_jax._model.spells import Spells, find_spells, held, spells_of
from tass_jax._model.validation import check_count
from tass_jax._predict.coming_changes import interval_chances, quantile
from tass_jax._predict.fleet_counts import usual_horizons
from tass_jax._predict.forecasts import MOST_STEPS_AHEAD
from tass_jax._predict.groups import Groups, grouped
from tass_jax._predict.horizons import as_list, horizon_steps
from tass_jax._predict.posterior import Posterior, View
from tass_jax._views.subject import posterior_of

_LONGEST_HORIZON = 200
_LABELLED_FORECASTS = 12  # with labels, values are forecast from about this many origins
_BRIDGED = 0.25  # a label holds through a gap of this share of a typical spell
_log = logging.getLogger("tass_jax")


def backtest(
    series: Any = None,
    regimes: int | str = "auto",
    *,
    start: int | None = None,
    every: int | None = None,
    refit_every: int | None = None,
    horizon: int | None = None,
    season: float | str | None = None,
    change_points: Any = None,
    levels: Sequence[float] = (80, 95),
    exog: Any = None,
    within: Any = None,
    **options: Any,
) -> Backtest:
    """Score the predictions that the model would have made in the past, beside simple rules.

    With `labels` or `above` it scores against the labels, beside the renewal and calendar rules. A panel is cut
    between records, and `start` and `refit_every` then count records. Logs are predicted from their rows, and cut at
    a date if they share a calendar. A dated fleet's totals are scored too.

    Args:
        series: as in `fit`.
        regimes: as in `fit`. BIC chooses once, at the first origin.
        start: how many steps are known at the first origin. By default, half the series.
        every: steps between origins. By default every step with labels, and about 100 origins at most without.
        refit_every: steps between refits. By default there are two fits with labels, and six without.
        horizon: how many values to forecast from each origin. By default, one fitted cycle.
        season: the period of the seasonal baselines. By default a year, week or day if the fitted cycle divides it,
            and otherwise the fitted cycle. A number of steps is also the season of a model that is extended anyway.
            A word, such as "year" or "auto", is always the model's, and False gives the model none.
        change_points: the true change-points, as dates or positions. By default they are those of the labels, or
            else are smoothed from the whole series, which flatters the model.
        levels: of the intervals, in percent.
        exog: covariates. Value forecasts take their later values as known.
        within: the horizons of a dated fleet's totals, such as ["7D", "30D"]. By default, two that suit it.
        **options: any other options of `fit`.
    """
    given = with_defaults({"series": series, "regimes": regimes, "exog": exog, **options})
    history, checked = history_of(given), check_levels(levels)
    history = history.on_steps() if len(history) == 1 and is_short_log(history) else history
    if not checked:
        raise TassError("A backtest needs at least one level.")
    given["season"] = _models_season(history, given, season)
    settings_of(history, given)
    horizons = _horizons(history, within)
    if history.timing != "steps":
        if change_points is not None or horizon is not None:
            raise TassError(
                "A log is scored against its own changes, and not on values. Leave change_points and horizon out."
            )
        return _of_logs(history, given, in_real_time.cuts(history, start, refit_every), every, horizons, checked)
    folds, every = schedule(history, start, every, refit_every)
    horizon = None if horizon is None else check_count("horizon", horizon, most=MOST_STEPS_AHEAD)
    truth = None if change_points is None else _given_spells(change_points, history)

    first = _fitted(history, folds[0], given, None)
    timeline, cycle = history.records[0].timeline, typical_cycle(first)
    horizon = horizon or int(np.clip(round(cycle), 1, _LONGEST_HORIZON))
    period, calendar = baseline_periods.of_values(first, season), baseline_periods.of_calendar_rule(first, season)
    labels = _labels(history, first.history)
    whole = None if truth or labels else _fitted_to_all(history, given, first)
    truth = truth or [find_spells(path) for path in labels or _smoothed(whole or first)]
    origins = sum(len(positions) for fold in folds for positions in fold.origins.values())
    thinning = -(-origins // _LABELLED_FORECASTS) if labels else 1

    changes, values, doubts, groups = [], [], [], [whole.training.groups] if whole else []
    for fold in folds:
        fitted = first if fold is folds[0] else _fitted(history, fold, given, first)
        doubts += [found.text for found in fit_findings(fitted.training) if found.serious][:1]
        groups.append(fitted.training.groups)
        replay = Replay(fitted, as_understood(history, fold.known), fold, checked, labels, calendar)
        for record, positions in fold.origins.items():
            _log.info("Predicting from %d origins", len(positions))
            changes += [{"record": record} | _scored(*one, truth[record], checked) for one in replay.waits(record)]
            some = positions[min(thinning, len(positions)) // 2 :: thinning]
            values += [pd.DataFrame({"record": record} | one) for one in replay.values(record, some, horizon, period)]
    table = _change_table(changes, history)

    notes = [f"{(table['method'] == MODEL).sum()} origins, {timeline.span(every)} apart, with {len(folds)} fit(s)."]
    notes += ["The later records were new to the model."] * (len(history) > 1)
    notes += _on_groups(groups)
    if labels:
        notes.append("The labels are taken as known up to each origin. The rules learn from the rows that were fitted.")
        notes += [f"The calendar rule follows {baseline_periods.in_words(calendar, timeline)}."] if calendar else []
    if values:
        notes.append(
            f"Values are forecast {timeline.span(horizon)} ahead"
            + " from some of the origins" * (thinning > 1)
            + f", and the baselines' season is {timeline.span(period)}."
        )
    notes += ["Value forecasts take the later covariates as known."] * (exog is not None)
    notes += _on_doubts(doubts)
    totals = []
    for cut in in_real_time.usual_cuts(history) if horizons else ():
        try:
            totals.append(in_real_time.fleet_totals(_fitted_at(cut, given), cut, horizons, checked))
        except TassError as error:  # the scores of the changes stand without it
            notes.append(f"One fit for the totals was left out. {error}")
    notes += _on_totals(totals, horizons)
    return Backtest(
        _by_id(table.drop(columns=["before", "by", "least"]), history),
        _value_table(values, history, checked),
        first.params.regimes,
        checked,
        change_points is not None or bool(labels),
        tuple(notes),
        timeline,
        table.loc[table["method"] == MODEL, ["before", "by"]],
        table["least"],
        _fit_options(given),
        totals=_joined(totals),
    )


def _of_logs(
    history: History,
    given: Mapping[str, Any],
    cuts: Iterable[in_real_time.Cut],
    every: int | None,
    horizons: list[Any],
    levels: tuple[float, ...],
) -> Backtest:
    """The backtest in real time."""
    every, changes, totals, doubts = None if every is None else check_count("every", every), [], [], []
    for cut in cuts:
        fitted = _fitted_at(cut, given)
        doubts += [found.text for found in fit_findings(fitted.training) if found.serious][:1]
        _log.info("Predicting from the later rows")
        changes.append(in_real_time.next_changes(fitted, cut, levels, every))
        totals += [in_real_time.fleet_totals(fitted, cut, horizons, levels)] if horizons else []
    if (table := _joined(changes)).empty or table["actual"].isna().all():
        raise TassError("No change-point follows the first origin, so there is nothing to score. Start earlier.")
    table = table.sort_values("row", kind="stable", ignore_index=True).drop(columns="row")
    knew = "the log as it stood before them" if history.shares_time else "other records"
    notes = [
        f"{(table['method'] == MODEL).sum():,} rows were origins, with {len(changes)} fit(s), which knew only {knew}."
    ]
    notes += ["A change between two visits is scored as if it came half-way."] if history.timing == "visits" else []
    return Backtest(
        _by_id(table.drop(columns=["before", "by", "least"]), history),
        _value_table([], history, levels),
        fitted.params.regimes,
        levels,
        True,
        (*notes, *_on_doubts(doubts), *_on_totals(totals, horizons)),
        history.timeline_of(0) if len(history) == 1 else history.timeline,
        table.loc[table["method"] == MODEL, ["before", "by"]],
        table["least"],
        _fit_options(given),
        False,
        _joined(totals),
    )


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or [pd.DataFrame()], ignore_index=True)


def _fit_options(given: Mapping[str, Any]) -> dict[str, Any]:
    return {} if given["season"] is NOT_GIVEN else {"season": given["season"]}


def _horizons(history: History, within: Any) -> list[Any]:
    """Of the totals, which only a dated fleet has."""
    if history.today is None or len(history) == 1:
        if within is not None:
            raise TassError(
                "within= is for the totals of a fleet whose records end and share a calendar. Leave it out."
            )
        return []
    horizons = usual_horizons(history) if within is None else as_list(within)
    horizon_steps(history, np.zeros(1, int), np.zeros(1), horizons)  # it refuses a wrong one before any fit
    return horizons


def _on_doubts(doubts: list[str]) -> list[str]:
    return [f"{len(doubts)} of the fits warned. The last: {doubts[-1]}"] if doubts else []


def _on_totals(totals: list[pd.DataFrame], horizons: list[Any]) -> list[str]:
    if (table := _joined(totals)).empty:
        return (
            ["No total was scored: on no day were there open records and a whole horizon still to come."]
            if horizons
            else []
        )
    return [f"Totals were predicted on {table['time'].nunique()} days, from fits to the fleet as it stood before each."]


def _fitted_at(cut: in_real_time.Cut, options: Mapping[str, Any]) -> Posterior:
    known = f"{len(cut.past.rows.time):,} rows"
    _log.info("Fitting the first %s", known)
    try:
        return posterior_of(trained(cut.past, *_settings(cut.past, options)))
    except TassError as error:
        raise TassError(f"With the first {known} known: {error}") from None


def _settings(past: History, options: Mapping[str, Any]) -> tuple[Settings, View]:
    """The past may lack a channel that was given a family."""
    if isinstance(family := options["family"], Mapping):
        options = {**options, "family": {name: f for name, f in family.items() if str(name) in past.channels}}
    return settings_of(past, options)


def _models_season(history: History, options: Mapping[str, Any], season: Any) -> Any:
    if season is None or season is False or isinstance(season, str):
        return NOT_GIVEN if season is None else season
    if not (isinstance(season, Real) and 2 <= float(season) < np.inf):
        raise TassError(f"season must be a number of steps, 2 or more, or a word such as 'year', not {season!r}.")
    return season if settings_of(history, options)[0].is_extended else NOT_GIVEN


def _fitted(history: History, fold: Fold, options: Mapping[str, Any], first: Posterior | None) -> Posterior:
    """The fit that a user would have had. Without labels, later fits keep the first one's regimes and order."""
    known = f"{fold.known} {'records' if len(history) > 1 else 'steps'}"
    _log.info("Fitting the first %s", known)
    try:
        past = first_part(as_understood(history, fold.known), fold.known)
        settings, view = _settings(past, options)
        if first is not None and not history.labelling:
            settings = replace(settings, regimes=first.params.regimes, ar_order=first.params.ar_order)
        posterior = posterior_of(trained(past, settings, view))
    except TassError as error:
        raise TassError(f"At {'a refit' if first else 'the first origin'}, with {known} known: {error}") from None
    if posterior.params.regimes == 1:
        raise TassError(
            f"The first {known} show one regime, so there is no change-point to backtest. "
            "Give a later start, or a number of regimes."
        )
    return posterior


def _labels(history: History, past: History) -> list[np.ndarray] | None:
    """Each record's labels, held through short gaps."""
    if history.labelling is None:
        return None
    spells = spells_of([held(np.asarray(r.labels), len(r)) for r in past.records], history.from_start)
    lengths = spells.length[spells.whole if spells.whole.any() else spells.regime >= 0]
    return [held(np.asarray(r.labels), int(_BRIDGED * np.median(lengths))) for r in history.records]


def _fitted_to_all(history: History, options: Mapping[str, Any], first: Posterior) -> Posterior:
    _log.info("Fitting the whole series")
    settings, view = settings_of(history, options)
    settings = replace(settings, regimes=first.params.regimes, ar_order=first.params.ar_order)
    return posterior_of(trained(history, settings, view))


def _smoothed(whole: Posterior) -> list[np.ndarray]:
    """Each record's groups, or else its regimes, as a fit reads them up to its last value."""
    groups = whole.training.groups
    return [
        np.where(np.arange(len(one.path)) < one.state.seen, grouped(one.path, groups), UNKNOWN) for one in whole.records
    ]


def _on_groups(found: Sequence[Groups | None]) -> list[str]:
    """A note on what counted as a change, given the groups of each fit."""
    names = [groups and groups.names for groups in found]
    if len(set(names)) > 1:
        return [
            "The fits do not all join their regimes into the same groups, so they differ on what a change is, which "
            "counts against the model. Give regimes=2 to compare like with like."
        ]
    return [f"A change is one between the groups of regimes: {', '.join(names[0])}."] if names[0] else []


def _given_spells(change_points: Any, history: History) -> list[Spells]:
    if len(history) > 1:
        raise TassError("change_points belong to one record, and this is a panel. Give labels instead.")
    timeline = history.records[0].timeline
    positions, rows = np.unique(timeline.locate(change_points)), np.arange(timeline.length)
    if not len(positions):
        raise TassError("change_points is empty.")
    return [find_spells(np.searchsorted(positions, rows, "right"))]


def _scored(
    origin: int, method: str, wait: float, law: np.ndarray, truth: Spells, levels: Sequence[float]
) -> dict[str, Any]:
    row = {"origin": origin, "method": method, "wait": wait}
    row |= {name: quantile(law, chance) for name, chance in interval_chances(levels).items()}
    least, spell = int(truth.rest(np.array(origin))) + 1, truth.of_row[origin]
    cdf, ended = np.minimum(law.cumsum(), 1), truth.ended[spell]
    scored = ended or (least > 1 and truth.regime[spell] >= 0)
    row |= {"actual": np.nan, "crps": censored_crps(cdf, least, ended) if scored else np.nan, "least": least}
    before, by = cdf.take([least - 1, least], mode="clip") if ended else (np.nan, np.nan)
    return row | {"actual": least if ended else np.nan, "before": before, "by": by}


def _change_table(rows: list[dict[str, Any]], history: History) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    if table.empty or table["actual"].isna().all():
        seen = " is seen in unbroken labels that" * bool(history.labelling)
        raise TassError(f"No change-point{seen} follows the first origin, so there is nothing to score. Start earlier.")
    times = [history.records[r].timeline.times(part.to_numpy()) for r, part in table.groupby("record")["origin"]]
    table.insert(2, "time", times[0].append(times[1:]))
    return table


def _value_table(parts: list[pd.DataFrame], history: History, levels: Sequence[float]) -> pd.DataFrame:
    columns = ["record", "channel", "origin", "step", "method", "mean", *interval_chances(levels), "actual"]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns, dtype=float)
    return _by_id(table if len(history.channels) > 1 else table.drop(columns="channel"), history)


def _by_id(table: pd.DataFrame, history: History) -> pd.DataFrame:
    """The records' numbers give way to their ids."""
    numbers = table.pop("record").to_numpy(int)
    if len(history) > 1:
        table.insert(0, "id", pd.Index(history.ids)[numbers])
    return table
