"""The simple rules that a prediction has to beat, as `tass.backtest` uses them.

A rule for changes takes the regimes so far: a label for each step, empty where unknown. It gives the law of the wait
after the last step, P(T = t) from t = 0, which `tass.crps` scores. A rule for values gives the next `steps` means.
"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._evaluate import value_rules, wait_rules
from tass_jax._model.spells import Spells, find_spells
from tass_jax._model.validation import check_count

__all__ = ["calendar", "harmonic_regression", "markov", "mean", "mean_duration", "renewal", "seasonal_naive"]


def renewal(labels: Any) -> np.ndarray:
    """A log-t law of the present regime's past durations, given the time already spent in it."""
    spells = _spells(labels)
    return wait_rules.RenewalRule(spells).law(spells.regime[-1], spells.length[-1] - 1)


def calendar(labels: Any, period: float) -> np.ndarray:
    """The waits seen in the present regime at about this point of a period of so many steps."""
    spells = _spells(labels)
    phase = np.arange(len(spells.of_row)) / _period(period) % 1
    return wait_rules.CalendarRule(spells, phase, period).law(spells.regime[-1], phase[-1])


def mean_duration(labels: Any) -> np.ndarray:
    """The present regime's past durations, each less the time already spent in it."""
    return wait_rules.mean_duration_rule(_spells(labels))[1]


def markov(labels: Any) -> np.ndarray:
    """A memoryless switch, at the rate at which the present regime has been left."""
    return wait_rules.markov_switch(_spells(labels))


def mean(values: Any, steps: int) -> np.ndarray:
    """The mean of the past."""
    return value_rules.mean_forecast(_values(values), check_count("steps", steps), ())[:, 0]


def seasonal_naive(values: Any, period: float, steps: int) -> np.ndarray:
    """The latest observed value a whole number of periods earlier."""
    return value_rules.seasonal_naive(_values(values), _period(period), check_count("steps", steps), ())[:, 0]


def harmonic_regression(values: Any, period: float, steps: int) -> np.ndarray:
    """Least squares on the period's first four harmonics."""
    return value_rules.harmonic_regression(_values(values), _period(period), check_count("steps", steps), ())[:, 0]


def _spells(labels: Any) -> Spells:
    if np.ndim(labels) != 1:
        raise TassError("labels must be a list or a Series, with one label for each step.")
    path = pd.factorize(pd.Series(labels, dtype=object).replace("", None))[0]
    if not len(path) or not (spells := find_spells(path)).began[-1]:
        raise TassError("The last step must be labelled, as must the change that began its spell. Give more labels.")
    return spells


def _values(values: Any) -> np.ndarray:
    try:
        x = np.asarray(values, float)
    except TypeError, ValueError:
        x = np.empty(0)
    if x.ndim != 1 or np.isinf(x).any() or np.isfinite(x).sum() < 2:
        raise TassError("values must be one series of finite numbers, two or more, with NaN where one is missing.")
    return x


def _period(period: Any) -> float:
    if not (isinstance(period, Real) and 2 <= float(period) < np.inf):
        raise TassError(f"period must be a number of steps, 2 or more, not {period!r}.")
    return float(period)
