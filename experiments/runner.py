"""What every study shares: seeded series, batched fits, and chunks that resume or run on a cluster."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import tass_jax as tass

CHUNK = 10
Record = dict[str, Any]


@dataclass(frozen=True)
class Runner:
    """Where a study keeps its work, and where it runs."""

    folder: Path
    scheduler: str | None = None
    data: Path | None = None  # the PJM file, in place of the config's

    def replicate(self, work: Callable[..., list[Any]], count: int, **settings: Any) -> pd.DataFrame:
        """Call `work(replications, fits, **settings)` in chunks. It returns a list of records for each.

        `fits` is a folder for `fit_batch`'s checkpoints, so studies of the same series share their fits.
        """
        chunks = [range(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK)]
        done = tass.run_study(
            partial(_work, work, str(self.folder / "fits"), settings, Path(work.__code__.co_filename).read_text()),
            chunks,
            chunk_size=os.cpu_count() or 1,
            client=self.scheduler,
            checkpoint=self.folder / "chunks",
            label=work.__module__.rpartition(".")[2],
        )
        return pd.DataFrame([{"replication": i, **row} for i, rows in enumerate(chain(*done)) for row in rows])


def _work(work: Callable[..., list[Any]], fits: str, settings: Record, source: str, numbers: range) -> list[Any]:
    """The study's `source` is an argument so that a change to it starts the checkpoint afresh."""
    return work(numbers, fits, **settings)


def draw(model: tass.Params, n: int, seed: int, replication: int, exog: Any = None) -> tass.Path:
    """A series. Its seed belongs to its replication, so chunking does not matter."""
    with jax.enable_x64(True):
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), replication), n)
        return jax.device_get(tass.simulate(key, model, n, exog=exog))


def draws(model: tass.Params, n: int, seed: int, replications: Iterable[int]) -> list[tass.Path]:
    """Series that run on past `n`, far enough to hold their next change-points."""
    return [draw(model, n + _run_on(float(model.cycle), float(model.alpha)), seed, i) for i in replications]


@cache
def _run_on(cycle: float, alpha: float) -> int:
    return int(3 * cycle + 10 * np.sqrt(3 * cycle / alpha) + 30 / alpha)


def fit_all(series: list[np.ndarray], regimes: int | str, fits: str, **options: Any) -> tass.Batch:
    """Fit a chunk's series together."""
    return tass.fit_batch(series, regimes, checkpoint=fits, progress=False, **options)


def outcome(model: tass.Model | tass.FitFailure) -> Record:
    """Whether a fit failed or did not converge. Every record carries this, so that none is dropped unseen."""
    return {"failed": not model, "converged": model.converged}


def true_waits(regime: np.ndarray, known: int) -> np.ndarray:
    """The steps from the last of `known` observations to each later change-point."""
    return np.flatnonzero(np.diff(regime[known - 1 :])) + 1


def wait_record(row: pd.Series, actual: int, levels: Iterable[int]) -> Record:
    """One predicted wait against the actual one."""
    record = {"error": row["steps_ahead"] - actual, "median_error": row["median"] - actual}
    for level in levels:
        low, high = row[f"lo_{level}"], row[f"hi_{level}"]
        record |= {f"cover_{level}": float(low <= actual <= high), f"width_{level}": high - low}
    return record
