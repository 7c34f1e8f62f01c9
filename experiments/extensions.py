"""What the extensions and sharpening cost where the plain model is true, beside knowing the true parameters."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.replays import replay_scores, waits
from experiments.runner import Record, Runner, draw

KEYS = {
    "seed": settings.seed,
    "replications": settings.count,
    "cycles": settings.count,
    "size": settings.count,
    "later_cycles": settings.count,
    "labelled": settings.named(settings.cyclic_model),
    "model": settings.cyclic_model,
}


def _models(truth: tass.Params, past: pd.DataFrame, labelled: bool) -> dict[str, tass.Model]:
    with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
        if not labelled:
            return {
                name: tass.fit(past["x"], truth.regimes, extend=name == "extended") for name in ("plain", "extended")
            }
        return {
            tables.TRUTH: tass.condition(truth, past, labels="regime"),
            "not sharpened": tass.fit(past, labels="regime", sharpen=False),
            tables.DEFAULT: tass.fit(past, labels="regime"),
        }


def replicate(
    numbers: range, fits: str, *, model: tass.Params, n: int, cycles: int, labelled: bool, seed: int
) -> list[list[Record]]:
    results = []
    for number in numbers:
        path = draw(model, n + int(cycles * model.cycle), seed, number)
        table, wait = pd.DataFrame({"x": path.x, "regime": path.regime}), waits(path.regime)[n:]
        tracks = {"known": table[n:], "taught": table[n:][["x"]]} if labelled else {"none": table["x"][n:]}
        results.append([
            {"labels": track, "method": name, **replay_scores(fit, later, wait, int(3 * model.cycle))}
            for name, fit in _models(model, table[:n], labelled).items()
            for track, later in tracks.items()
        ])  # fmt: skip
    return results


def _rows(name: str, records: pd.DataFrame) -> list[Record]:
    rows = []
    for track, part in records.groupby("labels"):
        groups = dict(list(part.set_index("replication").groupby("method", sort=False)))
        first = next(iter(groups.values()))
        for method, group in groups.items():
            ratios = {
                f"{label} ratio": tables.mean(1 + (group[key] - first[key]) / first[key].mean())
                for key, label in (("crps", "CRPS"), ("error", "error"))
            }
            scores = {"CRPS": tables.mean(group["crps"]), **ratios, "80% cover": tables.rate(group["cover"])}
            rows.append({"model": name, "labels": track, "method": method, **scores})
    return rows


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    shared, rows = {"cycles": config["later_cycles"], "seed": config["seed"]}, []
    plans = [(name, m, int(np.round(config["cycles"] * m.cycle)), True) for name, m in config["labelled"].items()]
    for name, model, n, labelled in [*plans, ("the paper's", config["model"], config["size"], False)]:
        rows += _rows(
            name, runner.replicate(replicate, config["replications"], model=model, n=n, labelled=labelled, **shared)
        )
    return [tables.markdown("The next change. Ratios are to the first method of each group:", rows)]
