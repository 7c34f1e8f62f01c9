"""Fleets and logs whose true law is known, simulated without the package."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")


def help_desk(cases=1200, days=150, seed=0, slower_from=np.inf):
    """The whole log of cases that are new, then worked on, and then closed. Big ones are worked on twice as long.

    Cases that arrive after the day `slower_from` take twice as long.
    """
    rng = np.random.default_rng(seed)
    arrival, big = np.sort(rng.uniform(0, days, cases)), rng.random(cases) < 0.3
    lengths = np.column_stack([0 * arrival, rng.gamma(3, 2, cases), rng.gamma(4, 3, cases) * (1 + big)])
    day = arrival[:, None] + lengths.cumsum(1) * (1 + (arrival > slower_from))[:, None]
    columns = {"case": np.arange(cases).repeat(3), "state": np.tile(["new", "work", "closed"], cases)}
    index = (START + pd.to_timedelta(day.ravel(), "D")).round("s").rename("time")
    return pd.DataFrame(columns | {"size": np.where(big, "big", "small").repeat(3)}, index)


def day(number):
    return START + pd.Timedelta(days=number)


def as_it_stood(log, today):
    return log[log.index <= day(today)]


def machine_log(spells=120, scale=1.0, seed=0):
    """A machine that runs for about 20 × scale steps and rests for about 12 × scale, at real times."""
    lengths = np.random.default_rng(seed).gamma(12, np.resize([20, 12], spells) / 12) * scale
    return pd.Series(np.resize(["run", "rest"], spells + 1), np.r_[0, lengths.cumsum()], name="state")
