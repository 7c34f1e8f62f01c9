"""The roles and the rows that the flags name, found among a file's columns."""

from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from tass_jax._errors import TassError
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._tables.codes import is_among
from tass_jax._tables.roles.vocabulary import checked_roles, column_with, columns_with, kind_of_role

# The roles that the other flags can give too, so that a series of values can have them.
_AS_FLAGS = {"id": "id_column", "time": "time_column", "state": "labels", "ended": "ended"}
_AS_REPEATED_FLAGS = {"value": "column", "driver": "driver", "exog": "exog"}


def given_roles(table: FileTable, options: ReadOptions) -> dict[str, str]:
    """The roles of --role, by the table's own names. A later file may lack some columns."""
    pairs = [item.rpartition("=")[::2] for item in options.role]
    if wrong := [item for item, (name, role) in zip(options.role, pairs, strict=True) if not (name and role)]:
        raise TassError(
            f"A role (--role) is a column, an equals sign and its role, as in tenure=duration, not {wrong[0]!r}."
        )
    found = [(name, role) for name, role in pairs if table.matches(name) or not options.settled]
    return checked_roles({table.name(table.find(name, "a role (--role)")): role for name, role in found})


def given_rows(table: FileTable, options: ReadOptions) -> dict[str, Any]:
    """For each column that --where names, the value of the rows to keep, or a list of several."""
    where: dict[str, list[str]] = {}
    for name, sign, value in (item.partition("=") for item in options.where):
        if not (name and sign):
            raise TassError(
                f"A filter (--where) is a column, an equals sign and a value, as in field=status, not {name!r}."
            )
        where.setdefault(table.name(table.find(name, "a filter (--where)")), []).append(value)
    return {name: values[0] if len(values) == 1 else values for name, values in where.items()}


def with_given_rows(table: FileTable, options: ReadOptions) -> FileTable:
    """The rows that --where keeps."""
    for name, wanted in given_rows(table, options).items():
        cells = pd.Series(table.columns[table.matches(name)[0]].cast(pa.string()).to_pandas())
        kept = is_among(cells, wanted if isinstance(wanted, list) else [wanted])
        if not kept.any():
            raise TassError(f"No row's {name!r} is {wanted!r}. Its values include {cells.unique()[:8].tolist()}.")
        table = table.take(kept)
    return table


def beyond_flags(roles: dict[str, str]) -> list[str]:
    """The columns whose roles no other flag can give."""
    return [name for name, role in roles.items() if role not in (*_AS_FLAGS, *_AS_REPEATED_FLAGS, "ignore")]


def as_flags(table: FileTable, options: ReadOptions) -> tuple[FileTable, ReadOptions]:
    """For a series of values: the table less what is ignored, and the other flags in place of the roles."""
    roles = given_roles(table, options)
    if others := beyond_flags(roles):
        raise TassError(
            f"The role {kind_of_role(roles[others[0]])} of {others[0]!r} is for records that are fitted together "
            "and as they are. It cannot go with tass batch, nor with resampling or changing the values."
        )

    def has_no_role(name: Any) -> bool:
        return not (isinstance(name, str) and any(table.name(c) in roles for c in table.matches(name)))

    changes: dict[str, Any] = {}
    for role, flag in _AS_FLAGS.items():
        changes[flag] = column_with(roles, role) or (
            getattr(options, flag) if has_no_role(getattr(options, flag)) else None
        )
    for role, flag in _AS_REPEATED_FLAGS.items():
        changes[flag] = (*filter(has_no_role, getattr(options, flag)), *columns_with(roles, role))
    unused = [*columns_with(roles, "ignore"), *given_rows(table, options)]
    spent = (*table.spent, *(table.matches(name)[0] for name in unused))
    ignored = tuple(f"{name}=ignore" for name in columns_with(roles, "ignore"))
    return replace(table, spent=spent), replace(options, role=ignored, **changes)
