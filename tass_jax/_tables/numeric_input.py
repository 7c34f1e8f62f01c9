"""Turn what a caller passes into float64 numbers, or say what is wrong with it."""

import decimal
import numbers
import os
from collections.abc import Iterator, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time.calendars import show_time
from tass_jax._time.spacing import MAX_STEPS


def as_floats(data: Any, what: str = "The series") -> np.ndarray:
    """A new one-dimensional float64 array, with NaN for what is missing and no infinities."""
    labels = data.index if isinstance(data, pd.Series) else None
    array = _as_array(data, what)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > 1:
        raise TassError(
            f"{what} must be one-dimensional, but has shape {array.shape}. "
            "Pass one column, a DataFrame for several channels on one clock, or use fit_batch for many series."
        )
    array = array.reshape(-1)
    if array.size > MAX_STEPS:
        raise _oversize(what)
    if array.dtype.kind == "c":
        raise TassError(f"{what} holds complex numbers. Pass their real part or their magnitude.")
    if array.dtype.kind in "mM":
        raise TassError(f"{what} holds times, not numbers. Put the times in the index of a pandas Series.")
    values = array.astype(np.float64) if array.dtype.kind in "fiub" else _from_objects(array, labels, what)
    infinite = np.isinf(values)
    if infinite.any():
        raise TassError(
            f"{what} has an infinite value {_where(int(infinite.argmax()), labels)}. "
            "Correct it, or mark it as missing with NaN."
        )
    return values


def _as_array(data: Any, what: str) -> np.ndarray:
    if type(data) is np.ndarray:
        return data
    if isinstance(data, str | bytes | os.PathLike):
        raise TassError(
            f"{what} is text ({str(data)[:60]!r}), not numbers. Read a file with pandas.read_csv first, "
            "or use the command: tass predict FILE."
        )
    if data is None or isinstance(data, Mapping | Set):
        raise TassError(f"{what} must be a list, an array or a pandas Series, not {type(data).__name__}.")
    if isinstance(data, Iterator):
        data = list(islice(data, MAX_STEPS + 1))
    if isinstance(data, list | tuple | range) and len(data) > MAX_STEPS:
        raise _oversize(what)
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan if data.dtype.kind in "fiubc" else None, data.data)  # type: ignore[arg-type]
    if isinstance(data, pd.Series) and data.dtype.kind in "fiub" and not isinstance(data.dtype, np.dtype):
        return data.to_numpy(np.float64, na_value=np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise TassError(
            f"{what} must be one-dimensional, but holds lists of unequal lengths. "
            "Pass one series, or use fit_batch for many."
        ) from None
    # NumPy turns every number into text when one item is text, which would hide that item.
    return np.asarray(data, object) if array.dtype.kind in "US" else array


def _from_objects(array: np.ndarray, labels: pd.Index | None, what: str) -> np.ndarray:
    if array.dtype.kind == "V" and array.dtype.names is None and np.can_cast(array.dtype, np.float64):
        return array.astype(np.float64)  # JAX's bfloat16 and its like
    values = np.full(len(array), np.nan)
    items = array.tolist()
    texts = [row for row, item in enumerate(items) if isinstance(item, str | bytes)]
    if texts:
        unreadable = pd.isna(pd.to_numeric(array[texts].astype(str).astype(object), errors="coerce"))
        row = texts[int(unreadable.argmax())]
        advice = _advice_on_text(str(items[row]), unreadable)
        raise TassError(f"{what} holds text, not numbers: {items[row][:60]!r} {_where(row, labels)}. {advice}")
    for row, item in enumerate(items):
        if item is None or item is pd.NA or item is pd.NaT or item is np.ma.masked:
            continue
        if not isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
            kind = "a complex number" if isinstance(item, complex) else f"a {type(item).__name__}"
            raise TassError(f"{what} holds {kind} {_where(row, labels)}. Pass real numbers only.")
        try:
            values[row] = float(item)
        except OverflowError:
            values[row] = np.inf
    return values


def _advice_on_text(text: str, unreadable: np.ndarray) -> str:
    if text.lstrip()[:1] in tuple("<>≤≥"):
        return 'Set such cells to their limit, and give family="censored" with limits=(low, high).'
    if unreadable.any() and any(character.isdigit() for character in text):
        return "Remove its units or separators first, or use the command, which reads them: tass predict FILE."
    words = "If the words name regimes, pass them as labels=. If not, convert" if unreadable.all() else "Convert"
    return f'{words} it with pandas.to_numeric(series, errors="coerce"), which makes what is not a number missing.'


def _where(row: int, labels: pd.Index | None) -> str:
    if labels is None or isinstance(labels, pd.RangeIndex):
        return f"at position {row}"
    return f"at {show_time(labels[row])} (position {row})"


def _oversize(what: str) -> TassError:
    return TassError(
        f"{what} is longer than the limit of {MAX_STEPS:,} values. "
        "Resample it to a coarser step (--resample, series.resample), or pass a part of it."
    )
