"""The predictor in real time: long spells, loading a model, and a large fleet's future."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tass_jax as tass
from benchmarks.timing import Inputs, row, seconds


def log(spells: int, scale: float = 1.0, regimes: int = 2) -> pd.Series:
    """A row at each change, in free order. A spell lasts about 20 × scale steps."""
    rng = np.random.default_rng(0)
    times = np.ceil(rng.gamma(8, 2.5, spells) * scale).cumsum()
    return pd.Series(rng.integers(1, regimes, spells).cumsum() % regimes, times, name="state").map("state {}".format)


def desk(cases: int) -> pd.DataFrame:
    """Cases that are new, worked on and closed. About two in five are open."""
    rng = np.random.default_rng(0)
    days = (
        np.column_stack([rng.uniform(0, 55, cases), rng.gamma(3, 2, cases), rng.gamma(4, 4, cases)]).cumsum(1).ravel()
    )
    columns = {"case": np.arange(cases).repeat(3), "state": np.tile(["new", "work", "closed"], cases)}
    return pd.DataFrame(columns, (pd.Timestamp("2024") + pd.to_timedelta(days, "D")).round("s"))[days <= 55]


def _answered(table: pd.Series) -> tass.Model:
    (model := tass.fit(labels=table, step=1)).predict_change_points()
    return model


def _fleet(cases: int) -> tass.Model:
    (model := tass.fit(desk(cases), labels="state", id="case")).change_probability("7D", "closed")
    return model


def run(_: Inputs) -> Iterator[dict[str, str]]:
    _answered(log(50))
    short, long = (seconds(_answered, log(400, scale)) for scale in (1, 1000))
    yield row("a log whose spells are 1,000 times as long", long, short, as_time=True)
    with tempfile.TemporaryDirectory() as folder:
        _answered(log(400, 1000)).save(path := Path(folder) / "model.json")
        loading = seconds(lambda: tass.load(path).predict_change_points())
    yield row("`load` and one prediction, over the fit", loading, long, as_time=True)
    fitted: list[tass.Model] = []
    few, many = (seconds(lambda n: fitted.append(_fleet(n)), cases) for cases in (2500, 25_000))
    yield row("25,000 cases, over 2,500", many, few, as_time=True)
    future = seconds(lambda: (fitted[1].totals(["7D", "30D"]), fitted[1].outlook(["7D", "30D"])))
    yield row(
        f"totals and outlook of {len(fitted[1].outlook()):,} open cases, over their fit", future, many, as_time=True
    )
