"""The series that everything is timed on, and the clocks."""

import subprocess
import time
from collections.abc import Callable, Iterable
from statistics import median
from typing import Any

import jax
import numpy as np

from experiments.paper import MODEL_21
from experiments.runner import draw

N = 3000


def series(count: int, n: int = N) -> list[np.ndarray]:
    """Series from the paper's model (21)."""
    return [draw(MODEL_21, n, 0, i).x for i in range(count)]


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


def row(
    work: str, ours: float, reference: float, *, faster: float | None = None, most: float | None = None
) -> dict[str, str]:
    """A line of the table. The target is to be `faster` times as fast, or to take at `most` so many times as long."""
    ratio = reference / ours if most is None else ours / reference
    words = "× as fast" if most is None else "× the time"
    target = (
        "–"
        if faster is most is None
        else f"{faster or most:g}: {'met' if (ratio >= faster if faster else ratio <= most) else 'missed'}"
    )
    return {
        "work": work,
        "seconds": f"{ours:.3g}",
        "against": f"{reference:.3g}",
        "ratio": f"{ratio:.3g}{words}",
        "target": target,
    }
