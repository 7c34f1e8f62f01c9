"""How far each kernel is from what a core can do, taken as its rate on a large matrix product."""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from tass_jax._runtime.kernels import call
from tass_jax._runtime.kernels import run as run_task
from threadpoolctl import threadpool_limits

import tass_jax as tass
from benchmarks.timing import N, seconds, series
from experiments.paper import MODEL_21
from tass_jax._core.emissions import Data
from tass_jax._fitting.passes import filtered
from tass_jax._fitting.selection import Settings, pose

_TRANSCENDENTAL = 20  # an exp or a log counts as this many operations


def run(_: Path | None) -> Iterator[dict[str, str]]:
    square, x = np.ones((1200, 1200)), series(1)[0]
    with threadpool_limits(1):
        peak = 2 * len(square) ** 3 / min(seconds(np.matmul, square, square) for _ in range(3))
    problem, grid = pose(Data(x), Settings(), 2, 1), tass.Grid(64, 16)
    # Operations that the algorithm needs for each observation.
    kernels = {
        "CTL2 and its gradient": (
            lambda: run_task(call(problem.climb(MODEL_21, None, 1, 0.0))),
            3 * (60 + 5 * _TRANSCENDENTAL),
        ),
        "full likelihood and its gradient, 64 cells": (
            lambda: run_task(call(problem.climb(MODEL_21, grid, 1, 0.0))),
            3 * 2 * 64 * 32,
        ),
        "forward filter, 256 cells": (lambda: run_task(filtered(MODEL_21, Data(x))).law, 2 * 256 * 256),
        "particle filter, 500 particles": (
            lambda: tass.particle_map(jax.random.key(0), MODEL_21, x),
            500 * (250 + 6 * _TRANSCENDENTAL),
        ),
    }
    yield {
        "kernel": "a large matrix product, on one core",
        "ms": "–",
        "GFLOP/s": f"{peak / 1e9:.1f}",
        "share of that": "100%",
    }
    for name, (work, operations) in kernels.items():
        with jax.enable_x64(True):
            best = min(seconds(work) for _ in range(8))
        rate = N * operations / best
        yield {
            "kernel": name,
            "ms": f"{1000 * best:.1f}",
            "GFLOP/s": f"{rate / 1e9:.1f}",
            "share of that": f"{rate / peak:.0%}",
        }
