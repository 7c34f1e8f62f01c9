"""The paper's real-data section, on weekly load in the Dominion zone of PJM. Weeks count from 1."""

import warnings
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tass_jax as tass
from experiments import paper, pjm_figures, settings, tables
from experiments.estimation import values
from experiments.real_data import dated, pjm_weeks
from experiments.runner import Record, Runner

KEYS = {
    "data": settings.text,
    "particles": settings.count,
    "bic_methods": settings.list_of(settings.one_of("ctl2", "mle")),
}
TRAINING, YEAR = paper.PJM_TRAINING, 365.2425 / 7
AT_PAPERS_ALPHA, AS_EXACT = "CTL2 and particles, α held at the paper's", "default, estimates as exact"
Models = dict[str, tass.Model]


def _fit(x: np.ndarray, particles: int) -> Models:
    alpha = paper.PJM_ESTIMATES[len(x)][paper.PARAMETERS.index("alpha")]
    return {
        AT_PAPERS_ALPHA: tass.fit(x, 2, method="ctl2", fixed={"alpha": alpha}).using("particles", particles=particles),
        tables.PAPERS: tass.fit(x, 2, method="ctl2").using("particles", particles=particles),
        tables.DEFAULT: tass.fit(x, 2),
    }


def _bic(x: np.ndarray, methods: list[str]) -> str:
    rows = []
    for method in methods:
        for m, _, _, value, bic, _, chosen in tass.fit(x, method=method).bic_table.itertuples(index=False):
            label = {"likelihood": "CTL2" if method == "ctl2" else "full", "regimes": m}
            rows.append(label | {"value": f"{value:.1f}", "BIC": f"{bic:.1f}", "chosen": "yes" * chosen})
    return tables.markdown("BIC on the training weeks. The paper prints no values, and picks 2 of 1 to 3:", rows)


def _estimates(fits: dict[int, Models]) -> str:
    rows = []
    for weeks, models in fits.items():
        printed = dict(zip(paper.PARAMETERS, paper.PJM_ESTIMATES[weeks], strict=True))
        found = {"log-likelihood": "–", "change-points": {555: 43, 630: 49}[weeks]}
        rows.append(
            {
                "weeks": weeks,
                "method": tables.PRINTED,
                **printed,
                "cycle": f"{printed['beta'] / printed['alpha']:.1f}",
                **found,
            }
        )
        for name, model in models.items():
            found = {"log-likelihood": f"{model.loglik:.2f}", "change-points": len(model.change_points())}
            rows.append(
                {"weeks": weeks, "method": name, **{k: f"{v:.4g}" for k, v in values(model.params).items()}, **found}
            )
    return tables.markdown("Estimates, and the number of change-points found:", rows)


def _predictions(models: Models) -> str:
    def row(name: str, weeks: Any, intervals: dict[int, Any]) -> Record:
        error = np.sqrt(np.mean((np.array(weeks) - paper.PJM_CHANGES) ** 2))
        spans = {f"{v}% intervals": ", ".join(f"{low}–{high}" for low, high in ends) for v, ends in intervals.items()}
        return {
            "method": name,
            "predicted weeks": ", ".join(f"{w:.4g}" for w in weeks),
            "RMSE": f"{error:.2f}",
            **spans,
        }

    rows = [row(tables.PRINTED, paper.PJM_PREDICTED, paper.PJM_INTERVALS)]
    for name, model in models.items():
        coming = model.predict_change_points(6)
        intervals = {v: TRAINING + coming[[f"lo_{v}", f"hi_{v}"]].to_numpy() for v in paper.PJM_INTERVALS}
        rows.append(row(name, TRAINING + coming["steps_ahead"], intervals))
    return tables.markdown(
        f"The next six change-points, against the paper's {', '.join(map(str, paper.PJM_CHANGES))}:", rows
    )


def _diagnostics(models: Models) -> str:
    rows = [{"method": tables.PRINTED, **dict(zip(paper.TESTS, paper.PJM_P_VALUES, strict=True))}]
    for name, model in models.items():
        checks = model.diagnose()
        p_values = {test: f"{checks.tests['p_value'][test]:.3f}" for test in paper.TESTS}
        rows.append({"method": name, **p_values, "verdict": "passes" if checks.passed else "fails"})
    return tables.markdown("Diagnostic p-values on the training weeks:", rows)


def _values(x: np.ndarray, models: Models) -> str:
    past, future = x[:TRAINING], x[TRAINING:]
    forecasts = {name: model.forecast(len(future))["mean"].to_numpy() for name, model in models.items()}
    extended = tass.fit(dated(past), 2, extend=True)
    forecasts["dated, with extend=True"] = extended.forecast(len(future))["mean"].to_numpy()
    sarima = SARIMAX(past, order=(1, 0, 0), seasonal_order=(1, 0, 0, 27), trend="c").fit(disp=False)
    forecasts["SARIMA(1,0,0)(1,0,0)₂₇"] = sarima.forecast(len(future))
    forecasts["the same week last year"] = tass.baselines.seasonal_naive(past, YEAR, len(future))
    forecasts["regression on four yearly harmonics"] = tass.baselines.harmonic_regression(past, YEAR, len(future))
    scores = {f"{tables.PRINTED}, {name}": printed for name, printed in paper.PJM_VALUE_ERRORS.items()}
    for name, forecast in forecasts.items():
        error = np.abs(forecast - future)
        scores[name] = np.sqrt(np.mean(error**2)), error.mean(), 100 * np.mean(error / future)
    rows = [
        {"method": name, "RMSE": f"{a:.3f}", "MAE": f"{b:.3f}", "MAPE, %": f"{c:.2f}"}
        for name, (a, b, c) in scores.items()
    ]
    return tables.markdown(f"Forecasts of the {len(future)} test weeks:", rows)


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    x = pjm_weeks(runner.data or config["data"])
    with warnings.catch_warnings(action="ignore"):
        fits = {weeks: _fit(x[:weeks], config["particles"]) for weeks in paper.PJM_ESTIMATES}
        trained = fits[TRAINING]
        predictors = trained | {AS_EXACT: trained[tables.DEFAULT].using(uncertainty=False)}
        compared = {name: (trained[name], fits[len(x)][name]) for name in (AT_PAPERS_ALPHA, tables.DEFAULT)}
        figures = pjm_figures.draw_all(x, compared, runner.folder)
        return [
            _bic(x[:TRAINING], config["bic_methods"]),
            _estimates(fits),
            _predictions(predictors),
            _diagnostics(trained),
            _values(x, predictors),
            f"Figures, in the results folder: {', '.join(figures)}.",
        ]
