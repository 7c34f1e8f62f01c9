"""Between a season on the calendar and the parameters, which know only positions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._fit.settings import Fit
from tass_jax._model.params import Params
from tass_jax._model.seasons import phases
from tass_jax._time.seasons import PERIODS

_SAME_PHASE = 0.005  # two days of a year: more than leap years shift it, and under the finest step of its speed
_SAME_DAY = 2e-4  # of a year: more than the hour of summer time


def with_leap_days(fit: Fit, history: History) -> Fit:
    """The fit, with the year of its first row if that lets its parameters alone give every row's phase."""
    estimate, steps = fit.estimate, np.arange(history.rows.lengths[0]) * 1.0
    if estimate.season != "year" or history.timing != "steps":
        return fit
    first = history.times(0, 0)[0]
    params = estimate.params.replace(year=first.year if isinstance(first, pd.Timestamp | pd.Period) else None)
    if _apart(phases(params, steps), history.phase("year", 0, steps)).max() > _SAME_DAY:
        return fit
    return replace(fit, estimates=tuple(replace(e, params=params) if e is estimate else e for e in fit.estimates))


def _apart(one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    return np.abs((one - other + 0.5) % 1 - 0.5)


def given_season(params: Params, history: History) -> str | None:
    """The day, week or year that these parameters follow on dated rows, or None if their season counts steps.

    A fit's `phase` is the calendar's at its first row. On rows that begin elsewhere, it is unclear whether the season
    should keep to the calendar or to the first row, so that is refused.
    """
    if params.period is None or params.phase is None:
        return None
    name = next((name for name in PERIODS if history.timeline.steps_in(name) == params.period), None)
    if name is None:
        return None
    phase = float(history.phase(name, 0, 0.0)[0])
    if _apart(params.phase, phase) > _SAME_PHASE:
        raise TassError(
            f"These parameters begin {params.phase:.0%} of the way through a {name}, but the rows begin {phase:.0%} of "
            f"the way. If they come from a fit, pass its model, or params.replace(phase={phase:.4f}), to keep the "
            "season on the calendar. To begin it at the first row as they say, pass the rows without their dates."
        )
    return name
