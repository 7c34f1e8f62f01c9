"""How often BIC finds the number of regimes, and how often the confidence intervals cover."""

from typing import Any

import tass_jax as tass
from experiments import settings, tables
from experiments.estimation import values
from experiments.runner import Record, Runner, draw, draws, fit_all, outcome

KEYS = settings.SIMULATION | {
    "bic_size": settings.count,
    "bic_replications": settings.count,
    "bic_models": settings.named(settings.plain_model),
}
METHODS = {"CTL2": {"method": "ctl2"}, tables.DEFAULT: {}}


def choices(numbers: range, fits: str, *, model: tass.Params, n: int, seed: int) -> list[list[Record]]:
    series = [draw(model, n, seed, i).x for i in numbers]
    batches = [fit_all(series, "auto", fits, **options) for options in METHODS.values()]
    return [
        [
            {"method": name, **outcome(fit), "regimes": fit.regimes if fit else 0}
            for name, fit in zip(METHODS, pair, strict=True)
        ]
        for pair in zip(*batches, strict=True)
    ]


def covers(numbers: range, fits: str, *, model: tass.Params, n: int, seed: int) -> list[list[Record]]:
    def record(name: str, fit: Any) -> Record:
        if not fit:
            return {"method": name, **outcome(fit)}
        table = fit.summary().table
        # An interval that is absent for one series, but not by design, counts as a miss.
        hits = {key: float(table["lo_95"][key] <= true <= table["hi_95"][key]) for key, true in values(model).items()}
        unidentified = ("alpha", "beta") if name == "CTL2" else ()
        return {"method": name, **outcome(fit), **{key: hit for key, hit in hits.items() if key not in unidentified}}

    series = [path.x[:n] for path in draws(model, n, seed, numbers)]
    batches = [fit_all(series, model.regimes, fits, **options) for options in METHODS.values()]
    return [[record(name, fit) for name, fit in zip(METHODS, pair, strict=True)] for pair in zip(*batches, strict=True)]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    picked, covered, names = [], [], list(values(config["model"]))
    for n in config["sizes"]:
        records = runner.replicate(covers, config["replications"], model=config["model"], n=n, seed=config["seed"])
        for method, group in records.groupby("method", sort=False):
            rates = {name: tables.rate(hits) for name, hits in group.reindex(columns=names).items()}
            covered.append({"n": n, "method": method, **rates} | tables.failures(group))
    for name, model in config["bic_models"].items():
        records = runner.replicate(
            choices, config["bic_replications"], model=model, n=config["bic_size"], seed=config["seed"]
        )
        for method, group in records.groupby("method", sort=False):
            counts = {f"chose {m}": (group["regimes"] == m).sum() for m in range(1, 5)}
            right = tables.rate(group["regimes"] == model.regimes)
            picked.append({"model": name, "method": method, **counts, "% right": right} | tables.failures(group))
    return [
        tables.markdown(f"The choice by BIC at n = {config['bic_size']}:", picked),
        tables.markdown("Cover of the 95% confidence intervals, in percent:", covered),
    ]
