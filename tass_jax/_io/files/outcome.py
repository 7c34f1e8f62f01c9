"""What reading a file gives: the arguments of a fit, and the options for the next file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._tables import frame_columns


@dataclass(frozen=True, eq=False)
class FileContents:
    """A file as read. `options` adds what it settled, for reading later rows the same way."""

    fit_arguments: dict[str, Any]  # the keyword arguments of `fit` that describe the data
    description: str
    notes: tuple[str, ...]
    options: ReadOptions
    roles: Mapping[str, str] = field(default_factory=dict)  # those that are settled before the fit

    @property
    def series(self) -> Any:
        """A Series; a frame if there are labels, ids or several channels; None for states alone."""
        return self.fit_arguments["series"]

    @property
    def exog(self) -> pd.DataFrame | None:
        return self.fit_arguments.get("exog")

    @property
    def update_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `Model.update`."""
        given = {name: value for name, value in self.fit_arguments.items() if name in ("labels", "exog", "until")}
        return {"new": self.series, **given}


def settle(options: ReadOptions, table: FileTable, label: int | None) -> ReadOptions:
    """The options for a later file. An end of the log holds only for this one, unless it is "now"."""
    return replace(
        options,
        settled=True,
        labels=options.labels if label is None else flag_for(table, label),
        until=options.until if str(options.until).lower() == "now" else None,
    )


def flag_for(table: FileTable, column: int) -> str:
    """What finds the column again: its name, or its number if it has no name of its own."""
    return (
        table.names[column] if table.names[column] and table.names.count(table.names[column]) == 1 else str(column + 1)
    )


def as_panel(frame: pd.DataFrame, undated: bool) -> pd.DataFrame:
    """In a panel, whole numbers are times only if their index has a name."""
    if undated:
        return frame.reset_index(drop=True)
    return frame.rename_axis("(time)") if frame_columns.is_row_numbers(frame.index) else frame
