"""What a caller passed, taken apart into arrays with a row each, before any is put on a timeline."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import frame_columns
from tass_jax._tables.covariates import align_covariates, is_unlabelled
from tass_jax._tables.numeric_input import as_floats
from tass_jax._tables.rows import Rows
from tass_jax._time.timeline import as_times


def with_exog(rows: Rows, exog: Any, names: tuple[str, ...] | None = None) -> Rows:
    """The rows with their covariates."""
    exog, times = frame_columns.as_pandas(exog), rows.times
    if isinstance(exog, pd.Series | pd.DataFrame) and rows.ids is not None and rows.index is not None:
        by_row = exog.index.nlevels > 1 or times is None
        if by_row and exog.index.is_unique and rows.index.isin(exog.index).all():
            exog = exog.reindex(rows.index)
        if exog.index.equals(rows.index):
            exog, times = exog.reset_index(drop=True), None
    table, names = align_covariates(exog, len(rows), times, names)
    return replace(rows, exog=table, exog_names=names)


def rows_of(
    data: Any,
    what: str,
    label_column: str | None = None,
    id_column: str | None = None,
    channels: tuple[str | None, ...] | None = None,
    aside: tuple[str, ...] = (),
    words: bool = False,
    time: str | None = None,
    untimed: bool = False,
) -> Rows:
    """Take data apart. The label and id columns and those to set aside may be absent; `channels`, if given, may not."""
    if channels is not None:
        data = _as_table(data, channels)
    if isinstance(data, pd.Series) and id_column in [str(level) for level in data.index.names]:
        unnamed = rows_of(data.to_frame("values"), what, None, id_column)
        return replace(unnamed, channels=(None if data.name is None else str(data.name),))
    if isinstance(data, pd.DataFrame):
        frame = frame_columns.with_text_names(data)
        return _frame_rows(frame, what, label_column, id_column, channels, aside, words, time, untimed)
    values = as_floats(data, what)[:, None]
    if not isinstance(data, pd.Series):
        return Rows(values, (None,))
    return Rows(values, (None if data.name is None else str(data.name),), as_times(data.index), index=data.index)


def _frame_rows(
    frame: pd.DataFrame,
    what: str,
    label_column: str | None,
    id_column: str | None,
    channels: tuple[str | None, ...] | None,
    aside: tuple[str, ...] = (),
    words: bool = False,
    time: str | None = None,
    untimed: bool = False,
) -> Rows:
    index, ids = frame.index, None
    if id_column is not None:
        frame, ids = frame_columns.take_ids(frame, id_column)
    if time in frame.columns:
        frame = frame.set_index(time)
    elif not untimed:
        frame = frame_columns.with_time_index(frame, (label_column, *aside, *(channels or ())), ids)
    times = None if ids is not None and frame_columns.is_row_numbers(frame.index) else as_times(frame.index)
    names = [name for name in frame.columns if name != label_column and name not in aside]
    labels = frame[label_column].to_numpy(object) if label_column in frame.columns else None
    if ids is None and names and frame.shape[1] > 1:
        frame_columns.refuse_long_table(frame[names], times)
    texts = [
        name
        for name in names
        if words and frame_columns.holds_text(frame[name]) and not frame_columns.holds_times(frame[name])
    ]
    categories = {name: frame[name].to_numpy(object) for name in texts if 1 < frame[name].nunique() <= len(frame) / 2}
    names = [name for name in names if name not in texts]
    if channels is not None:
        names = _chosen(names, channels, what) if len(frame) else []
    alone = len(names) == frame.shape[1] == 1
    values = np.empty((len(frame), len(names)))
    for i, name in enumerate(names):
        if not alone:
            _refuse_other_kinds(frame[name])
        values[:, i] = as_floats(frame[name], what if alone else f"The column {name!r}")
    return Rows(
        values,
        tuple(names),
        times,
        ids,
        labels,
        drivers={n: frame[n] for n in aside if n in frame},
        categories=categories,
        index=index,
    )


def _refuse_other_kinds(column: pd.Series) -> None:
    name = column.name
    if frame_columns.holds_times(column):
        raise TassError(
            f"The column {name!r} holds times, not numbers. Keep one column of times, as the index, and drop "
            "the others. A table of start and end times goes in labels=."
        )
    if frame_columns.holds_text(column):
        raise TassError(
            f"The column {name!r} holds text, such as {column.dropna().iloc[0][:40]!r}. If it names the regime give "
            f"labels={name!r}, if it tells records apart give id={name!r}, if it sets the pace give "
            f"drivers=[{name!r}], and otherwise drop it."
        )


def _chosen(names: list[str], channels: tuple[str | None, ...], what: str) -> list[str]:
    if len(channels) == len(names) == 1:
        return names
    absent = [name for name in channels if name not in names]
    if absent == [None]:
        raise TassError(f"{what} has the columns {names[:8]}, but the model has one channel. Pass that column alone.")
    if absent:
        raise TassError(
            f"{what} has no column {absent[0]!r}; the model's channels are {list(channels)}. "
            "Add it, filled with NaN if it was not measured."
        )
    return [str(name) for name in channels]


def _as_table(data: Any, channels: tuple[str | None, ...]) -> Any:
    """New data for known channels as a frame, if it came as one row, a mapping or an array."""
    if isinstance(data, pd.Series) and data.index.dtype.kind == "O" and set(channels) <= set(data.index) and channels:
        return pd.DataFrame([data.to_dict()], None if data.name is None else [data.name])
    if isinstance(data, Mapping) and data and set(channels) <= set(data):
        return pd.DataFrame([data] if all(np.ndim(cell) == 0 for cell in data.values()) else data)
    if len(channels) < 2 or isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    table = np.atleast_2d(np.asarray(data, object))
    if table.size and table.shape[1:] != (len(channels),):
        raise TassError(f"The model's channels are {list(channels)}. Pass a DataFrame with those columns.")
    return pd.DataFrame(table.reshape(-1, len(channels)), columns=list(channels))


def label_rows(labels: Any, id_column: str | None = None, aside: tuple[str, ...] = ()) -> Rows:
    """Labels that came apart from any values: a list, a Series, or a frame of times and states."""
    if isinstance(labels, pd.Series):
        labels = labels.to_frame("labels")
    if isinstance(labels, pd.DataFrame):
        frame = frame_columns.with_text_names(labels)
        bare = frame if id_column is None else frame_columns.take_ids(frame, id_column)[0]
        states = frame_columns.with_time_index(bare, aside).columns.drop(list(aside), errors="ignore")
        if len(states) != 1:
            raise TassError(
                f"labels is a table with the columns {list(frame.columns[:8])}. Pass one column of states with "
                "its times, or a table of start and end times. If a column tells records apart, name it with id=."
            )
        return _frame_rows(frame, "The labels", states[0], id_column, (), aside)
    if isinstance(labels, Mapping | set):
        raise TassError(f"labels must be a column's name, a Series, an array or a list, not {type(labels).__name__}.")
    if np.ma.isMaskedArray(labels):
        labels = labels.tolist()
    array = np.atleast_1d(np.asarray(list(labels) if isinstance(labels, Iterator) else labels, object))
    if array.size != len(array):
        raise TassError(f"labels must have one label a row, but has shape {array.shape}.")
    return Rows(np.empty((len(array), 0)), labels=array.reshape(-1))


def lined_up(rows: Rows, labels: Rows) -> np.ndarray | None:
    """The labels in the order of the rows, or None if they must be placed by their own times."""
    assert labels.labels is not None
    if rows.index is not None and labels.index is not None:
        same_times = labels.times is None or rows.times is None or labels.times.equals(rows.times)
        if labels.index.equals(rows.index) and (same_times or frame_columns.is_row_numbers(labels.times)):
            return labels.labels
        numbered = rows.times is None or not frame_columns.is_row_numbers(rows.times)
        by_index = (
            numbered and labels.ids is None and (labels.times is None or frame_columns.is_row_numbers(labels.times))
        )
        if by_index and labels.index.is_unique and rows.index.dtype == labels.index.dtype:
            source = labels.index.get_indexer(rows.index)
            if (source >= 0).any() and not (is_unlabelled(labels.index) and len(labels) == len(rows)):
                return np.append(labels.labels, np.array([None]))[source]
    plain_order = labels.times is None or is_unlabelled(labels.times)
    if len(labels) == len(rows) and (plain_order or rows.times is None):
        shuffled = rows.times is not None and labels.times is not None and set(rows.times) == set(labels.times)
        return None if shuffled else labels.labels
    if labels.times is None or (rows.ids is not None and labels.ids is None):
        raise TassError(
            f"The labels do not line up with the values: there are {len(labels):,} labels for {len(rows):,} rows. "
            "Give one for each row, with None where it is unknown, or a Series with the values' index."
        )
    return None
