"""Real series whose changes are known: our CRPS over that of the best rival, on each track.

The arena's folder holds the series, the rivals' scores in `rivals.json`, and the protocol in `score.py`. This study
runs that scorer, so that we and the rivals are judged by the same code.
"""

import hashlib
import json
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.real_data import MissingDataError
from experiments.runner import Record, Runner

KEYS = {"folder": settings.text, "series": settings.list_of(settings.text)}


def scorer(folder: Path, module: str = "score") -> Any:
    """The module that scores a folder of real data."""
    if not all((folder / name).is_file() for name in (f"{module}.py", "rivals.json")):
        raise MissingDataError(
            f"There is no {module}.py and rivals.json in {folder}. Pass --data with the data's folder."
        )
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    return import_module(module)


def replicate(numbers: range, fits: str, *, folder: str, name: str, digest: str) -> list[list[Record]]:
    """The file's digest makes a changed file run again."""
    score, rivals = scorer(Path(folder)), json.loads((Path(folder) / "rivals.json").read_text())
    with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
        return [score.standings(score.chosen([name], Path(folder)), rivals).to_dict("records")]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    folder = (runner.data if runner.data and runner.data.is_dir() else Path(config["folder"])).resolve()
    score, rows = scorer(folder), {}
    for case in score.chosen([name for name in config["series"] if name != "all"], folder):
        digest = hashlib.sha256((folder / f"{case.name}.csv").read_bytes()).hexdigest()
        rows[case.name] = runner.replicate(replicate, 1, folder=str(folder), name=case.name, digest=digest).iloc[0]
    table = pd.DataFrame(rows).T.drop(columns=["replication", "seconds"])
    table.loc["all"] = score.overall(table)
    title = "CRPS over the best rival's, and the 80% interval's cover. Ratios have a geometric mean:"
    return [tables.markdown(title, tables.ratios("series", table))]
