"""The coming changes as tables of dates and intervals, for every record that has not ended."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._model.routes import is_circle, is_final
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.prediction import Prediction
from tass_jax._predictor.origins import Origins
from tass_jax._predictor.wait_laws import Wait, whole
from tass_jax._time.timeline import POSITIONS

_NEVER = 1e-7
_LEAST_LISTED, _MOST_LISTED, _SPARSE = (
    1000,
    100_000,
    1.005,
)  # steps of a distribution with a row each, and the growth after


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


def _ever(posterior: Posterior, wait: Wait) -> np.ndarray:
    """The chance that the change ever comes. Where records do not end, any change that can come will."""
    return np.minimum(wait.ever if is_final(posterior.params).any() else wait.ever > 0, 1.0)


def moments_after(posterior: Posterior, record: np.ndarray, steps: np.ndarray) -> pd.Index:
    """The times so many steps after the moment from which each record's waits count."""
    rows = posterior.history.rows
    later = np.fmax(rows.now, rows.last_time)[record] + steps
    times = posterior.history.times(record, np.round(later) if posterior.history.timing == "steps" else later)
    # A log kept to the second gets no fractions of one.
    is_fine = isinstance(times, pd.DatetimeIndex) and (posterior.history.timeline.steps_in("day") or 0) <= 86_400
    return times - pd.to_timedelta(times.microsecond, "us") if is_fine and not posterior.whole_steps else times


def has_own_axis(history: History) -> bool:
    """Whether the rows have dates or numbers of their own, and are not merely counted."""
    return history.grid != POSITIONS or history.timing != "steps"


def _with_ids(posterior: Posterior, table: pd.DataFrame, record: np.ndarray) -> pd.DataFrame:
    if posterior.is_panel:
        table.insert(0, "id", pd.Index(posterior.history.ids)[record])
    return table


class Summaries(NamedTuple):
    """Some waits, each given that its change comes."""

    record: np.ndarray
    ever: np.ndarray
    mean: np.ndarray
    to: np.ndarray  # (waits, regimes) they add up to 1
    quantiles: np.ndarray  # (waits, chances) in steps, which are whole where changes come only at whole steps

    @classmethod
    def of(cls, posterior: Posterior, record: np.ndarray, wait: Wait, chances: Sequence[float]) -> Summaries:
        quantiles, to = wait.quantiles(np.array(chances)), wait.to / np.maximum(wait.to.sum(1, keepdims=True), 1e-300)
        quantiles = whole(quantiles) if posterior.whole_steps else quantiles
        return cls(record, _ever(posterior, wait), wait.mean(posterior.whole_steps), to, quantiles)

    @classmethod
    def joined(cls, parts: list[Summaries], regimes: int, chances: int) -> Summaries:
        """In the order of the records."""
        none = cls(np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros((0, regimes)), np.zeros((0, chances)))
        every = cls(*map(np.concatenate, zip(none, *parts, strict=True)))
        return every.take(np.argsort(every.record, stable=True))

    def take(self, chosen: np.ndarray) -> Summaries:
        return Summaries(*(column[chosen] for column in self))


def wait_table(
    posterior: Posterior, waits: Callable[[Prediction], list[Wait]], levels: Sequence[float], ever: bool
) -> pd.DataFrame:
    """A row for each open record and each wait that may come. Steps count from now, and times come with an axis.

    Where records end, the soonest comes first. `ever` asks for the column `probability` even round a circle.
    """
    chances, regimes = {"median": 0.5} | interval_chances(levels), posterior.params.regimes
    parts = [
        Summaries.of(posterior, prediction.record, wait, list(chances.values()))
        for prediction in (posterior.each_now() if regimes > 1 else ())
        for wait in waits(prediction)
    ]
    found = Summaries.joined(parts, regimes, len(chances))
    found = found.take(found.ever > _NEVER)
    record, to = found.record, found.to.argmax(1)
    time = moments_after(posterior, record, np.round(found.mean) if posterior.whole_steps else found.mean)
    columns = {"steps_ahead": found.mean, "time": time, "to_regime": to, **named(posterior, to_name=to)}
    if not is_circle(posterior.params):
        columns["to_probability"] = found.to.max(1, initial=0)
    if ever or not is_circle(posterior.params):
        columns["probability"] = found.ever
    columns |= dict(zip(chances, whole(found.quantiles).astype(int).T, strict=True))
    if has_own_axis(posterior.history):
        pairs = zip(chances, found.quantiles.T, strict=True)
        columns |= {f"{name}_time": moments_after(posterior, record, steps) for name, steps in pairs}
    table = _with_ids(posterior, pd.DataFrame(columns), record)
    if is_final(posterior.params).any():
        soonest = table["steps_ahead"].groupby(record).transform("first")
        return table.iloc[np.argsort(soonest.to_numpy(), kind="stable")].reset_index(drop=True)
    return table


