"""The paper's seven tables in its own layout, by its own methods. Each cell has our figure, then the paper's."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tass_jax as tass
from experiments import paper, settings, tables
from experiments.diagnostics import model_23
from experiments.real_data import MissingDataError, pjm_weeks
from experiments.runner import Record, Runner, draws, fit_all, true_waits, wait_record

KEYS = {
    "seed": settings.seed,
    "estimates": settings.count,
    "replications": settings.count,
    "particles": settings.count,
    "data": settings.text,
}
HEADINGS = ("φ₁", "φ₂", "a₁", "a₂", "α", "β", "r₁", "σ₁", "σ₂")  # of `paper.PARAMETERS`
TEST_HEADINGS = ("LBT for e", "LBT for ε", "ADT for e", "ADT for ε")
LEVELS = (80, 90, 95)


def _beside(headings: Iterable[str], ours: Iterable[float], printed: Iterable[float], form: str) -> Record:
    cells = zip(headings, ours, printed, strict=True)
    return {name: f"{format(own, form) if own == own else 'held'} [{theirs:g}]" for name, own, theirs in cells}


def _in_order(params: tass.Params) -> list[Any]:
    named = params.quantities()
    return [named[name] for name in paper.PARAMETERS]


@jax.jit
@jax.vmap
def _from_the_truth(x: jax.Array) -> tuple[list[jax.Array], jax.Array]:
    found = tass.estimate(x, paper.MODEL_21, "ctl2")
    return _in_order(found.params), found.converged


def _estimation(count: int, seed: int) -> str:
    truth, failed = np.array(_in_order(paper.MODEL_21)), 0
    rows = [{"": "", "Parameter": "True value", **{name: f"{v:g}" for name, v in zip(HEADINGS, truth, strict=True)}}]
    is_held = np.where(np.array(paper.PARAMETERS) == "alpha", np.nan, 0)
    for n in paper.MEANS:
        many = np.full((count, max(paper.MEANS)), np.nan)  # one length, so that one program serves all sizes
        many[:, :n] = [path.x[:n] for path in draws(paper.MODEL_21, n, seed, range(count))]
        with jax.enable_x64(True):
            found, converged = map(np.array, _from_the_truth(many))
        found, failed = found.T + is_held, failed + (~converged).sum()
        errors = np.sqrt(((found - truth) ** 2).mean(0))
        rows.append({"": f"n = {n}", "Parameter": "Mean", **_beside(HEADINGS, found.mean(0), paper.MEANS[n], ".3f")})
        rows.append({"": "", "Parameter": "RMSE", **_beside(HEADINGS, errors, paper.RMSES[n], ".3f")})
    return tables.markdown(
        f"Table 1. CTL2 on {count} series of each length from model (21), started at the truth. It cannot see α, which "
        f"stays there. {failed} did not converge, and are counted.",
        rows,
    )


def _rejections(model: tass.Model, particles: int, seed: int) -> Record:
    """The paper tests at CTL2's own estimates, which `diagnose` does only if they are given."""
    tested = tass.condition(model.params, model.series).using("particles", particles=particles, seed=seed)
    return (tested.diagnose().tests["p_value"].reindex(paper.TESTS).dropna() < 0.05).astype(float).to_dict()


def on_model_21(numbers: range, fits: str, *, n: int, seed: int, particles: int) -> list[list[Record]]:
    paths, records = draws(paper.MODEL_21, n, seed, numbers), []
    models = fit_all([path.x[:n] for path in paths], 2, fits, method="ctl2")
    for number, path, model in zip(numbers, paths, models, strict=True):
        record: Record = {"failed": not model}
        if model:
            coming = model.using("particles", particles=particles, seed=number).predict_change_points(1, LEVELS)
            record |= wait_record(coming.iloc[0], true_waits(path.regime, n)[0], LEVELS)
            record |= _rejections(model, particles, number)
        records.append([record])
    return records


def on_model_23(numbers: range, fits: str, *, segments: int, seed: int, particles: int) -> list[list[Record]]:
    series = [model_23(segments, np.random.default_rng([seed, segments, i])) for i in numbers]
    pairs = zip(numbers, fit_all(series, 2, fits, method="ctl2"), strict=True)
    return [[{"failed": not model, **(_rejections(model, particles, i) if model else {})}] for i, model in pairs]


