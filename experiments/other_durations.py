"""Data that is not from our model: TASS against a semi-Markov model, on other laws of durations."""

from collections.abc import Callable
from typing import Any

import numpy as np

import tass_jax as tass
from experiments import semi_markov, settings, tables
from experiments.richer import mean_scores, rolling_laws
from experiments.runner import Record, Runner, draw, fit_all, outcome

_SPACING = 11
METHODS: dict[str, Record] = {"the paper's": {}, "extended": {"extend": True}}
RIVAL = "semi-Markov"
Law = Callable[[np.random.Generator, np.ndarray], np.ndarray]
# Each gives durations with the given means. "clock" is our own model.
LAWS: dict[str, Law | None] = {
    "clock": None,
    "uniform": lambda rng, means: means * rng.uniform(0.5, 1.5, means.shape),
    "log-normal": lambda rng, means: means * rng.lognormal(-(0.4**2) / 2, 0.4, means.shape),
    "geometric": lambda rng, means: rng.geometric(1 / means),
    "steady and ragged": lambda rng, means: means * rng.gamma(shapes := np.resize([200, 3], means.shape)) / shapes,
}
KEYS = {
    "seed": settings.seed,
    "replications": settings.count,
    "size": settings.count,
    "origins": settings.count,
    "laws": settings.list_of(settings.one_of(*LAWS)),
    "model": settings.cyclic_model,
}


def series(model: tass.Params, law: str, length: int, seed: int, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The values and regimes of a series with the model's regimes and mean durations."""
    sampler, rng = LAWS[law], np.random.default_rng([seed, number])
    if sampler is None:
        path = draw(model, length, seed, number)
        return path.x, path.regime
    order = np.resize(np.arange(model.regimes), length)
    stays = np.maximum(np.round(sampler(rng, model.durations[order])), 1).astype(int)
    regime = np.repeat(order, stays)[rng.integers(model.cycle) :][:length]
    x, previous = rng.normal(size=length), model.a[regime[0]]
    for t, j in enumerate(regime):
        previous = x[t] = model.a[j] + model.phi[j] * (previous - model.a[j]) + model.sigma[j] * x[t]
    return x, regime


def replicate(
    numbers: range, fits: str, *, model: tass.Params, law: str, n: int, origins: int, seed: int
) -> list[list[Record]]:
    ends, results = range(n, n + origins * _SPACING, _SPACING), []
    drawn = [series(model, law, ends[-1] + int(15 * model.cycle), seed, i) for i in numbers]
    batches = [fit_all([x[:n] for x, _ in drawn], model.regimes, fits, **options) for options in METHODS.values()]
    for (x, regime), *models in zip(drawn, *batches, strict=True):
        records = [
            {"method": name, **outcome(fit), **(mean_scores(rolling_laws(fit, x, ends), regime, ends) if fit else {})}
            for name, fit in zip(METHODS, models, strict=True)
        ]
        theirs = {"method": RIVAL, **outcome(models[0])}
        if models[0]:
            laws, theirs["converged"] = semi_markov.fit_and_predict(models[0], x, ends)
            theirs |= mean_scores(laws, regime, ends)
        results.append([*records, theirs])
    return results


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    shared, rows = {key: config[key] for key in ("model", "origins", "seed")}, []
    for law in config["laws"]:
        records = runner.replicate(replicate, config["replications"], law=law, n=config["size"], **shared)
        rival = records[records["method"] == RIVAL].set_index("replication")["crps"]
        for method, group in records.groupby("method", sort=False):
            gap = tables.mean(group.set_index("replication")["crps"] - rival) if method != RIVAL else ""
            scores = {"error": tables.mean(group["error"]), "CRPS": tables.mean(group["crps"]), "less the rival's": gap}
            rows.append(
                {"durations": law, "model": method, **scores, "80% cover": tables.rate(group["cover"])}
                | tables.failures(group)
            )
    return [tables.markdown("The next change-point: the median's absolute error and the CRPS, in steps:", rows)]
