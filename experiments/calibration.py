"""Whether the 80% intervals of open records hold, on fleets whose lives are known because they were simulated."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.runner import Record, Runner

KEYS = {
    "seed": settings.seed,
    "replications": settings.count,
    "records": settings.count,
    "fleets": settings.list_of(settings.text),
}
Law = Callable[[np.random.Generator, int], np.ndarray]
LAWS: dict[str, Law] = {
    "light tail": lambda rng, n: 100 * rng.weibull(3, n),
    "heavy tail": lambda rng, n: rng.lognormal(4.4, 0.9, n),
    "memoryless": lambda rng, n: rng.exponential(100, n),
}


class Design(NamedTuple):
    law: str
    open_share: float
    late_entry: bool = False
    competing: bool = False  # whether a second, quicker outcome takes four in ten


FLEETS = {f"{law}, {share:.0%} open": Design(law, share) for law in LAWS for share in (0.1, 0.5, 0.9)}
FLEETS["late entry"] = Design("light tail", 0.5, late_entry=True)
FLEETS["competing outcomes"] = Design("light tail", 0.5, competing=True)


def cover(design: Design, records: int, rng: np.random.Generator) -> Record:
    """Fit a fleet as a log of its lives, and compare each open record's interval with its true end."""
    quick = design.competing & (rng.random(records) < 0.4)
    life = np.where(quick, rng.gamma(3, 8, records), LAWS[design.law](rng, records))
    entry = rng.uniform(0, 100, records) * design.late_entry
    life, entry, quick = life[life > entry], entry[life > entry], quick[life > entry]
    luck = rng.uniform(0.02, 1, len(life))
    stop = entry + luck * np.quantile((life - entry) / luck, 1 - design.open_share)
    state = np.where(life > stop, "open", np.where(quick, "refused", "done"))
    times, states = (
        np.column_stack([entry, np.minimum(life, stop)]),
        np.column_stack([np.full(len(life), "open"), state]),
    )
    log = pd.DataFrame(
        {"id": np.arange(len(life)).repeat(2), "state": states.ravel()}, pd.Index(times.ravel(), name="age")
    )
    with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
        model = tass.fit(log, labels="state", id="id", final=sorted(set(state) - {"open"}))
    table = model.predict_change_points().sort_values("id")
    end = life[table["id"]]
    return {
        "open": np.mean(life > stop),
        "early": np.mean(end < table["lo_80_time"]),
        "late": np.mean(end > table["hi_80_time"]),
    }


def replicate(numbers: range, fits: str, *, seed: int, fleet: str, records: int) -> list[list[Record]]:
    return [
        [cover(FLEETS[fleet], records, np.random.default_rng([seed, list(FLEETS).index(fleet), i]))] for i in numbers
    ]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    lines = []
    for fleet in FLEETS if config["fleets"] == ["all"] else config["fleets"]:
        settings.one_of(*FLEETS)("fleets", fleet)
        found = runner.replicate(
            replicate, config["replications"], seed=config["seed"], fleet=fleet, records=config["records"]
        )
        held = 1 - found["early"] - found["late"]
        shares = {
            "held": held.mean(),
            "standard error": held.sem(),
            "too early": found["early"].mean(),
            "too late": found["late"].mean(),
        }
        lines.append({"fleet": fleet} | {name: f"{share:.0%}" for name, share in shares.items()})
    return [tables.markdown("The open records' true ends, beside their 80% intervals:", lines)]