def _rates(title: str, name: str, studies: dict[int, pd.DataFrame], printed: dict[int, Any]) -> str:
    rows = [
        {"": f"{name} = {size}", **_beside(TEST_HEADINGS, 100 * found[list(paper.TESTS)].mean(), printed[size], ".1f")}
        for size, found in studies.items()
    ]
    return tables.markdown(f"{title} {sum(found['failed'].sum() for found in studies.values())} fits failed.", rows)


def _simulations(config: dict[str, Any], runner: Runner) -> list[str]:
    count = config["replications"]
    replicate = partial(runner.replicate, count=count, seed=config["seed"], particles=config["particles"])
    sized = {n: replicate(on_model_21, n=n) for n in paper.PREDICTION}
    powered = {segments: replicate(on_model_23, segments=segments) for segments in paper.POWERS}
    headings, rows = ["Prediction error", *(f"{level}% P.I." for level in LEVELS)], []
    for n, found in sized.items():
        scores = [np.sqrt((found["error"] ** 2).mean()), *(100 * found[f"cover_{level}"].mean() for level in LEVELS)]
        rows.append({"": f"n = {n}", **_beside(headings, scores, paper.PREDICTION[n], ".1f")})
    each = f"in percent, on {count} series a row."
    return [
        tables.markdown(f"Table 2. The error in the next change-point, and the cover {each}", rows),
        _rates(f"Table 3. Rejections at 5% on model (21), {each}", "n", sized, paper.SIZES),
        _rates(f"Table 4. Rejections at 5% on model (23), {each}", "m", powered, paper.POWERS),
    ]


def _pjm_changes(model: tass.Model) -> list[Record]:
    rows, coming = [], model.predict_change_points(len(paper.PJM_CHANGES), LEVELS)
    for k, actual in enumerate(paper.PJM_CHANGES):
        week = paper.PJM_TRAINING + coming.iloc[k].filter(regex="^(steps_ahead|lo_|hi_)").astype(float)
        row = {"": f"τ{k + 1}", '"True" value': actual}
        row["Predicted value"] = f"{week['steps_ahead']:.0f} [{paper.PJM_PREDICTED[k]}]"
        for level, printed in paper.PJM_INTERVALS.items():
            row[f"{level}% P.I."] = f"({week[f'lo_{level}']:.0f}, {week[f'hi_{level}']:.0f}) [{printed[k]}]"
        rows.append(row)
    return rows


def _pjm(x: np.ndarray, particles: int) -> list[str]:
    """CTL2 cannot see α, so it is held at the paper's."""
    fits, estimates, errors = {}, [], []
    for weeks, name in ((paper.PJM_WEEKS, "full data"), (paper.PJM_TRAINING, "training data")):
        printed = paper.PJM_ESTIMATES[weeks]
        fits[weeks] = tass.fit(x[:weeks], 2, method="ctl2", fixed={"alpha": printed[paper.PARAMETERS.index("alpha")]})
        estimates.append({"Estimates": name, **_beside(HEADINGS, _in_order(fits[weeks].params), printed, ".3f")})
    model, (past, future) = fits[paper.PJM_TRAINING], np.split(x, [paper.PJM_TRAINING])
    model = model.using("particles", particles=particles)
    sarima = SARIMAX(past, order=(1, 0, 0), seasonal_order=(1, 0, 0, 27), trend="c").fit(disp=False)
    for name, forecast in (("SARIMA", sarima.forecast(len(future))), ("TASS", model.forecast(len(future))["mean"])):
        miss = np.abs(np.asarray(forecast) - future)
        scores = np.sqrt(np.mean(miss**2)), miss.mean(), 100 * np.mean(miss / future)
        errors.append({"": name, **_beside(("RMSE", "MAE", "MAPE, %"), scores, paper.PJM_VALUE_ERRORS[name], ".2f")})
    return [
        tables.markdown("Table 5. CTL2 on the PJM load, with α held at the paper's.", estimates),
        tables.markdown("Table 6. Its next six change-points, in weeks.", _pjm_changes(model)),
        tables.markdown("Table 7. Forecasts of the test weeks.", errors),
    ]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    sections = ["The paper's figures are in square brackets.", _estimation(config["estimates"], config["seed"])]
    with warnings.catch_warnings(action="ignore"):
        sections += _simulations(config, runner)
        try:
            return sections + _pjm(pjm_weeks(runner.data or config["data"]), config["particles"])
        except MissingDataError as error:
            return [*sections, f"Tables 5 to 7 are left out. {error}"]
