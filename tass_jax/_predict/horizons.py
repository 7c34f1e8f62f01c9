"""The horizons that a user asks about, as steps."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._errors import TassError


def as_list(within: Any) -> list[Any]:
    horizons = list(within) if pd.api.types.is_list_like(within) else [within]
    if not horizons:
        raise TassError('within needs a horizon, such as ["7D", "30D"].')
    return horizons


def horizon_steps(history: History, record: np.ndarray, time: np.ndarray, within: list[Any]) -> np.ndarray:
    """(moments, horizons) the steps that each horizon spans from these moments.

    A horizon is a duration, or a number in the units of an axis of numbers. On dates, a number counts steps.
    """
    found = np.empty((len(record), len(within)))
    for k, horizon in enumerate(within):
        counts_steps = isinstance(horizon, Real) and not pd.api.types.is_numeric_dtype(history.timeline.times(0))
        if isinstance(horizon, bool):
            raise TassError(f"A horizon is a duration or a number, not {horizon!r}.")
        found[:, k] = horizon if counts_steps else history.steps_after(record, time, horizon) if len(record) else 0
        if not (np.isfinite(found[:, k]) & (found[:, k] >= 0)).all():
            raise TassError(f"A horizon must be a length of time from 0, not {horizon!r}.")
    return found


def horizon_index(within: list[Any]) -> pd.Index:
    return pd.Index(within, name="within")


def horizon_name(horizon: Any) -> str:
    """A horizon as a part of a column's name, such as "7D"."""
    if isinstance(horizon, str | Real):
        return horizon.replace(" ", "") if isinstance(horizon, str) else f"{horizon:g}"
    seconds = pd.Timedelta(horizon).total_seconds()
    size, unit = next(
        (size, unit)
        for size, unit in ((86_400, "D"), (3600, "h"), (60, "min"), (1, "s"))
        if size == 1 or not seconds % size
    )
    return f"{seconds / size:.10g}{unit}"
