"""A record's sharpened laws of the next change."""

from collections.abc import Callable

import numpy as np

from tass_jax._data.history import Record
from tass_jax._fit.held_out import joint_laws
from tass_jax._fit.settings import Correction
from tass_jax._fit.sharpen_clock import history_of
from tass_jax._fit.sharpening import Reading
from tass_jax._predict.training import Training

_MOST_CELLS = 400_000  # rows × horizon corrected at once


def _reading(training: Training, correction: Correction, record: Record, begin: int, positions: np.ndarray) -> Reading:
    data, horizon = training.data(record, begin, positions[-1] + 1), correction.sharpener.setting.horizon
    phases = [record.timeline.phase(name, data.time.astype(int)) for name in correction.seasons]

    def phase_at(rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return training.phase(record, begin + rows[:, None] + steps)

    laws = [joint_laws(tracker, data, positions - begin, horizon, phase_at) for tracker in training.variants]
    return Reading(history_of(training.tracker, data, phases), np.array(laws))


def sharpened_laws(
    training: Training, record: Record, positions: np.ndarray, horizon: int, plain: Callable[[], np.ndarray]
) -> np.ndarray:
    """(positions, m, horizon) the chance of each present regime with each wait from 1. `plain()` is the clock's own.

    The correction's filters start one or two of its memories back, at fixed places. So they keep no state, cost the
    same however long the record, and give the same law in a replay as after an update.
    """
    correction = training.fit.estimate.correction
    assert correction is not None
    sharpener, parts = correction.sharpener, []
    memory, chunk = sharpener.memory, np.arange(len(positions)) // max(_MOST_CELLS // sharpener.setting.horizon, 16)
    for some in np.split(positions, np.flatnonzero(np.diff(positions // memory + chunk)) + 1):
        begin = max(some[0] // memory - 1, 0) * memory
        parts.append(sharpener.correction(_reading(training, correction, record, begin, some), some - begin, horizon))
    laws, left = map(np.concatenate, zip(*parts, strict=True))
    return laws + left[:, None, None] * plain() if left.any() else laws
