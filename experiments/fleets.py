"""A simulated help desk: whether its totals hold, and whether the running record notices a change of pace."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.runner import Record, Runner

KEYS = {"seed": settings.seed, "replications": settings.count, "cases": settings.count}
START, TODAY, WEEKS = pd.Timestamp("2024-01-01"), 120, 21


def _day(number: float) -> pd.Timestamp:
    return START + pd.Timedelta(days=number)


def _log(days: np.ndarray, until: float) -> pd.DataFrame:
    """From the (cases, 3) days on which each was new, was taken up and was closed."""
    columns = {"case": np.arange(len(days)).repeat(3), "state": np.tile(["new", "work", "closed"], len(days))}
    return pd.DataFrame(columns, (START + pd.to_timedelta(days.ravel(), "D")).round("s"))[days.ravel() <= until]


def _desk(cases: int, rng: np.random.Generator) -> Record:
    end, count = TODAY + WEEKS, rng.poisson(cases)
    arrival = np.sort(rng.uniform(0, end, count))[:, None]
    spent = np.column_stack([np.zeros(count), rng.gamma(3, 2, count), rng.gamma(4, 4, count)]).cumsum(1)
    days, slower = arrival + spent, arrival + spent * (1 + (arrival > TODAY))
    model, found = tass.fit(_log(days, TODAY), labels="state", id="case", until=_day(TODAY)), {}
    closes = (days[:, 2] > TODAY) & (days[:, 2] <= end)
    for name, arrivals in (("open cases", False), ("with arrivals", True)):
        row, truth = (
            model.totals([f"{WEEKS}D"], arrivals=arrivals).iloc[0],
            (closes & (arrivals | (days[:, 0] <= TODAY))).sum(),
        )
        found |= {f"{name}: predicted": row["entered"], f"{name}: true": truth}
        found[f"{name}: held"] = float(row["entered_lo_80"] <= truth <= row["entered_hi_80"])
    for name, own in (("unchanged", days), ("slower", slower)):
        found[name] = float(model.update(_log(own, end), until=_day(end)).since_fit.drifted)
    return found


def replicate(numbers: range, fits: str, *, seed: int, cases: int) -> list[list[Record]]:
    with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
        return [[_desk(cases, np.random.default_rng([seed, i]))] for i in numbers]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    mean = runner.replicate(replicate, config["replications"], seed=config["seed"], cases=config["cases"]).mean()
    totals = [
        {
            "closures": name,
            "predicted": f"{mean[f'{name}: predicted']:.1f}",
            "true": f"{mean[f'{name}: true']:.1f}",
            "80% cover": f"{mean[f'{name}: held']:.0%}",
        }
        for name in ("open cases", "with arrivals")
    ]
    alarms = [{"new cases": name, "warned": f"{mean[name]:.0%}"} for name in ("unchanged", "slower")]
    return [
        tables.markdown("Mean closures in three weeks:", totals),
        tables.markdown("The warning of drift, three weeks on:", alarms),
    ]
