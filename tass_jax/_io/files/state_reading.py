"""The reading of a file that has states and no values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files import states
from tass_jax._io.files.axis import Axis
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.description import describe_states
from tass_jax._io.files.long_tables import checked_ids, id_name
from tass_jax._io.files.outcome import FileContents, as_panel, settle
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.timed_table import Timed


def read_states(read: Timed, ids: list[int], column: int, late: bool) -> FileContents:
    """A column of states, or a log. With `late`, they are more labels for a saved model."""
    table, options = read.table, read.options
    labels = pd.Series(states.read_labels(table, column, options), read.times, object, table.name(column))
    if late and options.column and options.resample and not ids:
        axis = Axis(read.times, options)
        labels = axis.labels(labels.to_numpy(), axis.channels(np.zeros(len(labels)), "")[0].index)
    given: Any = labels
    if (every_id := checked_ids(table, ids)) is not None:
        given = as_panel(
            labels.to_frame().assign(**{id_name(table, ids): every_id}), isinstance(read.times, pd.RangeIndex)
        )
    settled = settle(options, table, column)
    settled = settled if late else replace(settled, states="rows", column=())
    arguments = _state_arguments(given, table, ids, options, bool(late and options.column))
    return FileContents(arguments, describe_states(labels), (*table.notes, *read.notes), settled)


def read_intervals(table: FileTable, ids: list[int], frame: pd.DataFrame, options: ReadOptions) -> FileContents:
    if (every_id := checked_ids(table, ids)) is not None:
        frame[id_name(table, ids)] = every_id
    sides = "" if "state" in frame else ": 'on' inside them and 'off' between"
    description = f"Read {len(frame):,} intervals, each from its start up to but not including its end{sides}."
    settled = replace(settle(options, table, None), states="intervals")
    return FileContents(_state_arguments(frame, table, ids, options), description, table.notes, settled)


def _state_arguments(
    labels: Any, table: FileTable, ids: list[int], options: ReadOptions, has_values: bool = False
) -> dict[str, Any]:
    if options.resample is not None and not has_values:
        raise TassError(f"The file holds states, which cannot be averaged. Give --step {options.resample} instead.")
    if options.exog and not has_values:
        raise TassError("Covariates shift the level of values, and the file holds only states. Leave --exog out.")
    given = {"id": id_name(table, ids) or None, "step": options.step, "until": options.until}
    return {"series": None, "labels": labels} | {name: value for name, value in given.items() if value is not None}
