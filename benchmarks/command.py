"""The whole `tass predict` process, beside a script that does the peer's fit."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks import peers
from benchmarks.timing import process, row, series
from experiments.real_data import pjm_weeks


def run(data: Path | None) -> Iterator[dict[str, str]]:
    name, x = ("weekly PJM", pjm_weeks(data)) if data else ("630 simulated weeks (no --data)", series(1, 630)[0])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "weekly.csv")
        pd.Series(x, pd.date_range("2005-05-08", periods=len(x), freq="W"), name="load").to_csv(
            path, index_label="week"
        )
        # -I runs the installed package, with its byte code, and not the checkout.
        ours = [sys.executable, "-I", "-m", "tass_jax", "predict", path, "--regimes", "2"]
        theirs = [sys.executable, "-c", peers.STATSMODELS_SCRIPT, path]
        environment = os.environ | {"TASS_CACHE_DIR": str(Path(folder) / "cache")}
        first = process(ours, environment)[0]
        later, peer = map(
            median, zip(*((process(ours, environment)[0], process(theirs)[0]) for _ in range(3)), strict=True)
        )
    yield row(f"`tass predict --regimes 2` on {name}, against a statsmodels script", later, peer, most=2)
    yield row("the same, on the very first run", first, peer, most=6)
