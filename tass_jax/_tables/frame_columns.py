"""Tell the times, ids and labels of a frame from its channels."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.headings import CASE, RECORD, says
from tass_jax._time.calendars import show_time
from tass_jax._time.date_text import looks_like_date
from tass_jax._time.timeline import as_times

_TIME_NAME = re.compile(r"(?i)t|time|timestamp|date|years?")
_ID_WORDS = "id|series|key|unit|site|station|sensor|store|subject|record|device|machine|item|name|ticker|symbol"
_ID_NAME = re.compile(rf"(?i:(?:.*[ _.-])?(?:{_ID_WORDS})(?:[ _.-]?(?:id|no|nr|number|code))?)|.*[a-z]I[dD]")


def as_pandas(data: Any) -> Any:
    """A Polars or Arrow table as a pandas frame. Anything else is unchanged."""
    if type(data).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return data
    data = data.collect() if hasattr(data, "collect") else data
    return data.to_pandas() if hasattr(data, "columns") else data


def with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its columns named by distinct strings."""
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        doubled = next(name for name in names if names.count(name) > 1)
        raise TassError(f"Several columns are named {doubled!r}. Give each its own name.")
    return frame if names == list(frame.columns) else frame.set_axis(names, axis=1)


def holds_times(column: pd.Series) -> bool:
    """Whether a column holds dates or periods, as such or as text."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if column.dtype.kind in "fiubcm":
        return False
    sample = column.iloc[:20].dropna().tolist()
    dates = (isinstance(cell, datetime.date) or (isinstance(cell, str) and looks_like_date(cell)) for cell in sample)
    return bool(sample) and all(dates)


def holds_text(column: pd.Series) -> bool:
    """Whether a column holds words, and no numbers written as text."""
    if column.dtype.kind in "fiubcmM":
        return False
    cells = column.dropna().iloc[:200].astype(object)
    return len(cells) > 0 and isinstance(cells.iloc[0], str) and pd.to_numeric(cells, errors="coerce").isna().all()


def is_row_numbers(index: pd.Index) -> bool:
    """Whether an index only numbers the rows of a frame, or of the frame that it was cut from."""
    return index.dtype.kind in "iu" and index.name is None


def named_like_id(name: Any) -> bool:
    """Whether a column's name says that it tells series apart."""
    return bool(_ID_NAME.fullmatch(str(name).strip()))


def names_records(name: Any) -> bool:
    """Whether a column's name says that it tells series, cases or subjects apart."""
    return named_like_id(name) or says(name, f"{RECORD}|{CASE}")


def takes_turns(column: Any) -> bool:
    """Whether each value fills one block of rows, or the values come round in a fixed order, as ids do."""
    codes, distinct = pd.factorize(column)
    in_blocks = np.count_nonzero(np.diff(codes)) + 1 == len(distinct)
    return bool(in_blocks or (codes == np.arange(len(codes)) % len(distinct)).all())


def take_ids(frame: pd.DataFrame, name: str) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The frame without the column or index level of that name, and its ids if it has any."""
    levels = [str(level) for level in frame.index.names]
    if name in frame.columns:
        ids, frame = frame[name], frame.drop(columns=name)
    elif name in levels:
        ids = frame.index.get_level_values(levels.index(name))
    else:
        return frame, None
    if name in levels:
        frame = frame.droplevel(levels.index(name)) if len(levels) > 1 else frame.reset_index(drop=True)
    if ids.isna().any():
        row = int(np.argmax(ids.isna()))
        raise TassError(f"The id in {name!r} is missing at position {row}. Fill it in, or drop such rows.")
    return frame, np.asarray(ids.astype(str) if ids.dtype.kind in "mM" else ids, object)


def with_time_index(frame: pd.DataFrame, keep: tuple[Any, ...] = (), ids: np.ndarray | None = None) -> pd.DataFrame:
    """The frame indexed by its one column of times, unless its index holds times already."""
    index = frame.index
    if frame.shape[1] < 2 or index.nlevels > 1 or not (is_row_numbers(index) or as_times(index) is None):
        return frame
    free = [name for name in frame.columns if name not in keep]
    found = [name for name in free if holds_times(frame[name])]
    found = found or [name for name in free if frame[name].dtype.kind == "m"]
    found = found or [name for name in free if _TIME_NAME.fullmatch(str(name)) and _counts_up(frame[name], ids)]
    return frame.set_index(found[0]) if len(found) == 1 else frame


def _counts_up(column: pd.Series, ids: np.ndarray | None) -> bool:
    if column.dtype.kind not in "iuf" or column.hasnans:
        return False
    steps = (column if ids is None else column.groupby(ids)).diff().dropna()
    repeats = ids is None and column.nunique() > 2 and (column.value_counts() > 1).all()  # as in a long table
    return bool((steps > 0).all() or (repeats and column.name.lower() != "t" and (steps > 0).mean() > 0.8))


def id_column_of(frame: pd.DataFrame, times: pd.Index) -> str | None:
    """The column that tells apart several series whose times repeat, if there is one."""
    if not times.has_duplicates:
        return None
    moments = pd.factorize(times)[0]
    repeats = len(moments) - moments.max() - 1
    for name in sorted(frame.columns, key=lambda name: (not named_like_id(name), frame[name].dtype.kind in "fiu")):
        codes, distinct = pd.factorize(frame[name])
        fractions = frame[name].dtype.kind == "f" and (np.asarray(distinct) % 1 != 0).any()
        if fractions or not 1 < len(distinct) <= len(frame) / 3 or (codes < 0).any():
            continue
        left = len(moments) - len(np.unique(moments * len(distinct) + codes))
        if left <= 0.02 * repeats and (repeats >= 0.1 * len(moments) or named_like_id(name)):
            return name
    return None


def refuse_long_table(frame: pd.DataFrame, times: pd.Index | None) -> None:
    """Refuse a frame that stacks several series."""
    if times is not None and (name := id_column_of(frame, times)) is not None:
        raise TassError(
            f"The time {show_time(times[times.duplicated()][0])} is doubled, because the table holds "
            f"{frame[name].nunique():,} series, told apart by {name!r}. Give id={name!r} to fit them with shared "
            f"parameters, or use fit_batch(frame, id={name!r}) to fit each apart."
        )
