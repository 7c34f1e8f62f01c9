"""Whether `model.trusted` can be believed, on every kind of value, and whether the paper's model keeps its family."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import tass_jax as tass
from experiments import settings, tables
from experiments.runner import Record, Runner

NEAR, MISCOUNT, DATED = 4, 2, 0.85  # a right answer dates this share of the changes to within NEAR steps
Generator = np.random.Generator


def _noise(rng: Generator, n: int) -> np.ndarray:
    """A standard normal AR(1), with phi from 0 to 0.4."""
    phi = rng.uniform(0, 0.4)
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n))


def _papers(rng: Generator, high: np.ndarray) -> np.ndarray:
    level, phi, sigma = np.array([0, rng.uniform(3, 5)]), rng.uniform(-0.3, 0.5, 2), rng.uniform(0.7, 1.4, 2)
    x, previous = rng.normal(size=len(high)), level[high[0]]
    for t, j in enumerate(high):
        previous = x[t] = level[j] + phi[j] * (previous - level[j]) + sigma[j] * x[t]
    return x


def _positive(rng: Generator, high: np.ndarray) -> np.ndarray:
    x = _papers(rng, high)
    return x - x.min() + rng.uniform(0.1, 10)


def _gamma(rng: Generator, high: np.ndarray) -> np.ndarray:
    return stats.gamma.ppf(stats.norm.cdf(_noise(rng, len(high))), rng.uniform(2, 5)) * rng.uniform(4, 8) ** high


def _counts(rng: Generator, high: np.ndarray) -> np.ndarray:
    size = rng.uniform(4, 30)
    return rng.negative_binomial(size, size / (size + rng.uniform(0.3, 2) * rng.uniform(6, 10) ** high))


def _rain(rng: Generator, high: np.ndarray) -> np.ndarray:
    wet = rng.random(len(high)) < np.where(high, rng.uniform(0.75, 0.95), rng.uniform(0.05, 0.2))
    return np.round(wet * rng.gamma(rng.uniform(0.8, 2), 2 * 3.0**high), 1)


def _censored(rng: Generator, high: np.ndarray) -> np.ndarray:
    x = _papers(rng, high)
    return np.maximum(x, np.quantile(x, rng.uniform(0.1, 0.4)))


# Values for a path of regimes, drawn without the package.
KINDS: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "paper's": _papers,
    "paper's, positive": _positive,
    "paper's, positive and rounded": lambda rng, high: np.round(rng.uniform(1, 5) * _positive(rng, high)),
    "lognormal": lambda rng, high: np.exp(rng.uniform(0.3, 1) * (_noise(rng, len(high)) + rng.uniform(2.5, 4) * high)),
    "gamma": _gamma,
    "counts": _counts,
    "on or off": lambda rng, high: high ^ (rng.random(len(high)) < rng.uniform(0.02, 0.12)),
    "rain": _rain,
    "censored": _censored,
}
PAPERS = [name for name in KINDS if name.startswith("paper's")]
KEYS = {
    "seed": settings.seed,
    "n": settings.count,
    "kinds": settings.list_of(settings.one_of(*KINDS)),
    "with_regimes": settings.count,
    "without_regimes": settings.count,
    "keeping": settings.count,
}


def series(kind: str, cyclic: bool, n: int, seed: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Values and their changes. A cycle lasts 30 to 50 steps, and varies by 6 to 16%."""
    rng = np.random.default_rng([*seed, list(KINDS).index(kind), cyclic])
    cycle, beta = rng.uniform(30, 50), rng.uniform(0.06, 0.16) ** -2
    clock = (rng.random() + np.cumsum(rng.gamma(beta / cycle, 1 / beta, n))) % 1
    high = (clock > rng.uniform(0.4, 0.6)).astype(int) if cyclic else np.full(n, rng.integers(2))
    return KINDS[kind](rng, high) * 1.0, np.flatnonzero(np.diff(high)) + 1


def is_right(model: tass.Model, changes: np.ndarray) -> bool:
    """Whether the model has the regimes, and counts and dates their changes."""
    if model.regimes == 1 or not len(changes):
        return model.regimes == 1 and not len(changes)
    found = model.change_points()["position"].to_numpy()
    dated = (np.abs(found[:, None] - changes) <= NEAR).any(0).mean()
    return bool(model.regimes == 2 and abs(len(found) - len(changes)) <= MISCOUNT and dated >= DATED)


def answers(
    numbers: range, fits: str, *, kind: str, cyclic: bool, regimes: Any, n: int, seed: int
) -> list[list[Record]]:
    def record(x: np.ndarray, changes: np.ndarray) -> Record:
        with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
            model = tass.fit(x, regimes, uncertainty=False)
            hinted = any("extend=True" in text for text in model.warnings)
        return {
            "trusted": model.trusted,
            "right": is_right(model, changes),
            "family": model.params.families[0],
            "hinted": hinted,
        }

    return [[record(*series(kind, cyclic, n, [seed, i, regimes == 2]))] for i in numbers]


def _row(records: pd.DataFrame) -> Record:
    trusted, right = records["trusted"], records["right"]
    return {
        "series": len(records),
        "trusted but wrong": f"{(trusted & ~right).sum()} of {trusted.sum()}",
        "right but untrusted": f"{(right & ~trusted).sum()} of {right.sum()}",
        "families chosen": ", ".join(f"{name} {count}" for name, count in records["family"].value_counts().items()),
    }


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    shared, rows, everything, kept = {key: config[key] for key in ("n", "seed")}, [], [], []
    for cyclic, count in ((True, config["with_regimes"]), (False, config["without_regimes"])):
        for kind in config["kinds"]:
            everything.append(runner.replicate(answers, count, kind=kind, cyclic=cyclic, regimes="auto", **shared))
            rows.append({"values": kind, "regimes": 1 + cyclic} | _row(everything[-1]))
    rows.append({"values": "all"} | _row(pd.concat(everything)) | {"families chosen": "–"})
    for kind in (name for name in config["kinds"] if name in PAPERS):
        records = runner.replicate(answers, config["keeping"], kind=kind, cyclic=True, regimes=2, **shared)
        kept.append({"values": kind, **_row(records), "told to extend": records["hinted"].sum()})
    return [
        tables.markdown("Default fits:", rows),
        *([tables.markdown("The paper's model, fitted with regimes=2:", kept)] if kept else []),
    ]
