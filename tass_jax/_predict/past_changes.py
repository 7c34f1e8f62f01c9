"""Past change-points, and how sure each date is."""

import numpy as np
import pandas as pd

from tass_jax._model.arrays import runs
from tass_jax._predict.coming_changes import named
from tass_jax._predict.posterior import Posterior


def change_point_table(posterior: Posterior) -> pd.DataFrame:
    """A row for each change in the likeliest regime.

    A change owns the times that are nearer to it than to another change into the same regime.
    """
    path, entries, timeline = posterior.path, np.asarray(posterior.hindsight.entries), posterior.timeline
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
        **named(posterior, from_name=path[positions - 1], to_name=into),
        "probability": np.clip(entries[into, positions], 0, 1),
        "confidence": confidence,
        "lo_90": np.minimum(ends[:, 0], positions),
        "hi_90": np.maximum(ends[:, 1], positions),
    }
    if timeline.dated:
        columns |= {f"{name}_time": timeline.times(columns[name]) for name in ("lo_90", "hi_90")}
    return pd.DataFrame(columns)


def labels_date_the_changes(posterior: Posterior) -> bool:
    """Whether the filter has nothing to add: in a log, and in a fully labelled panel that has no cycle to break."""
    history, told = posterior.history, posterior.history.labelling
    if told is None or history.rows.labels is None:
        return False
    is_cycle = told.order == "cycle" and not told.final
    return history.timing != "steps" or (posterior.is_panel and not is_cycle and (history.rows.labels >= 0).all())


def labelled_changes(posterior: Posterior) -> pd.DataFrame:
    """The same table for all records at once, from the labels. A change that was not seen lies since the last label."""
    history, rows = posterior.history, posterior.history.rows
    assert history.labelling is not None
    known = np.flatnonzero(rows.labels >= 0)
    changed = (np.diff(rows.labels[known]) != 0) & (np.diff(rows.record[known]) == 0)
    before, row = known[:-1][changed], known[1:][changed]
    record, into = rows.record[row], rows.labels[row]
    between_visits = (history.timing == "visits") & ~history.labelling.is_final[into]
    earliest = np.where(between_visits, before, before + 1)
    position, low = (history.step_of(record, own - rows.starts[record]) for own in (row, earliest))
    columns = {
        "position": position,
        "time": history.times(record, rows.time[row]),
        "from_regime": rows.labels[before],
        "to_regime": into,
        **named(posterior, from_name=rows.labels[before], to_name=into),
        "probability": 1 / (position - low + 1),
        "confidence": np.ones(len(row)),
        "lo_90": low,
        "hi_90": position,
    }
    if history.timeline.dated or history.timing != "steps":
        columns |= {"lo_90_time": history.times(record, rows.time[earliest]), "hi_90_time": columns["time"]}
    return pd.DataFrame(({"id": pd.Index(history.ids)[record]} if posterior.is_panel else {}) | columns)
