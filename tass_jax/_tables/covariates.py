"""Line covariates up with the rows of a series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.numeric_input import as_floats
from tass_jax._time.calendars import show_time
from tass_jax._time.timeline import as_times


def align_covariates(
    exog: Any, rows: int, times: pd.Index | None, names: tuple[str, ...] | None = None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """A (rows, k) table with NaN where a covariate is absent, and the names of its columns.

    Labelled covariates are matched to `times`, others by their order. `names` are the columns expected.
    """
    frame, named = _as_frame(exog, rows)
    found = tuple(str(column) for column in frame.columns)
    if not found or len(set(found)) < len(found):
        raise TassError(f"exog needs one or more columns with different names, but has {list(found)}.")
    if names is not None:
        if not (set(names) <= set(found) if named else len(names) == len(found)):
            raise TassError(
                f"The model's covariates are {list(names)}, but exog has {list(found)}. Pass the same ones."
            )
        if named:
            frame = frame.iloc[:, [found.index(name) for name in names]]
        found = names
    table = np.column_stack([as_floats(frame.iloc[:, i], f"The covariate {name!r}") for i, name in enumerate(found)])
    own_times = None if times is None else as_times(frame.index)
    if times is not None and own_times is not None and _matched_by_label(frame.index, times, rows):
        return _by_label(table, own_times, times), found
    if len(table) != rows:
        raise TassError(
            f"exog has {len(table):,} rows, but the series has {rows:,}. "
            "Give one row for each value, or give both the same kind of index."
        )
    return table, found


def is_unlabelled(index: pd.Index) -> bool:
    """Whether the index is the 0, 1, 2, ... that pandas gives to data without one."""
    return index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))


def _matched_by_label(index: pd.Index, times: pd.Index, rows: int) -> bool:
    if is_unlabelled(index):
        return len(index) != rows and times.dtype.kind == "i" and times.max() < len(index)
    if is_unlabelled(times):
        return index.dtype.kind == "i" and (len(index) != rows or set(index) == set(times))
    return True


def _as_frame(exog: Any, rows: int) -> tuple[pd.DataFrame, bool]:
    """The covariates as a frame, and whether the caller named its columns."""
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name), exog.name is not None
    if isinstance(exog, pd.DataFrame) and not is_unlabelled(exog.columns):
        return exog, True
    try:
        if isinstance(exog, Mapping):
            return pd.DataFrame(exog, index=[0] if all(map(np.isscalar, exog.values())) else None), True
        if not isinstance(exog, pd.DataFrame):
            array = exog if np.ma.isMaskedArray(exog) else np.asarray(exog)
            exog = pd.DataFrame(array.reshape(1, -1) if rows == 1 and array.ndim < 2 else array)
    except TypeError, ValueError:
        raise TassError("exog must be a table with one row a value and one column a covariate.") from None
    return exog.set_axis([f"x{i + 1}" for i in range(exog.shape[1])], axis=1), False


def _by_label(table: np.ndarray, own_times: pd.Index, times: pd.Index) -> np.ndarray:
    if own_times.has_duplicates:
        doubled = own_times[own_times.duplicated()][0]
        raise TassError(f"exog has the time {show_time(doubled)} more than once. Give it one row for each time.")
    source = own_times.get_indexer(times)
    if len(times) and (source < 0).all():
        raise TassError(
            f"exog shares no time with the series, which starts at {show_time(times[0])}. "
            "Give both the same index, or pass exog.to_numpy() to match them row by row."
        )
    return np.where((source >= 0)[:, None], table[source], np.nan)
