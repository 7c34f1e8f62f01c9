"""The series that everything is timed on, and the clocks."""

import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import tass_jax as tass
from experiments.paper import MODEL_21
from experiments.runner import draw

N = 3000


class Inputs(NamedTuple):
    """Where the real data is, if it is there."""

    pjm: Path | None
    arena: Path | None


def series(count: int, n: int = N, model: tass.Params = MODEL_21) -> list[np.ndarray]:
    """Series from the paper's model (21), or another."""
    return [draw(model, n, 0, i).x for i in range(count)]


def labelled(n: int, number: int = 0) -> pd.DataFrame:
    """Such a series with its regimes."""
    path = draw(MODEL_21, n, 0, number)
    return pd.DataFrame({"x": path.x, "regime": path.regime})


def fleet(records: int, rows: int = 200) -> pd.DataFrame:
    """Machines whose two sensors rise with wear. About half have failed."""
    rng = np.random.default_rng(0)
    life = rng.gamma(12, 1.1 * rows / 12, records).astype(int)
    seen = np.minimum(life, rows + rng.integers(-10, 30, records))
    wear = np.concatenate([np.arange(n) / whole for n, whole in zip(seen, life, strict=True)])
    sensors = {name: wear**power + rng.normal(0, 0.1, len(wear)) for name, power in (("heat", 2), ("noise", 4))}
    return pd.DataFrame({"unit": np.repeat(range(records), seen), **sensors, "failed": np.repeat(seen == life, seen)})


def fit_fleet(table: pd.DataFrame) -> int:
    return len(tass.fit(table, id="unit", ended="failed").predict_change_points())


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work(*arguments))
    return time.perf_counter() - began


def side_by_side(works: dict[str, Callable[[Any], Any]], inputs: Iterable[Any]) -> dict[str, float]:
    """Each work's median warm time. They take turns on every input, so that they share the machine's moods."""
    inputs = list(inputs)
    for work in works.values():
        for one in inputs:
            work(one)
    rounds = [{name: seconds(work, one) for name, work in works.items()} for one in inputs]
    return {name: median(times[name] for times in rounds) for name in works}


def process(command: list[str], environment: dict[str, str] | None = None) -> tuple[float, str]:
    """The wall time and the output of a whole process."""
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, done.stdout


def row(work: str, ours: float, reference: float, *, as_time: bool = False) -> dict[str, str]:
    """A line of the table. Its ratio says how many times as fast, or with `as_time` how many times as long."""
    ratio = f"{ours / reference:.3g}× the time" if as_time else f"{reference / ours:.3g}× as fast"
    return {"work": work, "seconds": f"{ours:.3g}", "against": f"{reference:.3g}", "ratio": ratio}
