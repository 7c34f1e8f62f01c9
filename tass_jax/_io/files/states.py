"""Columns of states: labels beside values, or a file that has states and nothing else."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tass_jax._data import state_logs
from tass_jax._data.regime_definition import MAX_REGIMES, plain
from tass_jax._data.rows import Rows
from tass_jax._data.time.spacing import coordinates
from tass_jax._errors import TassError
from tass_jax._io.files import roles, time_cells
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import FileTable, fold
from tass_jax._io.files.number_text import MISSING, parse_numbers
from tass_jax._io.files.read_options import ReadOptions

_UNKNOWN = MISSING - {"none", "nil"}  # either may well name a state
_STATE_NAME = re.compile(r"(.* )?(state|status|regime|phase|mode|label|stage|condition|event)")
_LENGTH_NAME = re.compile(
    r"(.* )?(duration|length|dauer|days|hours|minutes|seconds|months|weeks|id|index|no\.?)( .*)?|"
)


def read_labels(table: FileTable, column: int, options: ReadOptions) -> np.ndarray:
    """Each row's label, None where it is unknown. They are numbers only if all are."""
    encoded = table.columns[column].cast(pa.string()).fill_null("").dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    unknown = (_UNKNOWN - {"-"} if "+" in texts else _UNKNOWN) | {code.lower() for code in options.missing}
    known = [None if text.lower() in unknown else text for text in texts]
    numbers = parse_numbers(
        FileTable([""], [pa.array(known, pa.string())], np.arange(len(known)), ","), 0, options.decimal
    )
    if not numbers.bad.any() and np.isnan(numbers.values).sum() == known.count(None):
        known = [None if np.isnan(number) else plain(number) for number in numbers.values]
    return np.array(known, object)[encoded.indices.to_numpy()]


def state_column(
    table: FileTable,
    kinds: list[Kind],
    taken: set[int],
    times: pd.Index | None,
    ids: np.ndarray | None,
    options: ReadOptions,
) -> int | None:
    """The column of states, if the table has no values to go with them."""
    values = [c for c in roles.value_columns(table, kinds, taken) if not roles.counts_rows(table, c)]
    if options.labels is not None:
        candidates = [table.find(options.labels, "--labels")]
    elif options.column:
        candidates = [table.find(options.column[0], "--column")][: len(options.column) == 1]
        values = [c for c in candidates if kinds[c] != "text"]
    else:
        candidates = [c for c, kind in enumerate(kinds) if kind == "text" and c not in taken] + values[
            : len(values) == 1
        ]
    if options.labels is None:
        candidates = [c for c in candidates if _has_few_values(table, c, options)]
        candidates = [c for c in candidates if _STATE_NAME.fullmatch(fold(table.names[c]))] or candidates
    elif options.column:
        return None
    if values and not options.difference:
        rows = Rows(np.empty((len(table.lines), 0)), (), times, ids=ids)
        logs = (c for c in candidates if state_logs.is_cyclic_log(replace(rows, labels=read_labels(table, c, options))))
        return next(logs, None)
    if len(candidates) > 1:
        raise TassError(f"Several columns could hold the states: {table.listing(candidates)}. Choose with --labels.")
    return candidates[0] if candidates and not values else None


def _has_few_values(table: FileTable, column: int, options: ReadOptions) -> bool:
    if pc.count_distinct(table.columns[column]).as_py() > 4 * MAX_REGIMES:
        return False
    return 2 <= pd.Series(read_labels(table, column, options)).nunique() <= min(MAX_REGIMES, len(table.lines) / 2)


def interval_table(
    table: FileTable, kinds: list[Kind], taken: set[int], options: ReadOptions
) -> tuple[pd.DataFrame, ReadOptions] | None:
    """The start, the end and any state of each row, if the rows are spells and not steps with values."""
    ends = _start_and_end(table, kinds, taken)
    if ends is None or options.column or options.time_column:
        return None
    state = None if options.labels is None else table.find(options.labels, "--labels")
    others = [c for c in range(len(kinds)) if c not in {*taken, *ends, state}]
    pair = [table.columns[c] for c in ends]
    cells = pa.concat_arrays(
        pair if pair[0].type == pair[1].type else [part.cast(pa.string()).fill_null("") for part in pair]
    )
    both = replace(
        table, names=[f"{table.names[ends[0]]} time"], columns=[cells], lines=np.tile(table.lines, 2), time=None
    )
    given, count = ~time_cells.empty_rows(both, 0), len(table.lines)
    if not given[:count].all():
        return None
    times = time_cells.parse_times(both.take(given), [0], [kinds[ends[0]]], options)
    starts, closes = times.index[:count], pd.Series(times.index[count:], np.flatnonzero(given[count:]))
    lengths = coordinates(times.index[count:]) - coordinates(starts)[given[count:]]
    values = [c for c in others if kinds[c] in ("number", "measure")]
    if options.states is None:
        like_steps = (
            len(lengths) > 2 and np.mean(np.abs(lengths - np.median(lengths)) <= 0.11 * np.median(lengths)) > 0.9
        )
        named = all(_LENGTH_NAME.fullmatch(fold(table.names[c])) or roles.counts_rows(table, c) for c in values)
        if like_steps or (lengths < 0).all() or (values and (options.resample or not (named or state is not None))):
            return None
    frame = pd.DataFrame({"start": starts, "end": closes.reindex(range(count))})
    words = [c for c in others if kinds[c] == "text" and _has_few_values(table, c, options)]
    if state is None and options.states is None and len(words) == 1:
        state = words[0]
    if state is not None:
        frame["state"] = pd.Series(read_labels(table, state, options), dtype=object)
    labels = None if state is None else table.names[state] or str(state + 1)
    return frame, replace(options, labels=labels, date_order=options.date_order or times.date_order)


def _start_and_end(table: FileTable, kinds: list[Kind], taken: set[int]) -> tuple[int, int] | None:
    free = [c for c in range(len(kinds)) if c not in taken and kinds[c] in ("date", "number", "missing")]
    free = [c for c in free if not pa.types.is_duration(table.columns[c].type)]
    starts, ends = (
        [c for c in free if word.fullmatch(table.names[c])] for word in (state_logs.START_NAME, state_logs.END_NAME)
    )
    dates = [c for c in free if kinds[c] == "date"]
    if (
        len(starts) == len(ends) == 1
        and kinds[ends[0]] in (kinds[starts[0]], "missing")
        and (starts[0] in dates or not dates)
    ):
        return starts[0], ends[0]
    return (dates[0], dates[1]) if len(dates) == 2 else None
