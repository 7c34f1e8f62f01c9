"""Predicting from many past origins, with only what was known at each."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._api.backtest_result import Backtest
from tass_jax._api.fit import prepared
from tass_jax._api.model import trained
from tass_jax._api.options import check_levels
from tass_jax._core.arrays import runs
from tass_jax._core.validation import check_count
from tass_jax._data.history import Record
from tass_jax._errors import TassError
from tass_jax._evaluation import baselines
from tass_jax._evaluation.scoring import MARKOV, MODEL, RULE, ranked_probability_score
from tass_jax._results import outlook
from tass_jax._results.coming_changes import interval_chances, quantile
from tass_jax._results.forecasts import MOST_STEPS_AHEAD, forecast_table
from tass_jax._results.posterior import Posterior
from tass_jax._time.timeline import Timeline

_ORIGINS, _REFITS = 100, 6  # about this many by default
_LONGEST_HORIZON = 200
_CALENDAR_DAYS = (365.2425, 7.0, 1.0)
_log = logging.getLogger("tass_jax")


def backtest(
    series: Any,
    regimes: int | str = "auto",
    *,
    start: int | None = None,
    every: int | None = None,
    refit_every: int | None = None,
    horizon: int | None = None,
    season: float | None = None,
    change_points: Any = None,
    levels: Sequence[float] = (80, 95),
    exog: Any = None,
    **options: Any,
) -> Backtest:
    """Score the predictions that the model would have made in the past, beside simple rules.

    Args:
        series: as in `fit`.
        regimes: as in `fit`. BIC chooses once, at the first origin.
        start: how many steps are known at the first origin. By default, half the series.
        every: steps between origins. By default there are about 100 origins at most.
        refit_every: steps between refits, six in all by default. Between them the model is updated.
        horizon: how many values to forecast from each origin. By default, one fitted cycle.
        season: the period of the seasonal baselines, in steps. By default a year, week or day if the
            fitted cycle divides it, and otherwise the fitted cycle.
        change_points: the true change-points, as dates or positions. By default they are smoothed
            from the whole series, which flatters the model.
        levels: of the intervals, in percent.
        exog: covariates. Value forecasts take their later values as known.
        **options: any other options of `fit`.
    """
    history, settings, view = prepared(series=series, regimes=regimes, exog=exog, **options)
    whole, checked = history.records[0], check_levels(levels)
    timeline, n = whole.timeline, len(whole)
    if not checked:
        raise TassError("A backtest needs at least one level.")
    start = max(n // 2, 1) if start is None else check_count("start", start, most=n - 1)
    every = -(-(n - start) // _ORIGINS) or 1 if every is None else check_count("every", every)
    refit_every = -(-(n - start) // _REFITS) if refit_every is None else check_count("refit_every", refit_every)
    if season is not None and not (isinstance(season, Real) and 2 <= season < np.inf):
        raise TassError(f"season must be a number of steps, 2 or more, not {season!r}.")
    horizon = None if horizon is None else check_count("horizon", horizon, most=MOST_STEPS_AHEAD)
    truth = None if change_points is None else _positions(change_points, timeline)

    try:
        posterior = trained(history.head(start), settings, view)._posterior
    except TassError as error:
        raise TassError(f"At the first origin, with {start} steps known: {error}") from None
    first = posterior.params
    if first.regimes == 1:
        raise TassError(
            f"The first {start} steps show one regime, so there is no change-point to backtest. "
            "Give a later start, or a number of regimes."
        )
    settings = replace(settings, regimes=first.regimes, ar_order=first.ar_order)
    horizon = horizon or int(np.clip(round(float(first.cycle)), 1, _LONGEST_HORIZON))
    season = season or _season(timeline, float(first.cycle))

    waits, values, doubtful = [], [], {}
    for known in range(start, n, every):
        _log.info("Predicting from step %d of %d", known, n)
        if known - len(posterior.training.history.records[0]) >= refit_every:
            posterior = trained(history.head(known), settings, view)._posterior
        elif known > start:
            posterior = posterior.extended(history.head(known))
        doubtful[len(posterior.training.history.records[0])] = [
            doubt.text for doubt in posterior.estimate.doubts if doubt.serious
        ]
        waits += [(known - 1, *prediction) for prediction in _predicted_waits(posterior)]
        values += _predicted_values(posterior, whole, horizon, season, checked)
    if truth is None:
        truth = runs(trained(history, settings, view)._posterior.path)
        truth = truth[truth <= np.flatnonzero(~np.isnan(whole.values[:, 0]))[-1]]
    changes = _change_table(waits, truth, timeline, checked)

    notes = [
        f"{len(waits) // 3} origins, {timeline.span(every)} apart, with {len(doubtful)} fit(s).",
        f"Values are forecast {timeline.span(horizon)} ahead, and the baselines' season is {timeline.span(season)}.",
    ]
    notes += ["Value forecasts take the later covariates as known."] * (exog is not None)
    if warned := [texts[0] for texts in doubtful.values() if texts]:
        notes.append(f"{len(warned)} of the fits warned. The last: {warned[-1]}")
    return Backtest(
        changes,
        pd.concat(values, ignore_index=True),
        first.regimes,
        checked,
        change_points is not None,
        tuple(notes),
        timeline,
    )


def _positions(change_points: Any, timeline: Timeline) -> np.ndarray:
    positions = np.unique(timeline.locate(change_points))
    if not len(positions):
        raise TassError("change_points is empty.")
    return positions


def _season(timeline: Timeline, cycle: float) -> float:
    """The calendar period that holds one to four fitted cycles, or else the cycle itself."""
    if timeline.dated:
        times = timeline.times([0, 4800])
        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        days = (times[1] - times[0]) / pd.Timedelta(days=1) / 4800
        for period in (length / days for length in _CALENDAR_DAYS):
            laps = period / cycle
            if 1 <= round(laps) <= 4 and abs(laps / round(laps) - 1) < 0.05:
                return float(period)
    return cycle


def _predicted_waits(posterior: Posterior) -> list[tuple[str, float, np.ndarray]]:
    """Each method's predicted wait, and its law. The rules read the regimes as smoothed so far."""
    law = outlook.kth_waits(posterior, np.array([1]))[0]
    path = posterior.path
    memoryless = baselines.markov_switch(path)
    return [
        (MODEL, quantile(law, 0.5), law),
        (RULE, *baselines.mean_duration_rule(path)),
        (MARKOV, quantile(memoryless, 0.5), memoryless),
    ]


