"""Labelled data for the tests of what users see, simulated without the package."""

import numpy as np
import pandas as pd

# Names that would act in HTML, in Matplotlib, in a terminal or in a spreadsheet, if they were not kept as text.
ODD_LABELS = {"frozen": r"=$\frac{$<b>ice", "open": "_[red]\x1b[2Jopen"}
ODD_CHANNELS = {"air": r"@$\sqrt{$<i>air", "wind": "_<script>wind"}
ODD_IDS = [r"+$\left$<u>north", "[bold]south", "east", "west"]


def lake(years=8, seed=0):
    """Weekly air temperature, a wind of pure noise, and ice from about New Year until about April."""
    rng, weeks = np.random.default_rng(seed), pd.date_range("2010-07-04", periods=round(52.18 * years), freq="W")
    turns = (52.18 * np.arange(years)[:, None] + rng.normal([25, 39], 1.5, (years, 2))).ravel()
    frozen = np.searchsorted(turns, np.arange(len(weeks))) % 2 == 1
    air = 10 + 8 * np.cos(2 * np.pi * np.arange(len(weeks)) / 52.18) - 7 * frozen + rng.normal(0, 1.5, len(weeks))
    columns = {"air": air, "wind": rng.normal(size=len(weeks)), "ice": np.where(frozen, "frozen", "open")}
    return pd.DataFrame(columns, weeks.rename("date"))


def odd_lake(**options):
    table = lake(**options)
    return table.assign(ice=table["ice"].map(ODD_LABELS)).rename(columns=ODD_CHANNELS)


def lakes():
    """A panel whose records end at different times of the year."""
    parts = [lake(4, seed)[: 205 - 14 * seed].assign(site=name) for seed, name in enumerate(ODD_IDS)]
    return pd.concat(parts).drop(columns="wind")


def spell_lengths(labels):
    """The lengths of the whole spells, by label."""
    spells = labels.groupby((labels != labels.shift()).cumsum().to_numpy()).agg(["first", "size"])[1:-1]
    return spells.groupby("first")["size"]
