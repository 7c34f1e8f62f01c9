"""The reading of a file of cases, subjects or machines: it is typed here, and gets its roles as any frame does."""

from dataclasses import replace
from typing import Any

import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files import long_tables
from tass_jax._io.files.bounds import Kind
from tass_jax._io.files.cells import FileTable
from tass_jax._io.files.column_values import censoring
from tass_jax._io.files.given_roles import beyond_flags, given_roles, given_rows
from tass_jax._io.files.number_text import bad_number
from tass_jax._io.files.outcome import FileContents, settle
from tass_jax._io.files.read_options import RECORDS, ReadOptions
from tass_jax._io.files.typed_frame import TypedFrame, typed_frame
from tass_jax._tables import headings
from tass_jax._tables.cells import span_ticks
from tass_jax._tables.headings import says
from tass_jax._tables.layouts import layout_for
from tass_jax._tables.roles.deciding import Asked, decided, holds_records
from tass_jax._tables.roles.refusals import in_words
from tass_jax._tables.roles.vocabulary import FLAGS, TIMES, column_with, columns_with, kind_of_role
from tass_jax._tables.suspicions import names_an_age
from tass_jax._tables.table import Table

_WORDS = ("state", "to", "lifecycle", "status", "category", "withdrawn", *FLAGS)
_TELLING = "|".join(
    (headings.EVENT, headings.CENSORED, headings.CENSOR_EITHER_WAY, headings.FIELD, headings.LIFECYCLE, headings.CASE)
)
_DEADLINE = "(deadline)"  # the column that stands for one allowance for all records


def read_records(table: FileTable, kinds: list[Kind], options: ReadOptions) -> FileContents | None:
    """The file as records. None if it is a series of values or a lone log, or is to be resampled first."""
    if options.settled:
        return _read_more(table, kinds, options) if options.states == RECORDS else None
    roles, ids = given_roles(table, options), long_tables.named_ids(table, options.id_column)
    ids = [table.matches(name)[0] for name in columns_with(roles, "id")] or [
        c for c in ids if table.name(c) not in roles
    ]
    short_ways = _short_ways(table, ids, options)
    insists = bool(beyond_flags(roles) or options.deadline or options.log == "visits")
    is_told = insists or options.ended or column_with(short_ways | roles, *FLAGS)
    may_be = options.id_column is None and (kinds.count("date") > 1 or any(says(n, _TELLING) for n in table.names))
    counts_back = options.before_present or any(names_an_age(name, surely=True) for name in table.names)
    if table.padded or counts_back or not (is_told or ids or may_be):
        return None
    try:
        typed = _typed(table, kinds, ids, short_ways | roles, options)
    except TassError:
        if is_told or (ids and options.labels):
            raise
        return None  # the reading of values names the fault
    if typed.time is not None and column_with(roles, "time") is None:
        short_ways.setdefault(typed.time, "time")
    if kinds[0] == "number" and not table.names[0] and any(table.names) and typed.time != table.name(0):
        short_ways.setdefault(table.name(0), "ignore")  # the row numbers that pandas and R write
    if options.deadline is not None:
        short_ways[_deadline(table, options.deadline)] = "deadline"
    guess = options.log in (None, "visits")
    found = decided(typed.frame, Asked(roles, given_rows(table, options), short_ways, options.ended is True, guess))
    if not (holds_records(found) or insists or found.where.keys() - given_rows(table, options).keys()):
        return None
    if changing := [flag for flag in ("resample", "difference", "angle") if getattr(options, flag)]:
        if layout_for(found) is None and found.where == given_rows(table, options):
            return None
        raise TassError(f"The file's rows are not the steps of a series, so they cannot take --{changing[0]}.")
    return _contents(typed, found, options)


def _short_ways(table: FileTable, ids: list[int], options: ReadOptions) -> dict[str, str]:
    """The roles that the flags other than --role give."""
    named = [("--labels", options.labels, "state"), ("--ended", options.ended, "ended")]
    named += [(f"--{flag}", name, flag) for flag in ("driver", "exog") for name in getattr(options, flag)]
    roles = {long_tables.id_name(table, ids): "id"} if ids else {}
    for flag, name, role in named:
        is_there = isinstance(name, str) and (table.matches(name) or not options.settled)
        if is_there and roles.setdefault(column := table.name(table.find(str(name), flag)), role) != role:
            raise TassError(f"{column!r} is given twice. Give each column one role.")
    return roles


def _typed(
    table: FileTable, kinds: list[Kind], ids: list[int], roles: dict[str, str], options: ReadOptions
) -> TypedFrame:
    words = [table.matches(name)[0] for name in columns_with(roles, *_WORDS)]
    words = [c for c in words if kinds[c] != "date"]
    typed = typed_frame(table, kinds, ids, words, options)
    if options.deadline is not None and _deadline(table, options.deadline) == _DEADLINE:
        allowance = pd.to_numeric(options.deadline, errors="coerce")
        typed.frame[_DEADLINE] = pd.Timedelta(span_ticks(options.deadline), "us") if pd.isna(allowance) else allowance
    return typed


