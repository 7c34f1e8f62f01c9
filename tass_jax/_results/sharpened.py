"""A record's sharpened laws of the next change."""

from collections.abc import Callable

import numpy as np

from tass_jax._data.history import Record
from tass_jax._fitting.correcting import reading
from tass_jax._fitting.sharpening import Reading
from tass_jax._results.training import Training


def _window(training: Training, record: Record, begin: int, end: int) -> Reading:
    correction = training.fit.estimate.correction
    assert correction is not None
    positions = np.arange(begin, end)
    phases = np.reshape([record.timeline.phase(name, positions) for name in correction.seasons], (-1, end - begin)).T
    data = training.data(record, begin, end)
    return reading(
        training.variants, data, phases, lambda rows, steps: training.phase(record, begin + rows[:, None] + steps)
    )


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
    for rows in np.split(positions, np.flatnonzero(np.diff(positions // sharpener.memory)) + 1):
        begin = max(rows[0] // sharpener.memory - 1, 0) * sharpener.memory
        parts.append(sharpener.correction(_window(training, record, begin, rows[-1] + 1), rows - begin, horizon))
    laws, left = map(np.concatenate, zip(*parts, strict=True))
    return laws + left[:, None, None] * plain() if left.any() else laws
