"""The end of a log, among its own times."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._time import calendars
from tass_jax._time.spacing import coordinates
from tass_jax._time.timeline import moment_like


def point_of(until: Any, kind: pd.Index) -> float:
    """The coordinate of `until` among times of this kind; NaN if there is none."""
    moment = None if until is None else moment_like(until, kind)
    if isinstance(kind, pd.DatetimeIndex) and isinstance(moment, pd.DatetimeIndex):
        naive = moment.tz is None or kind.tz is None
        moment = calendars.from_ticks(calendars.wall_ticks(moment), kind.tz) if naive else moment
    elif isinstance(kind, pd.PeriodIndex) and isinstance(moment, pd.DatetimeIndex):
        moment = moment.tz_localize(None).to_period(kind.freq)
    elif moment is None or (moment.dtype.kind in "if") != (kind.dtype.kind in "if"):
        return np.nan
    return float(coordinates(moment)[0])