def _deadline(table: FileTable, given: str) -> str:
    """The column that --deadline names. A number is an allowance, and not the number of a column."""
    is_length = not pd.isna(pd.to_numeric(given, errors="coerce")) or not pd.isna(span_ticks(given))
    return _DEADLINE if is_length and given not in table.names else table.name(table.find(given, "--deadline"))


def _contents(typed: TypedFrame, found: Table, options: ReadOptions) -> FileContents:
    table, roles = typed.table, dict(found.roles)
    if options.column:
        chosen = [table.name(table.find(name, "--column")) for name in options.column]
        if doubled := [name for name in chosen if roles.get(name, "value") != "value"]:
            raise TassError(f"{doubled[0]!r} is given twice. Give each column one role.")
        others = found.free("number", "text", "empty") if found.column(*TIMES) or found.free("date") else found.free()
        roles |= dict.fromkeys(others, "ignore") | dict.fromkeys(chosen, "value")
    numbers = {
        c: read for c, read in typed.numbers.items() if kind_of_role(roles.get(table.name(c), "value")) != "ignore"
    }
    for c, read in numbers.items():
        is_code = kind_of_role(roles.get(table.name(c), "value")) in _WORDS
        if read.bad.any() and not is_code and found.kind(table.name(c)) == "number":
            raise bad_number(table, c, int(read.bad.argmax()))
    numbers = {c: read for c, read in numbers.items() if not read.bad.any()}
    notes = [*table.notes, *typed.notes, *(note for read in numbers.values() for note in read.notes), *found.notes]
    values = {table.name(c): read for c, read in numbers.items() if roles.get(table.name(c), "value") == "value"}
    arguments: dict[str, Any] = {"series": typed.frame, "roles": roles, "where": found.where or None}
    arguments |= {"ended": found.all_ended or None, "log": options.log, "step": options.step, "until": options.until}
    arguments = {name: value for name, value in arguments.items() if value is not None}
    arguments |= censoring(values, options, notes)
    settled = replace(
        _settled(typed, options),
        exog=tuple(columns_with(roles, "exog")),
        id_column=options.id_column if not table.matches(str(column_with(roles, "id"))) else None,
        role=tuple(f"{name}={role}" for name, role in roles.items() if table.matches(name)),
    )
    shown = {name: roles[name] for name in typed.frame.columns if roles.get(name, "ignore") != "ignore"}
    records = f" of {found.record.max() + 1:,} records" if found.column("id") else ""
    description = f"Read {len(found):,} rows{records}: {in_words(shown) or 'one record'}."
    return FileContents(arguments, description, tuple(dict.fromkeys(notes)), settled, roles)


def _settled(typed: TypedFrame, options: ReadOptions) -> ReadOptions:
    """The options for a later file, with the spelling that this one settled."""
    table, numbers = typed.table, typed.numbers
    return replace(
        settle(options, table, None),
        states=RECORDS,
        labels=None,
        ended=None,
        driver=(),
        column=(),
        log=None,
        step=None,
        date_order=typed.date_order,
        decimal=next((read.decimal for read in numbers.values() if read.decimal), options.decimal),
        units=options.units | {table.name(c): read.unit for c, read in numbers.items() if read.unit is not None},
        limits=options.limits | {table.name(c): read.limits for c, read in numbers.items() if read.limits},
    )


def _read_more(table: FileTable, kinds: list[Kind], options: ReadOptions) -> FileContents:
    """Later rows, under the names that the first file had. The model gives them their roles."""
    if changing := [flag for flag in ("log", "resample", "difference", "angle") if getattr(options, flag)]:
        raise TassError(
            f"A model reads later rows as it read the first. Leave --{changing[0]} out, or fit again with it."
        )
    roles = given_roles(table, options)
    ids = [table.matches(name)[0] for name in columns_with(roles, "id")] or long_tables.named_ids(
        table, options.id_column
    )
    typed = _typed(table, kinds, ids, roles, options)
    for c, read in typed.numbers.items():
        if read.bad.any() and kinds[c] == "number" and roles.get(table.name(c), "value") in ("value", *TIMES):
            raise bad_number(typed.table, c, int(read.bad.argmax()))
    saved = [item.rpartition("=")[0] for item in options.role]
    frame = typed.frame.rename(columns={table.name(c): name for name in saved for c in table.matches(name)[:1]})
    arguments = {"series": frame} | ({} if options.until is None else {"until": options.until})
    description = f"Read {len(frame):,} row{'s' if len(frame) != 1 else ''}."
    return FileContents(arguments, description, (*table.notes, *typed.notes), _settled(typed, options))
