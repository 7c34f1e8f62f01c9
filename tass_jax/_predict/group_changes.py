"""The coming changes from one group of regimes to the next."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from tass_jax._model.clocks.base import Conditions
from tass_jax._model.routes import changes_until
from tass_jax._predict.groups import Groups
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.prediction import Prediction
from tass_jax._predictor.future import Future
from tass_jax._predictor.wait_laws import Wait


def _counts(posterior: Posterior, groups: Groups, ks: Sequence[int]) -> np.ndarray:
    """(ks, present regimes) how many changes of regime lead to the k-th change of group."""
    first_lap = np.sort(np.array([changes_until(posterior.params, own[0]) for own in groups.members]), axis=0)
    laps, turn = np.divmod(np.asarray(ks) - 1, len(groups.names))
    return first_lap[turn] + posterior.params.regimes * laps[:, None]


def _on_paths(now: Future, counts: np.ndarray) -> list[Wait]:
    """For each row of `counts`, the wait for so many changes on each path."""
    wanted = counts[:, now.first_regimes()]
    waits, regimes = np.full(wanted.shape, np.inf), np.zeros(wanted.shape, int)
    for count, (wait, regime) in enumerate(islice(now.changes(), counts.max()), 1):
        waits, regimes = np.where(wanted == count, wait, waits), np.where(wanted == count, regime, regimes)
    return [Wait.of_samples(wait, regime, now.regimes) for wait, regime in zip(waits, regimes, strict=True)]


def _in_closed_form(one: Posterior, now: Prediction, counts: np.ndarray) -> list[Wait]:
    """The same on the paper's clock, from the last row of one record."""
    laws = one.training.tracker.clock.waits(one.beliefs(), lambda steps: Conditions(0.0 * steps), counts)
    regimes = np.eye(one.params.regimes)
    leads_to = (np.arange(len(regimes)) + counts) % len(regimes)
    return [Wait.of_steps(law[None, 1:], now.present @ regimes[to]) for law, to in zip(laws, leads_to, strict=True)]


def group_changes(posterior: Posterior, now: Prediction, groups: Groups, ks: Sequence[int]) -> list[Wait]:
    """The wait until the k-th next change of group, for each of `ks`. It leads to the group's first regime."""
    counts = _counts(posterior, groups, ks)
    if not isinstance(now, Future):
        return _in_closed_form(posterior.records[now.record[0]], now, counts)
    return [now.start(groups.opens) if k == 1 else wait for k, wait in zip(ks, _on_paths(now, counts), strict=True)]
