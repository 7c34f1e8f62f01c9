"""Checks of the residuals and of the regime durations, with a verdict in plain words."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from tass_jax._errors import TassError
from tass_jax._evaluate.clock_steps import clock_steps
from tass_jax._model.arrays import runs
from tass_jax._model.clocks.base import place_of, regime_of
from tass_jax._model.emissions.base import along
from tass_jax._model.params import Params, channels_of, clock_of, suffix
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.training import Training

_SIZE = 0.05
_LEAST_DURATIONS = 6
_SIMULATED_PATHS, _SIMULATED_LAPS, _MOST_SIMULATED_STEPS = 400, 16, 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """How well the model fits. The residual series are "noise", "noise_1" and so on by channel, and "clock".

    Attributes:
        residuals: the standardised innovations and the clock's steps, by time.
        tests: a row for each test, with its statistic and p-value.
        durations: each complete stay in a regime, and its quantile under the model.
        passed: whether no test rejects, at 5% over all of them together.
        verdict: the outcome in plain words, with what to try.
        qq: for each series, its order statistics against the model's, with a pointwise 95% band.
        acf: for each series, the autocorrelations of its normal scores, with a 95% band.
    """

    residuals: pd.DataFrame
    tests: pd.DataFrame
    durations: pd.DataFrame
    passed: bool
    verdict: str
    qq: dict[str, pd.DataFrame]
    acf: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"{self.tests.to_string(float_format='{:.3f}'.format)}\n\n{self.verdict}"


def anderson_darling(scores: np.ndarray) -> tuple[float, float]:
    """The statistic and p-value against a standard normal law with nothing estimated.

    The p-value is the limiting law as approximated by Marsaglia and Marsaglia (2004).
    """
    z, n = np.sort(scores), len(scores)
    a2 = float(-n - np.mean((2 * np.arange(n) + 1) * (stats.norm.logcdf(z) + stats.norm.logsf(z[::-1]))))
    if a2 < 2:
        series = np.polyval([0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012], a2)
        return a2, float(1 - np.exp(-1.2337141 / a2) / np.sqrt(a2) * series)
    power = np.polyval([-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776], a2)
    return a2, float(-np.expm1(-np.exp(power)))


def _normal_scores(values: np.ndarray, law: stats.rv_continuous) -> np.ndarray:
    below = law.cdf(values)
    return np.clip(np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(law.sf(values))), -37, 37)


def _qq(values: np.ndarray, law: stats.rv_continuous) -> pd.DataFrame:
    n = len(values)
    rank = np.unique(np.r_[1:51, np.linspace(1, n, 2000), n - 50 : n + 1].clip(1, n).astype(int))
    low, middle, high = (law.ppf(stats.beta.ppf(q, rank, n + 1 - rank)) for q in (0.025, 0.5, 0.975))
    return pd.DataFrame({"expected": middle, "observed": np.sort(values)[rank - 1], "lo_95": low, "hi_95": high})


def simulated_stays(params: Params, rng: np.random.Generator) -> list[np.ndarray]:
    """For each regime, the sorted lengths of stays that the clock gives."""
    (clock, p), steps = clock_of(params), int(min(_SIMULATED_LAPS * params.cycle + 50, _MOST_SIMULATED_STEPS))
    reading, pace, phase = (
        rng.random(_SIMULATED_PATHS),
        np.full(_SIMULATED_PATHS, clock.paces(p).shape[-1] // 2),
        rng.random(_SIMULATED_PATHS),
    )
    regimes = np.empty((_SIMULATED_PATHS, steps), np.int8)
    for step in range(steps):
        reading, pace = clock.step(p, reading, pace, (phase + step / (p.period or np.inf)) % 1, rng)
        regimes[:, step] = regime_of(p, reading)
    path, at = np.nonzero(np.diff(regimes))
    # Stays that begin in mid-run have forgotten the start, and seldom outlast the run.
    whole = (path[1:] == path[:-1]) & (np.abs(at[:-1] / steps - 0.45) < 0.25)
    return [np.sort(np.diff(at)[whole & (regimes[path, at + 1][:-1] == j)]) for j in range(params.regimes)]


def _durations(stays: list[np.ndarray], path: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Each complete stay, with its randomised quantile among the simulated ones."""
    changes = runs(path)
    regime, length, quantile = path[changes[:-1]], np.diff(changes), np.zeros(max(len(changes) - 1, 0))
    for j, theirs in enumerate(stays):
        below, up_to = (np.searchsorted(theirs, length[regime == j], side) for side in ("left", "right"))
        quantile[regime == j] = rng.uniform(below + 1e-3, up_to + 1 - 1e-3) / (len(theirs) + 1)
    return pd.DataFrame({"position": changes[:-1], "regime": regime, "length": length, "quantile": quantile})


