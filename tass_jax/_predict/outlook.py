"""The laws of the coming waits: from the end of a record, or from every row of a later stretch."""

from dataclasses import replace
from functools import partial

import numpy as np

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._fit.tracking import FilterState, first_waits
from tass_jax._model.clocks.base import regime_of
from tass_jax._predict.corrected_waits import sharpened_laws
from tass_jax._predict.posterior import Posterior


def corrected_first_change(posterior: Posterior) -> np.ndarray | None:
    """(m, waits from 1) the law of the present regime and the next change, where it is not the clock's own."""
    if not posterior.estimate.is_sharpened:
        return None
    if "first_change" not in vars(posterior):
        posterior.knowing(first_change=_sharpened_first_change(posterior))
    return vars(posterior)["first_change"]


def _sharpened_first_change(posterior: Posterior) -> np.ndarray:
    assert posterior.estimate.correction is not None
    last, horizon = np.array([len(posterior.record) - 1]), 12 * posterior.estimate.correction.sharpener.setting.horizon

    def plain() -> np.ndarray:
        return posterior.training.tracker.clock.first_waits(
            posterior.beliefs(), partial(posterior.phase_at, last), horizon
        )

    law = sharpened_laws(posterior.training, posterior.record, last, horizon, plain)[0]
    return law[:, : max((law.sum(0)[::-1].cumsum() > 1e-10).sum(), 2)] / law.sum()


def present_probabilities(posterior: Posterior) -> np.ndarray:
    """The chance of each regime at the last position."""
    m = posterior.params.regimes
    if m == 1:
        return np.ones(1)
    if (first := corrected_first_change(posterior)) is not None:
        return first.sum(1) / first.sum()
    chances = [np.bincount(regime_of(b.p, b.readings), b.weights.sum((0, 1)), m) for b in posterior.beliefs()]
    return np.clip(np.mean(chances, axis=0), 0, 1)


def _waits(posterior: Posterior, crossings: np.ndarray) -> list[np.ndarray]:
    if posterior.params.regimes == 1:
        raise TassError("The model has one regime, so there is no change-point to predict.")
    ahead = partial(posterior.phase_at, np.array([len(posterior.record) - 1]))
    return posterior.training.tracker.clock.waits(
        posterior.beliefs(), ahead, crossings, corrected_first_change(posterior)
    )


def kth_waits(posterior: Posterior, ks: np.ndarray) -> list[np.ndarray]:
    """For each k, P(T = t) from t = 0, where T is the wait until the k-th next change-point."""
    return _waits(posterior, np.repeat(ks[:, None], posterior.params.regimes, axis=1))


def wait_for_regime(posterior: Posterior, regime: int) -> np.ndarray:
    """The law of the wait until a regime next begins. From inside it, that is a lap away."""
    m = posterior.params.regimes
    return _waits(posterior, (regime - np.arange(m)[None] - 1) % m + 1)[0]


def next_change_laws(
    posterior: Posterior, positions: np.ndarray, horizon: int, states: list[FilterState] | None = None
) -> np.ndarray:
    """(positions, horizon) the chance of each wait from 1, from rising positions of a record, without later rows.

    `states` are those of the trackers at some position before the first of these.
    """
    data = posterior.data_from(states[0].seen if states else 0)
    first = int(data.time[0])

    def phase_at(rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return posterior.phase_at(rows + first, steps)

    def plain() -> np.ndarray:
        return first_waits(posterior.trackers, data, positions - first, horizon, phase_at, states)

    if not posterior.estimate.is_sharpened or not len(positions):
        return plain().sum(1)
    return sharpened_laws(posterior.training, posterior.record, positions, horizon, plain).sum(1)


def replayed(
    posterior: Posterior, history: History, record: np.ndarray, position: np.ndarray, horizon: int
) -> np.ndarray:
    """(rows, horizon) the chance of a change within 1, 2, ... steps of each row that `history` adds."""
    if posterior.view.filter != "grid":
        raise TassError("replay needs the grid filter. Use model.using('grid').")
    chances, longer = np.zeros((len(record), horizon)), replace(posterior, history=history).records
    for index in np.unique(record) if posterior.params.regimes > 1 else ():
        rows = np.flatnonzero(record == index)
        rows = rows[np.argsort(position[rows])]
        states = posterior.records[index].states if index < len(posterior.records) else None
        chances[rows] = next_change_laws(longer[index], position[rows], horizon, states)
    return np.minimum(np.cumsum(chances, axis=1), 1)