def _predicted_values(
    posterior: Posterior, whole: Record, horizon: int, season: float, levels: Sequence[float]
) -> list[pd.DataFrame]:
    past, chances = posterior.record.values[:, 0], interval_chances(levels)
    ahead = slice(len(past), len(past) + horizon)
    actual, columns, quantiles = whole.values[ahead, 0], ["mean", *chances], list(chances.values())
    ours = forecast_table(posterior, len(actual), levels, None if whole.exog is None else whole.exog[ahead])
    forecasts = {
        MODEL: ours[columns].to_numpy(),
        "mean": baselines.mean_forecast(past, len(actual), quantiles),
        "seasonal_naive": baselines.seasonal_naive(past, season, len(actual), quantiles),
        "harmonic_regression": baselines.harmonic_regression(past, season, len(actual), quantiles),
    }
    labels = {"origin": len(past) - 1, "step": np.arange(len(actual)) + 1}
    return [
        pd.DataFrame({**labels, "method": method, **dict(zip(columns, numbers.T, strict=True)), "actual": actual})
        for method, numbers in forecasts.items()
    ]


def _change_table(
    waits: Sequence[tuple[int, str, float, np.ndarray]],
    truth: np.ndarray,
    timeline: Timeline,
    levels: Sequence[float],
) -> pd.DataFrame:
    rows = []
    for origin, method, wait, law in waits:
        ends = {name: quantile(law, chance) for name, chance in interval_chances(levels).items()}
        later = truth[truth > origin] - origin
        actual, score = (later[0], ranked_probability_score(law, later[0])) if len(later) else (np.nan, np.nan)
        rows.append({"origin": origin, "method": method, "wait": float(wait), **ends, "actual": actual, "crps": score})
    table = pd.DataFrame(rows)
    if table["actual"].isna().all():
        raise TassError("No change-point follows the first origin, so there is nothing to score. Start earlier.")
    table.insert(1, "time", timeline.times(table["origin"].to_numpy()))
    return table
