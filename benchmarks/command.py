"""Whole processes, against a script that fits statsmodels' Markov switching to the weekly series."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks import peers
from benchmarks.timing import Inputs, process, row, series
from experiments.real_data import pjm_weeks

_SCRIPT = """
import sys
import pandas as pd
import tass_jax as tass
print(tass.fit(pd.read_csv(sys.argv[1]).iloc[:, 1], 2).predict_change_points())
"""


def run(inputs: Inputs) -> Iterator[dict[str, str]]:
    data = inputs.pjm
    name, x = ("weekly PJM", pjm_weeks(data)) if data else ("630 simulated weeks (no --data)", series(1, 630)[0])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "weekly.csv")
        pd.Series(x, pd.date_range("2005-05-08", periods=len(x), freq="W"), name="load").to_csv(
            path, index_label="week"
        )
        # -I runs the installed package, with its byte code, and not the checkout.
        command, theirs = (
            [sys.executable, "-I", "-m", "tass_jax", "predict"],
            [sys.executable, "-c", peers.STATSMODELS_SCRIPT, path],
        )
        works = {
            f"`tass predict --regimes 2` on {name}": [*command, path, "--regimes", "2"],
            "a script that calls `fit` and `predict_change_points`": [sys.executable, "-I", "-c", _SCRIPT, path],
        }
        works |= (
            {"`tass predict --resample W` on the raw PJM file": [*command, str(data), "--resample", "W"]}
            if data
            else {}
        )
        for number, (work, ours) in enumerate(works.items()):
            environment = os.environ | {"TASS_CACHE_DIR": str(Path(folder) / f"cache-{number}")}
            first = process(ours, environment)[0]
            later, peer = map(
                median, zip(*((process(ours, environment)[0], process(theirs)[0]) for _ in range(3)), strict=True)
            )
            yield row(f"{work}, empty cache", first, peer, as_time=True)
            yield row("the same, later runs", later, peer, as_time=True)