def _listed_steps(bulk: float, last: float) -> np.ndarray:
    """Each step through the bulk of a wait, within reason, and then steps that lie ever further apart."""
    every = np.arange(1, min(np.ceil(last), np.clip(2 * bulk, _LEAST_LISTED, _MOST_LISTED)) + 1)
    further = every[-1] * _SPARSE ** np.arange(1, np.log(max(last / every[-1], 1)) / np.log(_SPARSE) + 1)
    return np.unique(np.r_[every, np.ceil(further)]).astype(int)


def wait_distribution(posterior: Posterior, wait_of: Callable[[Prediction], Wait]) -> pd.DataFrame:
    """The chance of each wait from 1, given that the change comes. Far out, a row stands for all since the last."""
    laws = {}
    for prediction in posterior.each_now():
        wait = wait_of(prediction)
        for k, (bulk, last) in enumerate(wait.quantiles(np.array([0.999, 1 - 1e-9]))):
            if _ever(posterior, own := wait.take(np.array([k])))[0] > _NEVER:
                steps = _listed_steps(bulk, max(last, 1))
                laws[prediction.record[k]] = steps, np.minimum(own.at(steps * 1.0)[0] / own.ever, 1)
    record = np.repeat(sorted(laws), [len(laws[k][0]) for k in sorted(laws)]).astype(int)
    each = [(steps, np.diff(cdf, prepend=0), cdf) for _, (steps, cdf) in sorted(laws.items())]
    steps, chances, totals = map(np.concatenate, zip((np.zeros(0, int), np.zeros(0), np.zeros(0)), *each, strict=True))
    columns = {"steps_ahead": steps, "time": moments_after(posterior, record, steps), "probability": chances}
    return _with_ids(posterior, pd.DataFrame(columns | {"cumulative": totals}), record)


def next_regime_chances(posterior: Posterior, names: list[Any]) -> Any:
    """By name. A panel has a row for each open record."""
    to = np.zeros((len(posterior.history), len(names)))
    for prediction in posterior.each_now(simulated=False):
        to[prediction.record] = prediction.coming([1])[0].to
    going = to.sum(1) > _NEVER
    to[going] /= to[going].sum(1, keepdims=True)
    if not posterior.is_panel:
        return pd.Series(to[0], names, name="probability")
    return pd.DataFrame(to, pd.Index(posterior.history.ids, name="id"), names)[going]


def chances_within(
    posterior: Posterior,
    origins: Origins,
    steps: np.ndarray,
    targets: np.ndarray | None,
    earlier: Posterior | None = None,
) -> np.ndarray:
    """(origins, horizons) the chance of a change, or of a target's start, within so many steps of each origin.

    `steps` is one row for all origins, or a row for each.
    """
    found, order = np.zeros((len(origins.rows), steps.shape[-1])), np.argsort(origins.rows, stable=True)
    if not found.size or (posterior.params.regimes == 1 and targets is None):
        return found
    steps, horizon = np.floor(steps + 1e-7) if posterior.whole_steps else steps, max(int(np.ceil(steps.max())), 1)
    simulated = targets is not None and not (posterior.reading and posterior.reading.predictor.arrival(targets))
    for places, prediction in posterior.predictions(origins.take(order), horizon, simulated, earlier):
        wait = prediction.change() if targets is None else prediction.start(targets, horizon)
        found[order[places]] = wait.at(steps if steps.ndim == 1 else steps[order[places]])
    return found.clip(0, 1)