def _duration_tests(durations: pd.DataFrame) -> dict[str, tuple[float, float]]:
    scores = pd.Series(stats.norm.ppf(durations["quantile"]))
    squares = (scores**2).groupby(durations["regime"]).agg(["sum", "size"])
    below = stats.chi2.cdf(squares["sum"], np.maximum(squares["size"] - 1, 1))
    tails = np.minimum(below, stats.chi2.sf(squares["sum"], squares["size"]))
    worst = int(tails.argmin())
    spread = np.sqrt(squares["sum"].iloc[worst] / squares["size"].iloc[worst])
    drift = stats.spearmanr(durations["position"], scores)
    return {
        "durations_law": anderson_darling(scores.to_numpy()),
        "durations_spread": (spread, min(2 * len(tails) * tails[worst], 1.0)),
        "durations_drift": (drift.statistic, drift.pvalue),
    }


def _wrong_law(family: str, has_tails: bool) -> str:
    if has_tails:
        return "does not follow Student's t (try a log or square root of the series)"
    return "is not normal (try noise='t')" if family == "normal" else f"does not follow family={family!r} (try another)"


def _verdict(failed: list[str], params: Params, durations_tested: bool, sharpened: bool) -> str:
    if not failed:
        caveat = "" if durations_tested or params.regimes == 1 else " There were too few changes to test the durations."
        return f"The checks find no fault: the data looks like a draw from this model.{caveat}"
    richer = " or trend=True" * (params.trend is None)
    findings = {"durations_drift": "the durations drift over time (try fitting only the recent part)"}
    for c, (family, (_, p)) in enumerate(zip(params.families, channels_of(params), strict=True)):
        noise, name = "the noise" + f" of channel {c + 1}" * (len(params.families) > 1), f"noise{suffix(c)}"
        findings[f"{name}_ljung_box"] = (
            f"{noise} is autocorrelated (try ar_order='auto'{richer}, or covariates in exog)"
        )
        findings[f"{name}_anderson_darling"] = f"{noise} {_wrong_law(family, p.nu is not None)}"
    other = "extend=True or another number of regimes" if params.clock == "wrapped" else "pace=True"
    advice = "run a backtest" if "pace_spread" in params.more else f"try {other}, and run a backtest"
    irregular = f"the durations do not vary as the clock says ({advice})"
    found = list(dict.fromkeys(findings.get(name, irregular) for name in failed))
    timing = any(not name.startswith("noise") for name in failed)
    meaning = "Do not rely on the intervals of the dates." if timing else "This bears on values more than on dates."
    if timing and sharpened:
        meaning = "That is before its predictions are sharpened: judge the dates by their record, or by a backtest."
    return f"The model does not fit well: {'; '.join(found)}. {meaning}"


