"""Split what a caller passed to `fit_batch` into named series."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import frame_columns
from tass_jax._tables.ids import numbered
from tass_jax._time.timeline import as_times


def named_series(many: Any, id: Any = None, labels: Any = None) -> list[tuple[Hashable, Any]]:
    """Each series with its name, ready for `as_history`. A column that `labels` names stays with every series."""
    many = frame_columns.as_pandas(many)
    if isinstance(many, pd.Series) and many.index.nlevels > 1:
        many = many.to_frame()
    labels = labels if isinstance(labels, str) else None
    if id is not None:
        named = _long(many, str(id), labels)
    elif isinstance(many, pd.DataFrame):
        named = _wide(many, labels)
    elif isinstance(many, Mapping):
        named = list(many.items())
    else:
        many = np.asarray(many) if hasattr(many, "__array__") and not isinstance(many, np.ndarray) else many
        rows = list(many) if np.iterable(many) and not isinstance(many, str) else [many]
        if rows and not any(np.iterable(row) and not isinstance(row, str) for row in rows):
            raise TassError(
                "fit_batch needs many series: a row each, a list, a dict or a column each. For one, use fit."
            )
        named = list(enumerate(rows))
    if not named:
        raise TassError("The batch is empty: there is no series to fit.")
    return named


def _long(many: Any, id_column: str, labels: str | None) -> list[tuple[Hashable, Any]]:
    if not isinstance(many, pd.DataFrame):
        raise TassError("id= names a column of a long table, and this is no table. Leave it out.")
    frame, ids = frame_columns.take_ids(frame_columns.with_text_names(many), id_column)
    if ids is None:
        raise TassError(f"There is no column or index level {id_column!r}. The columns are {list(many.columns[:12])}.")
    frame = frame_columns.with_time_index(frame, (labels,), ids)
    untimed, (record, names, _) = frame_columns.is_row_numbers(frame.index), numbered(ids)
    parts = (part for _, part in frame.groupby(record))
    return [(name, part.reset_index(drop=True) if untimed else part) for name, part in zip(names, parts, strict=True)]


def _wide(frame: pd.DataFrame, labels: str | None) -> list[tuple[Hashable, Any]]:
    if frame.index.nlevels > 1:
        raise TassError(
            f"The index has the levels {list(frame.index.names)}. Name the one that tells the series apart with id=."
        )
    if frame.columns.is_unique and frame.columns.nlevels == 1:
        frame = frame_columns.with_time_index(frame, (labels,))
        if (name := _id_column(frame.drop(columns=[labels], errors="ignore"))) is not None:
            raise TassError(
                f"The table is long: it stacks {frame[name].nunique():,} series, told apart by {name!r}. "
                f"Give id={name!r}, or drop that column if it is no id."
            )
    if labels is None or labels not in frame.columns:
        return list(frame.items())
    return [(name, frame[[name, labels]]) for name in frame.columns if name != labels]


def _id_column(frame: pd.DataFrame) -> Any:
    try:
        times = None if frame_columns.is_row_numbers(frame.index) else as_times(frame.index)
    except TassError:
        return None  # each series will fail with this reason
    if frame.shape[1] < 2:
        return None
    if times is not None and (name := frame_columns.id_column_of(frame, times)) is not None:
        return name
    for name, column in frame.items():
        whole = frame_columns.named_like_id(name) and column.dtype.kind in "iu" and frame_columns.takes_turns(column)
        words = frame_columns.holds_text(column) and (times is None or frame_columns.named_like_id(name))
        if (whole or words) and 1 < column.nunique() <= len(frame) / 3:
            return name
    return None
