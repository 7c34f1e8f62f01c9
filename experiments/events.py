"""Real event logs and clinic cohorts: our Brier score over the best rival's, by the scorer in their folder."""

import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.arena import scorer
from experiments.runner import Record, Runner

KEYS = {"folder": settings.text, "sets": settings.list_of(settings.text)}


def replicate(numbers: range, fits: str, *, folder: str, name: str) -> list[list[Record]]:
    score, rivals = scorer(Path(folder), "score_events"), json.loads((Path(folder) / "rivals.json").read_text())
    with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
        return [score.standings([name], rivals, Path(folder)).to_dict("records")]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    folder = (runner.data if runner.data and runner.data.is_dir() else Path(config["folder"])).resolve()
    score = scorer(folder, "score_events")
    names = [name for name in score.facts(folder) if {name, "all"} & set(config["sets"])]
    table = pd.DataFrame(
        {name: runner.replicate(replicate, 1, folder=str(folder), name=name).iloc[0] for name in names}
    ).T
    table = table.drop(columns=["replication", "seconds"])
    table.loc["all"] = score.overall(table)
    return [tables.markdown("Scores over the best rival's, and `days` over PGTNet's:", tables.ratios("set", table))]
