import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.simulated import as_it_stood, day, help_desk
from tests.support import ROOT

HTML_STATES = {"fault": "<img src=x onerror=alert(1)>", "idle": r"$\frac{$<b>idle"}


def example(name, **options):
    return pd.read_csv(ROOT / "examples" / f"{name}.csv", **options)


@pytest.fixture(scope="session")
def machine():
    """Four states in free order, two of them under names that must stay text."""
    log = example("machine", index_col="time", parse_dates=True)["state"][-81:]
    return tass.fit(labels=log.replace(HTML_STATES), extend=False)


@pytest.fixture(scope="session")
def engines():
    """25 engines that failed and 15 that run, under ids that must stay text."""
    table = example("engines", index_col="cycle").drop(columns="heat")
    return tass.fit(table.assign(unit="</td><script>" + table["unit"]), id="unit", ended="failed", extend=False)


@pytest.fixture(scope="session")
def pump():
    table = example("pump", index_col="date", parse_dates=True).dropna()
    return tass.fit(table, labels="state", drivers=["load"], extend=False)


@pytest.fixture(scope="session")
def desk():
    """A help desk's log as it stood on day 100, with a column of noise. Big cases are worked on twice as long."""
    log = help_desk(400, 110)
    return tass.fit(
        as_it_stood(log.assign(desk=np.array(["a", "b", "c"])[log["case"] % 3]), 100),
        labels="state",
        id="case",
        until=day(100),
    )
