"""Past change-points, and how sure each date is."""

import numpy as np
import pandas as pd

from tass_jax._fitting.starts import runs
from tass_jax._time.timeline import Timeline


def change_point_table(path: np.ndarray, entries: np.ndarray, timeline: Timeline) -> pd.DataFrame:
    """A row for each change in a regime path. `entries` is the (m, n) chance that a regime begins.

    A change owns the times that are nearer to it than to another change into the same regime.
    """
    positions = runs(path)
    into = path[positions]
    confidence, ends = np.zeros(len(positions)), np.zeros((len(positions), 2), int)
    for regime, chances in enumerate(entries):
        rows = np.flatnonzero(into == regime)
        own = positions[rows]
        if not len(own):
            continue
        reach = int(np.median(np.diff(own)) / 2) + 1 if len(own) > 1 else len(path)
        bounds = np.clip(np.r_[own[0] - reach, (own[:-1] + own[1:] + 1) // 2, own[-1] + reach], 0, len(path))
        total = np.r_[0, np.cumsum(chances)]
        before, mass = total[bounds[:-1]], np.diff(total[bounds])
        confidence[rows] = np.minimum(mass, 1)
        found = np.searchsorted(total, before[:, None] + mass[:, None] * [0.05, 0.95]) - 1
        ends[rows] = np.clip(found, bounds[:-1, None], bounds[1:, None] - 1)
    columns = {
        "position": positions,
        "time": timeline.times(positions),
        "from_regime": path[positions - 1],
        "to_regime": into,
        "probability": np.clip(entries[into, positions], 0, 1),
        "confidence": confidence,
        "lo_90": np.minimum(ends[:, 0], positions),
        "hi_90": np.maximum(ends[:, 1], positions),
    }
    if timeline.dated:
        columns |= {f"{name}_time": timeline.times(columns[name]) for name in ("lo_90", "hi_90")}
    return pd.DataFrame(columns)
