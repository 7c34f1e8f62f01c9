"""The coming changes as tables of dates and intervals, for every record that has not ended."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._model.routes import is_circle, is_final
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.prediction import Prediction, Wait

_NEVER = 1e-7


def quantile(law: np.ndarray, chance: float) -> Any:
    """The first index at which the chances along the last axis add up to `chance`."""
    return np.minimum((law.cumsum(-1) < chance - 1e-12).sum(-1), law.shape[-1] - 1)


def interval_chances(levels: Sequence[float]) -> dict[str, float]:
    """The columns of central intervals, such as `lo_80`, each with its quantile."""
    return {f"{end}_{level:g}": 0.5 + sign * level / 200 for level in levels for end, sign in (("lo", -1), ("hi", 1))}


def named(posterior: Posterior, **columns: Any) -> dict[str, list[Any]]:
    """Columns of regimes in the user's own labels. Without labels there are none."""
    labelling = posterior.history.labelling
    return {name: [labelling.names[j] for j in regimes] for name, regimes in columns.items()} if labelling else {}


def _given_it_comes(wait: Wait) -> np.ndarray:
    return wait.law / np.maximum(wait.law.sum(1, keepdims=True), 1e-300)


def _ever(posterior: Posterior, wait: Wait) -> np.ndarray:
    return np.minimum(wait.law.sum(1) if is_final(posterior.params).any() else wait.law.any(1), 1.0)


def _times(posterior: Posterior, record: np.ndarray, steps: np.ndarray) -> pd.Index:
    """The time so many steps after the last row of each record, for rows that are grouped by record."""
    records, bounds = posterior.history.records, np.flatnonzero(np.diff(record, prepend=-1))
    own = zip(record[bounds], np.split(steps, bounds[1:]), strict=False)
    parts = [records[k].timeline.times(len(records[k]) - 1 + some) for k, some in own] or [
        records[0].timeline.times(steps)
    ]
    return parts[0].append(parts[1:])


def _with_ids(posterior: Posterior, table: pd.DataFrame, record: np.ndarray) -> pd.DataFrame:
    if posterior.is_panel:
        table.insert(0, "id", pd.Index(posterior.history.ids)[record])
    return table


def wait_table(
    posterior: Posterior, waits: Callable[[Prediction], list[Wait]], levels: Sequence[float], ever: bool
) -> pd.DataFrame:
    """A row for each record and each wait that may come. Steps count from the last row, and dates come with dates.

    Where records end, the soonest comes first. `ever` asks for the column `probability` even round a circle.
    """
    chances, parts = {"median": 0.5} | interval_chances(levels), []
    for prediction in posterior.now if posterior.params.regimes > 1 else ():
        for wait in waits(prediction):
            law, to = _given_it_comes(wait), wait.to / np.maximum(wait.to.sum(1, keepdims=True), 1e-300)
            ends = [wait.first + quantile(law, chance) for chance in chances.values()]
            mean = wait.first + law @ np.arange(law.shape[1])
            parts.append(
                np.column_stack([prediction.record, _ever(posterior, wait), mean, to.argmax(1), to.max(1), *ends])
            )
    rows = np.vstack([np.empty((0, 5 + len(chances))), *parts])
    rows = rows[rows[:, 1] > _NEVER]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    record, to, steps = (
        rows[:, 0].astype(int),
        rows[:, 3].astype(int),
        np.round(rows[:, [2, *range(5, rows.shape[1])]]).astype(int),
    )
    times = _times(posterior, record.repeat(steps.shape[1]), steps.ravel())
    columns = {
        "steps_ahead": rows[:, 2],
        "time": times[:: steps.shape[1]],
        "to_regime": to,
        **named(posterior, to_name=to),
    }
    if not is_circle(posterior.params):
        columns["to_probability"] = rows[:, 4]
    if ever or not is_circle(posterior.params):
        columns["probability"] = rows[:, 1]
    columns |= dict(zip(chances, steps.T[1:], strict=True))
    if posterior.history.records[0].timeline.dated:
        columns |= {f"{name}_time": times[k :: steps.shape[1]] for k, name in enumerate(chances, 1)}
    table = _with_ids(posterior, pd.DataFrame(columns), record)
    if is_final(posterior.params).any():
        soonest = table["steps_ahead"].groupby(record).transform("first")
        return table.iloc[np.argsort(soonest.to_numpy(), kind="stable")].reset_index(drop=True)
    return table


def wait_distribution(posterior: Posterior, wait_of: Callable[[Prediction], Wait]) -> pd.DataFrame:
    """The chance of each wait from 1, given that the change comes."""
    laws = {}
    for prediction in posterior.now:
        wait = wait_of(prediction)
        for record, law, ever in zip(prediction.record, _given_it_comes(wait), _ever(posterior, wait), strict=True):
            if ever > _NEVER:
                laws[record] = np.r_[np.zeros(wait.first - 1), law[: max((law[::-1].cumsum() > 1e-10).sum(), 1)]]
    record = np.repeat(list(laws), list(map(len, laws.values()))).astype(int)
    steps, chances, totals = (
        np.concatenate([np.zeros(0, int), *map(f, laws.values())])
        for f in (lambda law: np.arange(len(law)) + 1, np.asarray, np.cumsum)
    )
    columns = {"steps_ahead": steps, "time": _times(posterior, record, steps), "probability": chances}
    return _with_ids(posterior, pd.DataFrame(columns | {"cumulative": np.minimum(totals, 1)}), record)


def next_regime_chances(posterior: Posterior, names: list[Any]) -> Any:
    """By name. A panel has a row for each record that has not ended."""
    to = np.vstack([prediction.coming([1])[0].to for prediction in posterior.now])
    going = to.sum(1) > _NEVER
    to[going] /= to[going].sum(1, keepdims=True)
    if not posterior.is_panel:
        return pd.Series(to[0], names, name="probability")
    return pd.DataFrame(to, pd.Index(posterior.history.ids, name="id"), names)[going]


def replayed(
    posterior: Posterior, history: History, record: np.ndarray, position: np.ndarray, horizon: int, regime: int | None
) -> np.ndarray:
    """(rows, horizon) the chance of a change, or of a regime's start, within 1, 2, ... steps of the new rows."""
    chances, order, done = np.zeros((len(record), horizon)), np.lexsort((position, record)), 0
    if not len(record) or (posterior.params.regimes == 1 and regime is None):
        return chances
    for prediction in replace(posterior, history=history).predictions(
        record[order], position[order], horizon, posterior
    ):
        law = prediction.change(horizon).sum(1) if regime is None else prediction.start(regime, horizon).law
        chances[order[done : done + len(law)]] = np.minimum(law.cumsum(1), 1)
        done += len(law)
    return chances
