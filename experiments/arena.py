"""Real series whose changes are known: the CRPS of the next change, over that of the best simple rival.

Each CSV file in the folder has `time`, values, `regime` and, for a panel, `id`. `rivals.json` holds each rival's CRPS
and cover. There are two folds: fit on a half and predict in the third quarter, then fit on three and predict in the
last. On the known track the labels go on arriving, and on the taught track they end with the fit.
"""

import hashlib
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.real_data import MissingDataError
from experiments.replays import replay_scores, waits
from experiments.runner import Record, Runner

TRACKS = ("known", "taught")
VARIANTS: dict[str, Record] = {
    "default": {},
    "no sharpening": {"sharpen": False},
    "no season": {"season": None},
    "no shapes": {"shape": False},
    "no pace": {"pace": False},
    "shared regularity": {"regularity": "shared"},
    "plain clock": {"extend": False},
}
KEYS = {"folder": settings.text, "variants": settings.list_of(settings.one_of(*VARIANTS))}


def read(path: str) -> pd.DataFrame:
    """The table, indexed by its dates if it has any."""
    table = pd.read_csv(path)
    times = table.pop("time")
    return table if pd.api.types.is_numeric_dtype(times) else table.set_axis(pd.DatetimeIndex(times))


def replicate(numbers: range, fits: str, *, path: str, digest: str, variant: str) -> list[list[Record]]:
    """A replication is a fold. The file's digest makes a changed file run again."""
    table, results = read(path), []
    record = table["id"].to_numpy() if "id" in table else np.zeros(len(table))
    wait = waits(table["regime"].to_numpy(float), record)
    # A panel is cut between records.
    places = np.flatnonzero(np.r_[True, record[1:] != record[:-1], True]) if "id" in table else range(len(table) + 1)
    cuts = [places[(len(places) - 1) * quarters // 4] for quarters in (2, 3, 4)]
    for fold in numbers:
        begin, end, began = cuts[fold], cuts[fold + 1], time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
            model = tass.fit(table[:begin], labels="regime", id="id" if "id" in table else None, **VARIANTS[variant])
        later, horizon = table[begin:end], int(2 * np.nanmax(wait)) + 10
        scores = [
            replay_scores(model, rows, wait[begin:end], horizon) for rows in (later, later.drop(columns="regime"))
        ]
        shared = {"seconds": time.perf_counter() - began, "trusted": model.trusted}
        results.append([{"track": track, **score, **shared} for track, score in zip(TRACKS, scores, strict=True)])
    return results


def _standing(folds: pd.DataFrame, rivals: Record) -> Record:
    best = {"known": min(crps for crps, _ in rivals.values()), "taught": rivals["forest_taught"][0]}
    row = {}
    for track, part in folds[folds["origins"] > 0].groupby("track"):
        crps, cover = np.average(part[["crps", "cover"]], axis=0, weights=part["origins"])
        row |= {track: crps / best[track], f"{track} cover": cover}
    return row | {"seconds a fold": folds["seconds"].max()}


def _with_means(table: pd.DataFrame) -> pd.DataFrame:
    means = table.mean().to_dict() | np.exp(np.log(table[list(TRACKS)]).mean()).to_dict()
    return pd.concat([table, pd.DataFrame(means, ["all"])])


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    folder = runner.data if runner.data and runner.data.is_dir() else Path(config["folder"])
    if not (folder / "rivals.json").is_file():
        raise MissingDataError(f"There is no rivals.json in {folder}. Pass --data with the arena's folder.")
    rivals, found = json.loads((folder / "rivals.json").read_text()), {}
    for variant in config["variants"]:
        rows = {}
        for name in rivals:
            path = (folder / f"{name}.csv").resolve()
            digest = hashlib.sha256(path.read_bytes()).hexdigest()
            folds = runner.replicate(replicate, 2, path=str(path), digest=digest, variant=variant)
            rows[name] = _standing(folds, rivals[name])
        found[variant] = _with_means(pd.DataFrame(rows).T)
    first = found[config["variants"][0]]
    forms = {column: ".0%" if "cover" in column else ".2f" if column in TRACKS else ".0f" for column in first}
    standings = [{"series": name} | {k: format(v, forms[k]) for k, v in row.items()} for name, row in first.iterrows()]
    ablation = [
        {"series": name} | {key: " / ".join(f"{t.at[name, k]:.2f}" for k in TRACKS) for key, t in found.items()}
        for name in first.index
    ]
    return [
        tables.markdown(
            "CRPS over the best rival's, and the 80% interval's cover. Ratios have a geometric mean:", standings
        ),
        tables.markdown("The same ratios, known / taught, with options turned off:", ablation),
    ]
