"""The coming changes as a table of dates and intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._predict import outlook
from tass_jax._predict.posterior import Posterior


def quantile(law: np.ndarray, chance: float) -> int:
    """The first whole t with P(T ≤ t) ≥ chance."""
    return min(int(np.searchsorted(np.cumsum(law), chance - 1e-12)), len(law) - 1)


def interval_chances(levels: Sequence[float]) -> dict[str, float]:
    """The columns of central intervals, such as `lo_80`, each with its quantile."""
    return {f"{end}_{level:g}": 0.5 + sign * level / 200 for level in levels for end, sign in (("lo", -1), ("hi", 1))}


def named(posterior: Posterior, **columns: Any) -> dict[str, list[Any]]:
    """Columns of regimes in the user's own labels. Without labels there are none."""
    labelling = posterior.history.labelling
    return {name: [labelling.names[j] for j in regimes] for name, regimes in columns.items()} if labelling else {}


def wait_table(
    laws: Sequence[np.ndarray], regimes: Sequence[int], posterior: Posterior, levels: Sequence[float]
) -> pd.DataFrame:
    """A row for each wait. Steps count from the last observation, and dated series get dates too."""
    timeline, last = posterior.timeline, len(posterior.record) - 1
    means = np.array([law @ np.arange(len(law)) for law in laws])
    chances = {"median": 0.5} | interval_chances(levels)
    steps = {name: np.array([quantile(law, chance) for law in laws], int) for name, chance in chances.items()}
    columns = {"steps_ahead": means, "time": timeline.times(last + np.round(means).astype(int))}
    columns |= {"to_regime": np.array(regimes, int), **named(posterior, to_name=regimes), **steps}
    if timeline.dated:
        columns |= {f"{name}_time": timeline.times(last + values) for name, values in steps.items()}
    return pd.DataFrame(columns)


def coming_changes(posterior: Posterior, count: int, levels: Sequence[float]) -> pd.DataFrame:
    """The table of the next change-points. It is empty for one regime."""
    m, ks = posterior.params.regimes, np.arange(1, count + 1)
    if m == 1:
        return wait_table([], [], posterior, levels)
    present = int(outlook.present_probabilities(posterior).argmax())
    return wait_table(outlook.kth_waits(posterior, ks), list((present + ks) % m), posterior, levels)


def wait_distribution(posterior: Posterior, law: np.ndarray) -> pd.DataFrame:
    """The chance of each wait from 1."""
    steps = np.arange(1, len(law))
    columns = {"time": posterior.timeline.times(len(posterior.record) - 1 + steps), "probability": law[1:]}
    return pd.DataFrame({"steps_ahead": steps, **columns, "cumulative": np.minimum(np.cumsum(law[1:]), 1)})
