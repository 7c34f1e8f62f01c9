"""The two real series."""

from pathlib import Path

import numpy as np
import pandas as pd

from experiments.paper import PJM_WEEKS
from tass_jax import TassError

_HOURS = 168


class MissingDataError(TassError):
    """The PJM file is not where the settings say."""


def pjm_weeks(path: Path | str) -> np.ndarray:
    """The paper's series: means of each 168 rows in time order, in thousands of megawatts."""
    if not Path(path).is_file():
        raise MissingDataError(
            f"There is no PJM file at {path}. Pass --data PATH; docs/results.md says where to get it."
        )
    try:
        table = pd.read_csv(path)
        iso = table["Datetime"].iloc[0][:4].isdigit()
        table["Datetime"] = pd.to_datetime(table["Datetime"], format="ISO8601" if iso else None, dayfirst=not iso)
        load = table.sort_values("Datetime", kind="stable")["DOM_MW"].to_numpy(float) / 1000
        return load[: PJM_WEEKS * _HOURS].reshape(PJM_WEEKS, _HOURS).mean(1)
    except (LookupError, TypeError, ValueError) as error:
        raise TassError(f"{path} is not the whole DOM_hourly.csv, with Datetime and DOM_MW: {error}") from None


def dated(weeks: np.ndarray) -> pd.Series:
    """The paper's series, with the day on which each week begins."""
    return pd.Series(weeks, pd.date_range("2005-05-01", periods=len(weeks), freq="7D"))


def sunspots() -> pd.Series:
    """The square root of the yearly sunspot numbers."""
    from statsmodels.datasets import sunspots

    return sunspots.load_pandas().data.astype({"YEAR": int}).set_index("YEAR")["SUNACTIVITY"] ** 0.5
