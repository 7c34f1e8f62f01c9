"""How far each kernel is from what a core can do, taken as its rate on a large matrix product."""

from collections.abc import Iterator

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import tass_jax as tass
from benchmarks.timing import Inputs, N, seconds, series
from experiments.paper import MODEL_21
from tass_jax._fit.problem import pose
from tass_jax._fit.settings import Settings
from tass_jax._fit.tracking import Tracker
from tass_jax._model.validation import as_data

_TRANSCENDENTAL = 20  # an exp or a log counts as this many operations


def run(_: Inputs) -> Iterator[dict[str, str]]:
    square, x = np.ones((1200, 1200)), series(1)[0]
    with threadpool_limits(1):
        peak = 2 * len(square) ** 3 / min(seconds(np.matmul, square, square) for _ in range(3))
    problem, tracker = pose(as_data(MODEL_21, x), Settings(), MODEL_21), Tracker(MODEL_21)
    point, full = problem.space.unconstrain(MODEL_21), problem.surface(MODEL_21, tass.Grid(64, 32))
    # Operations that the algorithm needs for each observation.
    kernels = {
        "CTL2 and its gradient": (
            lambda: problem.triple_terms(point),
            3 * (60 + 5 * _TRANSCENDENTAL),
        ),
        "full likelihood and its gradient, 64 cells": (
            lambda: full(point),
            3 * 2 * 64 * 64,
        ),
        "forward filter, 256 cells": (lambda: tracker.loglik(problem.data), 2 * 256 * 256),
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
