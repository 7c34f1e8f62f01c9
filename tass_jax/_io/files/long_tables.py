"""Notice a table that stacks several series, and split it by their ids."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._errors import TassError
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import FileTable, fold
from tass_jax._io.files.layouts.parts import NAMES
from tass_jax._tables import frame_columns
from tass_jax._time.spacing import coordinates

_PART_OF_A_TIME = re.compile("|".join([*NAMES.values(), "period|time|interval|slot"]))


def named_ids(table: FileTable, given: str | None) -> list[int]:
    """The columns that --id-column names. Several, with commas between, make one id."""
    if given is None or (fold(given) == "none" and not table.matches(given)):
        return []
    return [table.find(name.strip(), "--id-column") for name in ([given] if table.matches(given) else given.split(","))]


def id_texts(table: FileTable, columns: list[int]) -> np.ndarray:
    """Each row's id."""
    texts = [table.columns[column].cast(pa.string()).fill_null("") for column in columns]
    return (texts[0] if len(texts) == 1 else pc.binary_join_element_wise(*texts, "/")).to_numpy(zero_copy_only=False)


def find_ids(table: FileTable, kinds: list[Kind], taken: set[int], times: pd.Index | None) -> list[int]:
    """The column, or the two, that tell several series apart; none if the table holds one."""
    free = [c for c, kind in enumerate(kinds) if c not in taken and kind in ("text", "number", "measure")]
    free = [c for c in free if not _PART_OF_A_TIME.fullmatch(fold(table.names[c]))]
    if times is None or times.is_unique:
        free = [c for c in free if frame_columns.named_like_id(table.names[c])]
    free = [c for c in free if 1 < pc.count_distinct(table.columns[c]).as_py() <= len(table.lines) / 3]
    numeric = [c for c in free if kinds[c] != "text"]
    free = [c for c in free if c not in numeric or not pc.any(_has_fraction(table, c)).as_py()]
    choices = [[c] for c in free] + [list(pair) for pair in combinations(free[:5], 2)]
    if times is not None and not times.is_unique:
        for columns in sorted(choices, key=lambda cs: (len(cs), not frame_columns.named_like_id(table.names[cs[0]]))):
            if frame_columns.id_column_of(pd.DataFrame({table.name(columns[0]): id_texts(table, columns)}), times):
                return columns
    for column in (c for c in free if frame_columns.named_like_id(table.names[c])):
        ids = id_texts(table, [column])
        if frame_columns.takes_turns(ids) if times is None else _run_side_by_side(ids, times):
            return [column]
    return []


def long_table_error(table: FileTable, columns: list[int]) -> TassError:
    name = ",".join(table.names[column] or str(column + 1) for column in columns)
    given = name if re.fullmatch(r"[\w,.-]+", name) else repr(name)
    return TassError(
        f"The table holds {len(set(id_texts(table, columns))):,} series, told apart by {table.listing(columns)}. "
        f"Fit each with `tass batch FILE --id-column {given}`, or give --id-column {given} here to fit them with "
        "shared parameters. If the rows do make one series, give --id-column none."
    )


def _has_fraction(table: FileTable, column: int) -> pa.Array:
    return pc.match_substring_regex(table.columns[column].unique().cast(pa.string()), r"[.,]\d*[1-9]")


def _run_side_by_side(ids: np.ndarray, times: pd.Index) -> bool:
    """Whether several ids each keep their own steady step over the same span, as sensors out of phase do."""
    spans, steady = [], 0
    for _, points in pd.Series(coordinates(times)).groupby(ids):
        steps = np.diff(np.sort(points))
        spans.append(np.ptp(points.to_numpy()))
        if len(steps) >= 9 and (usual := np.median(steps)) > 0:
            steady += len(steps) * bool(np.mean(np.abs(steps - usual) <= 0.2 * usual) > 0.7)
    return bool(steady > len(ids) / 2 and np.sum(spans, dtype=float) > 1.5 * np.ptp(coordinates(times)))


def id_name(table: FileTable, ids: list[int]) -> str:
    return ",".join(table.name(column) for column in ids)


def checked_ids(table: FileTable, columns: list[int]) -> np.ndarray | None:
    """Each row's id, which may not be empty; None without id columns."""
    if not columns:
        return None
    ids = id_texts(table, columns)
    if (ids == "").any():
        raise TassError(
            f"The row{table.where(int(np.argmax(ids == '')))} has no {table.name(columns[0])!r}. Fill it in."
        )
    return ids
