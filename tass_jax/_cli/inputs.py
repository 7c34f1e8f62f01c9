"""Reading the commands' files, and checking their outputs before any long work."""

import os
from dataclasses import replace

import pandas as pd

from tass_jax._cli.terminal import note, with_flags
from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._io.files.given_roles import beyond_flags
from tass_jax._io.files.read_options import RECORDS
from tass_jax._io.files.reading import FileContents, ReadOptions, read_many, read_series
from tass_jax._writing import check_output


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Refuse outputs that cannot be written, or that would overwrite an input or each other."""
    wanted = [path for path in outputs if path is not None]
    if "-" in wanted or len({os.path.realpath(path) for path in wanted}) < len(wanted):
        raise TassError("Each of --report, --table, --save and --output needs a file name of its own.")
    for path in wanted:
        check_output(path, *inputs)


def read(path: str, options: ReadOptions) -> FileContents:
    """Read a series, and say what was read."""
    reading = read_series(path, options)
    for line in (reading.description, *reading.notes):
        note(with_flags(line))
    return reading


def say_inferred(history: History) -> None:
    """Say what the fit inferred from the data, such as the step of a log."""
    for line in history.notes:
        note(with_flags(line))


def options_for(history: History, saved: ReadOptions) -> ReadOptions:
    """How to read new rows for a saved model. One saved from Python names its own columns."""
    told, roles = history.labelling, history.shown_roles
    is_panel = told is not None and history.id_column is not None and not history.exog_names
    by_roles = history.where or is_panel or (told is not None and told.layout is None and beyond_flags(roles))
    if not saved.settled and by_roles:
        role = tuple(f"{name}={role}" for name, role in roles.items())
        return replace(saved, role=role, exog=history.exog_names, states=RECORDS, settled=True)
    if saved.states == RECORDS:
        return saved
    labels = None if told is None else told.column
    ended = told.ended if told and isinstance(told.ended, str) else None
    saved = replace(saved, driver=saved.driver or history.driver_columns, ended=saved.ended or ended)
    if told and not (saved.settled or history.channels or history.dropped or told.lives):
        return replace(saved, labels=labels, id_column=history.id_column, states="rows", settled=True)
    if saved.settled or not (labels or history.id_column or len(history.channels) > 1):
        return saved
    channels = tuple(name for name in history.channels if name is not None)
    return replace(saved, column=channels, labels=labels, id_column=history.id_column, settled=True)


def read_columns(path: str, options: ReadOptions) -> pd.DataFrame:
    """The columns named in `options.exog`, or else every numeric column."""
    names: tuple[str | None, ...] = options.exog or (None,)
    found = [read_many(path, replace(options.for_covariate(name), id_column=None)) for name in names]
    columns = {name: values for some in found for name, values in some.items()}
    for values in columns.values():
        if isinstance(values, TassError):
            raise values
    return pd.DataFrame(columns)
