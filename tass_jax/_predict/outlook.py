"""A row for each open record: where it stands, what comes next, when it ends, and its chances."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._model.routes import is_final
from tass_jax._predict.coming_changes import Summaries, interval_chances, moments_after
from tass_jax._predict.horizons import horizon_name, horizon_steps
from tass_jax._predict.pooled import observed
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.episodes import spells

_CHANCES = {"median": 0.5} | interval_chances([80])


def _deadlines(posterior: Posterior, records: np.ndarray, deadline: Any) -> np.ndarray:
    """The steps from each record's first row. A duration counts from its beginning."""
    rows = posterior.history.rows
    if deadline is None:
        return rows.deadline[records]
    begins = -np.nan_to_num(rows.entry[records])
    return begins + horizon_steps(posterior.history, records, begins, [deadline])[:, 0]


def _since(posterior: Posterior, records: np.ndarray) -> pd.Index:
    """When each record's present spell was first seen. It is missing where the regime is read from the values."""
    history, last = posterior.history, posterior.history.rows.starts[records + 1] - 1
    if history.labelling is None:
        return history.times(records, 0).where(np.zeros(len(records), bool))
    seen = observed(history, posterior.training.history, [])[0]
    runs = spells(seen)
    return history.times(records, seen.time[runs.first[runs.of_row[last]]]).where(seen.labels[last] >= 0)


def outlook(posterior: Posterior, names: list[Any], within: list[Any], deadline: Any) -> pd.DataFrame:
    """Those most at risk come first: by the chance of missing a deadline, and then by the soonest end."""
    history, final, records = posterior.history, is_final(posterior.params), np.flatnonzero(posterior.is_open)
    if posterior.params.regimes == 1:
        raise TassError("The model has one regime, so there is no change-point to predict.")
    if deadline is not None and not final.any():
        raise TassError("A deadline is for records that end, and these have no final regime. Leave it out.")
    now, due = np.fmax(history.rows.now, history.rows.last_time)[records], _deadlines(posterior, records, deadline)
    steps = np.column_stack([horizon_steps(history, records, now, within), np.nan_to_num(due - now)])
    steps = np.floor(steps + 1e-7) if posterior.whole_steps else steps
    nexts, ends, chances = [], [], np.zeros(steps.shape)
    for prediction in posterior.each_now():
        own, wait = np.searchsorted(records, prediction.record), prediction.coming([1])[0]
        nexts.append(Summaries.of(posterior, prediction.record, wait, [0.5]))
        wait = prediction.start(final) if final.any() else wait
        ends.append(Summaries.of(posterior, prediction.record, wait, list(_CHANCES.values())))
        chances[own] = wait.at(steps[own].clip(0)).clip(0, 1)
    coming, end = Summaries.joined(nexts, len(names), 1), Summaries.joined(ends, len(names), len(_CHANCES))
    labels, what = np.array(names, object), "end" if final.any() else "change"
    columns = {
        "id": pd.Index([history.name_of(int(k)) for k in records]),
        "state": labels[posterior.present_chances[records].argmax(1)],
        "since": _since(posterior, records),
        "age": now + np.nan_to_num(history.rows.entry[records]),
        "next_state": labels[coming.to.argmax(1)],
        "next_probability": coming.to.max(1, initial=0),
        "next_time": moments_after(posterior, records, coming.quantiles[:, 0]),
    }
    for name, own_steps in zip(_CHANCES, end.quantiles.T, strict=True):
        if final.any() or name != "median":
            columns[f"{'end' if final.any() else 'next'}_{name}_time".replace("_median", "")] = moments_after(
                posterior, records, own_steps
            )
    columns |= {f"p_{what}_{horizon_name(horizon)}": chances[:, k] for k, horizon in enumerate(within)}
    misses = np.where(np.isnan(due), np.nan, np.where(due < now, 1, 1 - chances[:, -1]))
    if final.any() and (has_one := ~np.isnan(due)).any():
        columns |= {"deadline": history.times(records, np.nan_to_num(due)).where(has_one), "p_miss": misses}
    order = np.lexsort((end.quantiles[:, 0], -np.nan_to_num(misses)))
    return pd.DataFrame(columns).infer_objects().iloc[order].reset_index(drop=True)
