"""The paper's Tables 3 and 4: the size of the diagnostic tests, and their power on model (23)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import paper, settings, tables
from experiments.runner import Record, Runner, draws, fit_all, outcome

KEYS = settings.SIMULATION | {
    "particles": settings.count,
    "segments": settings.list_of(settings.count),
    "power_replications": settings.count,
}
TESTS = (*paper.TESTS, "durations_law", "durations_spread", "durations_drift")
HEADINGS = ("LB noise", "LB clock", "AD noise", "AD clock", "duration law", "spread", "drift")


def model_23(segments: int, rng: np.random.Generator) -> np.ndarray:
    """Two levels in turn, in ever longer segments, with Student-t noise."""
    numbers = np.arange(1, segments + 1)
    levels = np.repeat(3.0 * (numbers % 2), 10 + 2 * numbers)
    x, previous = rng.standard_t(5, len(levels)), levels[0]
    for t, level in enumerate(levels):
        previous = x[t] = level + 0.3 * (previous - level) + x[t]
    return x


def _diagnosed(numbers: range, series: list[np.ndarray], regimes: int, fits: str, particles: int) -> list[list[Record]]:
    def record(name: str, model: Any, **view: Any) -> Record:
        if not model:
            return {"method": name, **outcome(model)}
        # The paper tests at CTL2's own estimates, which `diagnose` does only if they are given.
        tested = tass.condition(model.params, model.series) if name == tables.PAPERS else model
        checks = tested.using(**view).diagnose()
        return {"method": name, **outcome(model), "negative": not checks.passed, **checks.tests["p_value"].to_dict()}

    pairs = zip(numbers, fit_all(series, regimes, fits, method="ctl2"), fit_all(series, regimes, fits), strict=True)
    return [
        [
            record(tables.PAPERS, composite, filter="particles", particles=particles, seed=i),
            record(tables.DEFAULT, full, seed=i),
        ]
        for i, composite, full in pairs
    ]


def size(numbers: range, fits: str, *, model: tass.Params, n: int, seed: int, particles: int) -> list[list[Record]]:
    return _diagnosed(numbers, [path.x[:n] for path in draws(model, n, seed, numbers)], model.regimes, fits, particles)


def power(numbers: range, fits: str, *, segments: int, seed: int, particles: int) -> list[list[Record]]:
    series = [model_23(segments, np.random.default_rng([seed, segments, i])) for i in numbers]
    return _diagnosed(numbers, series, 2, fits, particles)


def _rows(label: Record, printed: tuple[float, ...], records: pd.DataFrame) -> Iterator[Record]:
    if printed:
        yield label | {"method": tables.PRINTED, **dict(zip(HEADINGS, printed, strict=False))}
    for method, group in records.groupby("method", sort=False):
        p_values = group.reindex(columns=TESTS)
        rates = {name: tables.rate(p_values[test].dropna() < 0.05) for name, test in zip(HEADINGS, TESTS, strict=True)}
        yield label | {"method": method, **rates, "verdict": tables.rate(group["negative"])} | tables.failures(group)


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    model, shared = config["model"], {key: config[key] for key in ("seed", "particles")}
    sizes, powers = [], []
    for n in config["sizes"]:
        records = runner.replicate(size, config["replications"], model=model, n=n, **shared)
        sizes += _rows({"n": n}, paper.printed(paper.SIZES, n, model), records)
    for segments in config["segments"]:
        records = runner.replicate(power, config["power_replications"], segments=segments, **shared)
        powers += _rows({"segments": segments}, paper.POWERS.get(segments, ()), records)
    return [
        tables.markdown("Rejections at 5% on data from the model, in percent:", sizes),
        tables.markdown("Rejections at 5% on model (23), in percent:", powers),
    ]
