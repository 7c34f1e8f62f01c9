"""The richer regimes: whether each recovers its parameters, and dates changes better than the plain model."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

import tass_jax as tass
from experiments import settings, tables
from experiments.estimation import values
from experiments.runner import Record, Runner, draw, fit_all, outcome, true_waits

KEYS = {
    "seed": settings.seed,
    "replications": settings.count,
    "size": settings.count,
    "origins": settings.count,
    "models": settings.named(settings.model),
}
_SPACING = 13  # steps between origins, which follow the fitted part


def wait_scores(law: np.ndarray, actual: int) -> Record:
    """The scores of a wait's law, P(T = t) from t = 0."""
    median, low, high = np.searchsorted(np.cumsum(law), [0.5, 0.1, 0.9])
    return {
        "error": abs(median - actual),
        "crps": tass.crps(law, actual),
        "cover": float(low <= actual <= high),
    }


def rolling_laws(model: tass.Model, x: np.ndarray, ends: range, exog: np.ndarray | None = None) -> list[np.ndarray]:
    """The law of the next wait as the series grows to each length, without refitting."""
    model, laws = model.using(uncertainty=False), []
    for end in ends:
        new = slice(len(model.series), end)
        model = model.update(x[new], exog=None if exog is None else exog[new])
        laws.append(np.r_[0, model.wait_distribution()["probability"]])
    return laws


def mean_scores(laws: list[np.ndarray], regime: np.ndarray, ends: range) -> Record:
    """The mean scores over one series' origins."""
    scores = [wait_scores(law, true_waits(regime, end)[0]) for law, end in zip(laws, ends, strict=True)]
    return {name: np.mean([score[name] for score in scores]) for name in scores[0]}


def replicate(numbers: range, fits: str, *, model: tass.Params, n: int, origins: int, seed: int) -> list[list[Record]]:
    ends = range(n, n + origins * _SPACING, _SPACING)
    length, width = ends[-1] + int(5 * model.cycle), 0 if model.exog is None else len(model.exog)
    shocks = [np.random.default_rng([seed, i]).normal(size=(length, width)) for i in numbers]
    covariates = [lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], shock, axis=0) if width else None for shock in shocks]
    paths = [draw(model, length, seed, i, exog) for i, exog in zip(numbers, covariates, strict=True)]
    options = {
        "ar_order": model.ar_order,
        "noise": "normal" if model.nu is None else "t",
        "trend": model.trend is not None,
    }
    series, known = [path.x[:n] for path in paths], [exog[:n] for exog in covariates] if width else None
    batches = fit_all(series, model.regimes, fits), fit_all(series, model.regimes, fits, exog=known, **options)
    results = []
    for path, exog, plain, rich in zip(paths, covariates, *batches, strict=True):
        records = []
        for name, fit, given in (("plain", plain, None), ("richer", rich, exog)):
            scores = mean_scores(rolling_laws(fit, path.x, ends, given), path.regime, ends) if fit else {}
            records.append({"method": name, **outcome(fit), **scores, **(values(fit.params) if fit else {})})
        results.append(records)
    return results


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    recovered, dated = [], []
    for name, model in config["models"].items():
        shared = {"n": config["size"], "origins": config["origins"], "seed": config["seed"]}
        records = runner.replicate(replicate, config["replications"], model=model, **shared)
        plain, rich = (records[records["method"] == method].reset_index() for method in ("plain", "richer"))
        for key, true in values(model).items():
            if key.startswith(("nu", "trend", "exog", "cycle")) or "," in key:
                found = {"mean": tables.mean(rich[key] / true), "RMSE": tables.rmse(rich[key] / true - 1)}
                recovered.append({"model": name, "parameter": key, "true": f"{true:g}", **found})
        row = {"model": name}
        for score, label in (("error", "error"), ("crps", "CRPS")):
            row |= {f"plain {label}": tables.mean(plain[score]), f"richer {label}": tables.mean(rich[score])}
            row[f"{label} saved"] = tables.mean(plain[score] - rich[score])
        dated.append(
            row | {"failed / unconverged": ", ".join(next(iter(tables.failures(g).values())) for g in (plain, rich))}
        )
    return [
        tables.markdown("Estimates as multiples of the true value:", recovered),
        tables.markdown("The next change-point: the median's absolute error and the CRPS, in steps:", dated),
    ]
