"""Units of time, as the names of columns and the lengths that people type give them."""

import datetime
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, WEEK, YEAR

# Each unit's ticks, and its spellings.
UNITS = {
    "milliseconds": (1000, "ms|msecs?|milli(second)?s?"),
    "seconds": (SECOND, "s|secs?|seconds?|sek(unden)?|secondes|segundos"),
    "minutes": (MINUTE, "m|mins?|minutes?|minuten|minutos"),
    "hours": (HOUR, "h|hrs?|hours?|std|stunden|heures?|horas"),
    "days": (DAY, "d|days?|nights|tage|jours?|d[ií]as"),
    "weeks": (WEEK, "w|wks?|weeks?|wochen|semaines|semanas"),
    "months": (YEAR / 12, "mos?|months?|monate|mois|meses"),
    "years": (YEAR, "y|yrs?|years?|jahre"),
}
_MONTHS = {"M": 1, "MS": 1, "ME": 1, "month": 1, "Q": 3, "QS": 3, "QE": 3, "quarter": 3}
_MONTHS |= {"Y": 12, "YS": 12, "YE": 12, "year": 12}
_AS_PANDAS_SPELLS_IT = {"week": "W", "w": "W", "d": "D", "H": "h", "T": "min", "S": "s"}


def words(heading: Any) -> str:
    """`startDate`, `START_DATE` and `Start (date)` are all "start date"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading)))).lower()


def unit_in(heading: Any) -> str | None:
    """The unit of time that a heading names, as a key of `UNITS`."""
    found = (unit for word in words(heading).split() for unit, (_, short) in UNITS.items() if re.fullmatch(short, word))
    return next(found, None)


def months_and_ticks(length: Any, what: str = "The step", least: int = 1) -> tuple[int, int]:
    """A length of time as (months, 0) or (0, ticks), since months have no one length. `least` is in ticks."""
    text, ticks = length.freqstr if isinstance(length, pd.offsets.BaseOffset) else length, -1
    try:
        if isinstance(text, str) and (parts := re.fullmatch(r"\s*([\d.]*)\s*([A-Za-z]+)(?:-\w+)?\s*", text)):
            count, unit = parts[1] or "1", parts[2].removesuffix("s") if len(parts[2]) > 3 else parts[2]
            if unit in _MONTHS and int(count) > 0:
                return int(count) * _MONTHS[unit], 0
            ticks = pd.Timedelta(count + _AS_PANDAS_SPELLS_IT.get(unit, unit)) // pd.Timedelta(1, "us")
        elif isinstance(text, datetime.timedelta | np.timedelta64):
            ticks = pd.Timedelta(text) // pd.Timedelta(1, "us")
    except ValueError, OverflowError:
        pass
    if not isinstance(ticks, numbers.Integral) or ticks < least:
        raise TassError(f"{what} {length!r} is not a length of time. Give one such as 15min, 1h, 1D, 1W or 1M.")
    return 0, int(ticks)
