"""The paper's Table 2: the error in the next change-point, and the cover of its intervals."""

from typing import Any

import tass_jax as tass
from experiments import paper, settings, tables
from experiments.runner import Record, Runner, draws, fit_all, outcome, true_waits, wait_record

KEYS = settings.SIMULATION | {"particles": settings.count}
LEVELS = (80, 90, 95)


def replicate(
    numbers: range, fits: str, *, model: tass.Params, n: int, seed: int, particles: int
) -> list[list[Record]]:
    paths = draws(model, n, seed, numbers)
    series = [path.x[:n] for path in paths]
    composite, full = fit_all(series, model.regimes, fits, method="ctl2"), fit_all(series, model.regimes, fits)
    results = []
    for number, path, by_ctl2, by_default in zip(numbers, paths, composite, full, strict=True):
        methods = {
            tables.PAPERS: by_ctl2 and by_ctl2.using("particles", particles=particles, seed=number),
            tables.DEFAULT: by_default,
            tables.TRUTH: tass.condition(model, path.x[:n]),
        }
        actual, records = true_waits(path.regime, n)[0], []
        for name, fitted in methods.items():
            scores = wait_record(fitted.predict_change_points(1, LEVELS).iloc[0], actual, LEVELS) if fitted else {}
            records.append({"method": name, **outcome(fitted), **scores})
        results.append(records)
    return results


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    shared, rows = {key: config[key] for key in ("model", "seed", "particles")}, []
    covers = [f"{level}% cover" for level in LEVELS]
    for n in config["sizes"]:
        records = runner.replicate(replicate, config["replications"], n=n, **shared)
        floor = records[records["method"] == tables.TRUTH].set_index("replication")["error"]
        if printed := paper.printed(paper.PREDICTION, n, config["model"]):
            rows.append({"n": n, "method": tables.PRINTED, "RMSE": printed[0], "over the floor": "–"})
            rows[-1] |= dict(zip(covers, printed[1:], strict=True))
        for method, group in records.groupby("method", sort=False):
            errors = group.set_index("replication")["error"]
            rows.append(
                {
                    "n": n,
                    "method": method,
                    "RMSE": tables.rmse(errors),
                    "over the floor": tables.rmse_ratio(errors, floor),
                }
            )
            rows[-1] |= {name: tables.rate(group[f"cover_{v}"]) for name, v in zip(covers, LEVELS, strict=True)}
            rows[-1] |= tables.failures(group)
    return [tables.markdown("The mean wait until the next change-point:", rows)]
