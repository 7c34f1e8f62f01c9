"""Intervals on short series: taking the estimates as exact, against averaging over their uncertainty."""

from typing import Any

import tass_jax as tass
from experiments import settings, tables
from experiments.runner import Record, Runner, draws, fit_all, outcome, true_waits, wait_record

KEYS = {
    "seed": settings.seed,
    "replications": settings.count,
    "cycles": settings.list_of(settings.positive),
    "models": settings.named(settings.cyclic_model),
}
LEVEL, LATER = 90, 4


def _scores(model: Any, path: tass.Path, n: int, horizon: int) -> Record:
    coming, actual = model.predict_change_points(LATER, [LEVEL]), true_waits(path.regime, n)
    first, later = (wait_record(coming.iloc[k], actual[k], [LEVEL]) for k in (0, LATER - 1))
    values, future = model.forecast(horizon, [LEVEL]), path.x[n : n + horizon]
    inside = (values[f"lo_{LEVEL}"] <= future) & (future <= values[f"hi_{LEVEL}"])
    return first | {"later_cover": later[f"cover_{LEVEL}"], "value_cover": inside.mean()}


def replicate(numbers: range, fits: str, *, model: tass.Params, n: int, seed: int) -> list[list[Record]]:
    paths, results = draws(model, n, seed, numbers), []
    for path, fit in zip(paths, fit_all([path.x[:n] for path in paths], model.regimes, fits), strict=True):
        methods = {"estimates as exact": fit and fit.using(uncertainty=False), "averaged (default)": fit}
        methods[tables.TRUTH] = tass.condition(model, path.x[:n])
        horizon = round(float(model.cycle))
        results.append(
            [
                {"method": name, **outcome(m), **(_scores(m, path, n, horizon) if m else {})}
                for name, m in methods.items()
            ]
        )
    return results


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    rows = []
    for name, model in config["models"].items():
        for cycles in config["cycles"]:
            n = round(cycles * float(model.cycle))
            records = runner.replicate(replicate, config["replications"], model=model, n=n, seed=config["seed"])
            for method, group in records.groupby("method", sort=False):
                rows.append(
                    {
                        "model": name,
                        "cycles": f"{cycles:g}",
                        "intervals": method,
                        "next change": tables.rate(group[f"cover_{LEVEL}"]),
                        "its width": tables.mean(group[f"width_{LEVEL}"]),
                        f"{LATER}th change": tables.rate(group["later_cover"]),
                        "values, one cycle": tables.rate(group["value_cover"]),
                        **tables.failures(group),
                    }
                )
    return [tables.markdown(f"Cover of the {LEVEL}% intervals, in percent:", rows)]
