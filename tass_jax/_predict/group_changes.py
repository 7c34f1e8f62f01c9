"""The coming changes from one group of regimes to the next."""

from collections.abc import Sequence

import numpy as np

from tass_jax._model.clocks.base import Conditions, regime_of
from tass_jax._model.routes import changes_until
from tass_jax._predict.from_clock import of_clock
from tass_jax._predict.groups import Groups
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.prediction import Prediction, Wait

_NEGLIGIBLE = 1e-9  # a chance of a present regime


def _counts(posterior: Posterior, groups: Groups, ks: Sequence[int]) -> np.ndarray:
    """(ks, present regimes) how many changes of regime lead to the k-th change of group."""
    first_lap = np.sort([changes_until(posterior.params, opener) for opener in groups.openers], axis=0)
    laps, turn = np.divmod(np.asarray(ks) - 1, len(groups.names))
    return first_lap[turn] + posterior.params.regimes * laps[:, None]


def _laws(one: Posterior, now: Prediction, counts: np.ndarray) -> list[np.ndarray]:
    """P(T = t) from t = 0 for each row of `counts`, for one record."""
    beliefs = one.beliefs()
    if one.params.clock == "wrapped":
        return one.training.tracker.clock.waits(beliefs, lambda steps: Conditions(0.0 * steps), counts)
    # A renewing clock's waits are linear in the weights of its readings, so the present regimes' parts add up.
    parts = []
    for j in np.flatnonzero(now.present[0] > _NEGLIGIBLE):
        within = [b._replace(weights=b.weights * (regime_of(b.p, b.readings) == j)) for b in beliefs]
        parts.append(of_clock(one, 0, now.position, within).coming(counts[:, j].tolist()))
    laws = []
    for waits in zip(*parts, strict=True):
        steps = np.concatenate([wait.first + np.arange(wait.law.shape[1]) for wait in waits])
        laws.append(np.bincount(steps, np.concatenate([wait.law[0] for wait in waits])))
    return laws


def next_change(prediction: Prediction, groups: Groups | None, horizon: int) -> np.ndarray:
    """(origins, waits from 1) the law of the next change of group, or of regime where there are no groups."""
    if groups is None:
        return prediction.change(horizon).sum(1)
    return prediction.start(np.isin(prediction.regimes, groups.openers), horizon).law


def group_changes(posterior: Posterior, now: Prediction, groups: Groups, ks: Sequence[int]) -> list[Wait]:
    """The wait until the k-th next change of group, for each of the rising `ks`, from the last row of a record.

    A change leads to the regime with which its group begins.
    """
    counts, regimes = _counts(posterior, groups, ks), np.eye(posterior.params.regimes)
    laws = _laws(posterior.records[now.record[0]], now, counts)
    leads_to = (np.arange(len(regimes)) + counts) % len(regimes)
    return [Wait(1, law[None, 1:], now.present @ regimes[to]) for law, to in zip(laws, leads_to, strict=True)]
