"""Decide the role of each column that says what a row means, for a file and a frame alike.

What the user gives stands. A guess needs the heading and the contents to agree. Where only one of them speaks for a
role that would change what the rows mean, the table is refused, with the likeliest roles.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.roles import flags, hindsight, states, subjects, times
from tass_jax._tables.roles.vocabulary import FLAGS, TIMES, column_with, kind_of_role
from tass_jax._tables.table import Table

_SHORT_WAYS = {"state": "labels", "id": "id", "ended": "ended", "driver": "drivers"}


class Asked(NamedTuple):
    """What the user says of a table."""

    roles: Mapping[str, str]
    where: Mapping[str, Any]
    short_ways: Mapping[str, str]  # the roles that `labels=`, `id=`, `ended=` and `drivers=` give
    all_ended: bool = False
    guess: bool = True  # False if the user named a layout, a threshold or labels that come apart


def decided(frame: pd.DataFrame, asked: Asked) -> Table:
    """The table with its roles. Columns that are left without one are measurements: see `measurements`."""
    table = Table(frame, _given(asked), asked.all_ended)
    _check_names(table, asked)
    for name, wanted in asked.where.items():
        found = table[name].dropna().unique()[:8].tolist()
        table.keep_rows({name: wanted})
        if not len(table):
            raise TassError(f"No row's {name!r} is {wanted!r}. Its values include {found}.")
    if not len(table):
        return table
    _row_numbers(table)
    if asked.guess:
        states.standard_names(table)
        flags.endpoints(table)
        subjects.without_ids(table)
        states.state_of_a_log(table)
        states.changelog(table)
        states.moves(table, asked.roles)
        states.lifecycle(table)
        flags.unnamed_flag(table, asked.roles)
    if holds_records(table):
        table.complete_dates()
    subjects.one_row_each(table)
    if holds_records(table):
        times.of_records(table, asked.guess)
        states.plain_log(table, asked.roles)
    flags.meaning_of_codes(table, asked.roles)
    if table.one_each and holds_records(table):
        hindsight.of_subjects(table)
    return table


def holds_records(table: Table) -> bool:
    """Whether the table is more than values, or than the states of one series."""
    says_how_rows_stop = table.all_ended or table.column(*FLAGS, "ended_at", "to", "lifecycle", "complete")
    return bool(says_how_rows_stop or (table.column("id") and table.column("state", "stage")))


def _given(asked: Asked) -> dict[str, str]:
    """The roles overrule a short way that names the same column, or that gives the same role to another."""
    roles = dict(asked.roles)
    for name, role in asked.short_ways.items():
        rivals = FLAGS if role in FLAGS else () if role == "driver" else (role,)
        if name not in roles and name not in asked.where and column_with(asked.roles, *rivals) is None:
            roles[name] = role
    return roles


def _check_names(table: Table, asked: Asked) -> None:
    columns = list(table.frame.columns[:12])
    for name in (name for name in (*table.roles, *asked.where) if name not in table):
        if name in asked.roles or name in asked.where:
            option = "roles= (--role)" if name in asked.roles else "where= (--where)"
            raise TassError(f"The table has no column {name!r}, which {option} names. Its columns are {columns}.")
        if (option := _SHORT_WAYS[table.roles[name]]) == "id":
            raise TassError(f"The data has no column or index level {name!r}. Give id= the name of one.")
        if option == "labels":
            raise TassError(
                f"The data has no column {name!r}: the columns are {columns}. Name one, or pass the labels themselves."
            )
        raise TassError(f"{option} names {name!r}, which must be a column of the data: the columns are {columns}.")
    for name, role in table.roles.items():
        if kind_of_role(role) in TIMES and table.kind(name) == "text" and table[name].nunique() > 1:
            raise TassError(
                f"{name!r} has the role {kind_of_role(role)}, but holds text, such as {table[name].dropna().iloc[0]!r}."
            )


def _row_numbers(table: Table) -> None:
    """A column that a program added to number the rows."""
    for name in table.free("number", named=r"^(unnamed( \d+)*|level 0|row ?names?)$"):
        column = table[name]
        is_numbering = column.dtype.kind in "iuf" and column.is_unique and not np.any(column % 1)
        if is_numbering and name not in table.levels and table.frame.shape[1] > 1:
            table.roles[name] = "ignore"