def _residuals(
    posterior: Posterior, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, Any]]:
    """The regimes along one draw of a record's clock, and each residual series with its law."""
    params, data, steps = posterior.params, posterior.data, None
    if params.regimes > 1 and posterior.view.filter == "particles":
        readings, steps = posterior.particles.y, np.maximum(posterior.particles.steps, 1e-300)
    else:
        tracker = posterior.smoother
        cells = tracker.drawn_cells(data, rng)
        readings, counts = tracker.readings[cells], tracker.passes.counts
        if params.regimes > 1 and params.clock == "wrapped":
            edges = np.r_[0, np.cumsum(np.repeat(params.durations / params.cycle / counts, counts))]
            steps = clock_steps(params, cells, edges, rng)
    (path, place), series, laws = place_of(params, readings), {}, {}
    for c, ((emission, p), x) in enumerate(zip(channels_of(params), data.x.T, strict=True)):
        cases, at, filled = along(emission, p, x, data.inputs, path, place)
        values, laws[f"noise{suffix(c)}"] = emission.residuals(cases, at, filled, rng.random(filled.shape))
        series[f"noise{suffix(c)}"] = np.where(np.isnan(x), np.nan, values[:, 0])
    if steps is not None:
        series["clock"], laws["clock"] = np.r_[np.nan, steps], stats.gamma(params.alpha, scale=1 / params.beta)
    return path, series, laws


def diagnose(posterior: Posterior, lags: int) -> Checks:
    """Test the residuals of one posterior draw of the clock, or of the particles' MAP sequence.

    At CTL2's estimates the tests see the estimates' own errors, and reject most true models. So the model is tested
    at the peak of the full likelihood, and only the table of residuals is the fit's own.
    """
    if posterior.method != "ctl2":
        return _checks(posterior, lags)
    training, params = posterior.training, posterior.params
    assert training.fit.settings is not None
    settings = replace(training.fit.settings, method="mle", regimes=params.regimes, ar_order=params.ar_order)
    checks = _checks(
        Posterior(posterior.history, Training.of(training.history, settings), View(seed=posterior.view.seed)), lags
    )
    own = _residuals(posterior, np.random.default_rng(posterior.view.seed))[1]
    note = " The model was tested at the full likelihood's estimates, since CTL2's are too rough for these tests."
    return replace(checks, residuals=pd.DataFrame(own, posterior.timeline.index), verdict=checks.verdict + note)


def _checks(posterior: Posterior, lags: int) -> Checks:
    params, rng, records = posterior.params, np.random.default_rng(posterior.view.seed), posterior.records
    if (observed := sum(record.data.observed.sum() for record in records)) < lags + 3:
        raise TassError(f"Diagnostics with {lags} lags need {lags + 3} observations, not {observed}. Lower lags.")
    paths, parts, (laws, *_) = zip(*(_residuals(record, rng) for record in records), strict=True)
    frames = [pd.DataFrame(part, record.timeline.index) for part, record in zip(parts, records, strict=True)]
    residuals = pd.concat(frames, keys=posterior.history.ids) if posterior.is_panel else frames[0]
    series = {name: residuals[name].to_numpy() for name in laws if residuals[name].count() >= lags + 2}
    tests, qq, correlations = {}, {}, {}
    for name, values in series.items():
        values = values[~np.isnan(values)]
        scores = _normal_scores(values, laws[name])
        tests[f"{name}_ljung_box"] = tuple(acorr_ljungbox(scores, [lags]).iloc[0])
        tests[f"{name}_anderson_darling"] = anderson_darling(scores)
        qq[name] = _qq(values, laws[name])
        shown = acf(scores, nlags=min(max(lags, 30), len(scores) - 1))[1:]
        band = 1.96 / np.sqrt(len(scores))
        correlations[name] = pd.DataFrame(
            {"lag": np.arange(len(shown)) + 1, "acf": shown, "lo_95": -band, "hi_95": band}
        )
    stays = simulated_stays(params, rng) if params.regimes > 1 else []
    durations = pd.concat([_durations(stays, path, rng) for path in paths], ignore_index=True)
    if enough := len(durations) >= _LEAST_DURATIONS:
        tests |= _duration_tests(durations)
    table = pd.DataFrame(tests, ["statistic", "p_value"]).T.rename_axis("test")
    failed = list(table.index[~(table["p_value"] >= _SIZE / max(len(table), 1))])
    verdict = _verdict(failed, params, enough, posterior.training.is_sharpened)
    return Checks(residuals, table, durations, not failed, verdict, qq, correlations)
