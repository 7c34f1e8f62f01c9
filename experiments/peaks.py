"""Whether `fit` finds the best peak unaided, against a fit started at the truth."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.runner import Record, Runner, draw, outcome

KEYS = {
    "seed": settings.seed,
    "replications": settings.count,
    "regimes": settings.list_of(settings.count),
    "sizes": settings.list_of(settings.count),
    "cycles": settings.list_of(settings.positive, 2),
    "alphas": settings.list_of(settings.positive, 2),
}
TOLERANCE = 0.5
_LEAST_CYCLES = 6


def random_model(
    rng: np.random.Generator, regimes: int, alike: bool, cycles: list[float], alphas: list[float]
) -> tass.Params:
    """Neighbouring levels differ by 1 to 4, and noise is near 1. With `alike`, the second half echoes the first."""
    cycle, alpha = (np.exp(rng.uniform(*np.log(ends))) for ends in (cycles, alphas))
    count = regimes // 2 if alike else regimes
    a = rng.uniform(-3, 3, count)
    while not 1 <= np.abs(a - np.roll(a, 1)).min() <= np.abs(a - np.roll(a, 1)).max() <= 4:
        a = rng.uniform(-3, 3, count)
    phi, sigma, widths = rng.uniform(-0.4, 0.7, count), np.exp(rng.uniform(-0.6, 0.3, count)), rng.gamma(8, size=count)
    if alike:
        a, phi = np.r_[a, a + rng.uniform(-0.7, 0.7, count)], np.r_[phi, phi + rng.uniform(-0.1, 0.1, count)]
        sigma, widths = (np.r_[v, v * np.exp(rng.uniform(-0.2, 0.2, count))] for v in (sigma, widths))
    return tass.Params(a, phi, sigma, np.cumsum(widths)[:-1] / widths.sum(), alpha, alpha * cycle)


def case(
    number: int, seed: int, regimes: list[int], sizes: list[int], **ranges: Any
) -> tuple[tass.Params, np.ndarray, bool]:
    """One replication's model and series, and whether its halves are alike."""
    kinds = [(m, False) for m in regimes] + [(4, True)] * (4 in regimes)
    m, alike = kinds[number % len(kinds)]
    model = random_model(np.random.default_rng([seed, number]), m, alike, **ranges)
    n = min(
        (size for size in sizes if size >= _LEAST_CYCLES * model.cycle), default=int(_LEAST_CYCLES * model.cycle) + 1
    )
    return model, draw(model, n, seed, number).x, alike


@contextmanager
def stage_gains(regimes: int) -> Iterator[Record]:
    """What each stage of this thread's search for so many regimes adds to the log-likelihood, read from the log."""
    gains, thread, log = {}, threading.get_ident(), logging.getLogger("tass_jax.search")

    class Reader(logging.Handler):
        def emit(self, record: Any) -> None:
            if record.thread == thread and record.args[0] == regimes:
                gains.setdefault(f"stage {record.args[1]}", float(record.args[2]))

    log.setLevel(logging.DEBUG)
    log.addHandler(reader := Reader())
    try:
        yield gains
    finally:
        log.removeHandler(reader)


def replicate(numbers: range, _: str, **design: Any) -> list[list[Record]]:
    results = []
    for number in numbers:
        model, x, alike = case(number, **design)
        with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
            with stage_gains(model.regimes) as gains:
                unaided = tass.fit(x, model.regimes)
            aided = tass.fit(x, model.regimes, init=model)
        kind = f"{model.regimes} regimes" + ", halves alike" * alike
        truth = {"cycle": model.cycle, "alpha": model.alpha, **gains}
        results.append([{"kind": kind, **truth, **outcome(unaided), "shortfall": aided.loglik - unaided.loglik}])
    return results


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    if min(config["regimes"]) < 2:
        raise tass.TassError("regimes must list numbers of 2 or more.")
    records = runner.replicate(replicate, config.pop("replications"), **config)

    def row(name: str, group: pd.DataFrame) -> Record:
        found = {"series": len(group), f"% within {TOLERANCE}": tables.rate(group["shortfall"] <= TOLERANCE)}
        extremes = {
            "higher by 0.5": (group["shortfall"] < -TOLERANCE).sum(),
            "worst shortfall": f"{group['shortfall'].max():.2f}",
        }
        return {"kind": name, **found, **extremes, **tables.failures(group)}

    rows = [*(row(kind, group) for kind, group in records.groupby("kind")), row("all", records)]
    stages = [
        {"stage": name[6:], "ran": gains.count(), "gained 0.5": (gains > TOLERANCE).sum(), "most": f"{gains.max():.1f}"}
        for name, gains in records.filter(like="stage ").items()
    ]
    return [
        tables.markdown("The unaided fit's log-likelihood against that of a fit started at the truth:", rows),
        *([tables.markdown("What each later stage of the search gained:", stages)] if stages else []),
    ]
