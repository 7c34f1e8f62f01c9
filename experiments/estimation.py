"""The paper's Table 1: means and RMSEs of the estimates."""

from typing import Any

import tass_jax as tass
from experiments import paper, settings, tables
from experiments.runner import Record, Runner, draws, fit_all, outcome

KEYS = settings.SIMULATION


def values(params: tass.Params) -> dict[str, float]:
    """The parameters and the cycle, by name."""
    return {name: value for name, value in params.quantities().items() if not name.startswith("duration")}


def replicate(numbers: range, fits: str, *, model: tass.Params, n: int, seed: int) -> list[list[Record]]:
    series = [path.x[:n] for path in draws(model, n, seed, numbers)]
    methods = {
        "CTL2": fit_all(series, model.regimes, fits, method="ctl2"),
        "CTL2 started at the truth, α held there": fit_all(
            series, model.regimes, fits, method="ctl2", init=model, fixed={"alpha": model.alpha}
        ),
        tables.DEFAULT: fit_all(series, model.regimes, fits),
    }
    return [
        [
            {"method": name, **outcome(batch[i]), **(values(batch[i].params) if batch[i] else {})}
            for name, batch in methods.items()
        ]
        for i in range(len(series))
    ]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    model, truth = config["model"], values(config["model"])
    means, errors = [{"n": "", "method": "true values", **{name: f"{v:g}" for name, v in truth.items()}}], []
    for n in config["sizes"]:
        records = runner.replicate(replicate, config["replications"], model=model, n=n, seed=config["seed"])
        for rows, table in ((means, paper.MEANS), (errors, paper.RMSES)):
            if printed := paper.printed(table, n, model):
                cells = dict.fromkeys(truth, "–") | dict(zip(paper.PARAMETERS, printed, strict=True))
                rows.append({"n": n, "method": tables.PRINTED, **cells})
        for method, group in records.groupby("method", sort=False):
            found, label = group.reindex(columns=list(truth)), {"n": n, "method": method}
            means.append(label | {name: tables.mean(found[name]) for name in truth})
            errors.append(
                label | {name: tables.rmse(found[name] - truth[name]) for name in truth} | tables.failures(group)
            )
    return [tables.markdown("Means:", means), tables.markdown("RMSEs:", errors)]
