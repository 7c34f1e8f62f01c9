"""Rows only where something happens: the dates of events, or a row for each day of a spell."""

import numpy as np

from tass_jax._tables.logs.layouts.changes import by_row
from tass_jax._tables.logs.table import OFF, Entries, LogTable, advise


def read(table: LogTable, sure: bool, detail: str) -> Entries | None:
    if table.time is None or not (sure or _applies(table)):
        return None
    fills = "has its state" if table.state else "is 'on'"
    meaning = f"events: a step with a row {fills}, and one without is {OFF!r}"
    otherwise = f"If those steps are unknown, give {advise('steps')}." if table.codes.max() > 0 else ""
    return by_row(table, "events", meaning, otherwise)


def _applies(table: LogTable) -> bool:
    request = table.request
    if table.values or table.doubtful or request.known:
        return False
    if table.state is None:  # bare numbers are a series, unless they are named as times
        if table.time == table.index or (table.kind.dtype.kind == "f" and not request.states_only):
            return False
        return not table.others or (table.filling or 0) < 0.8
    if request.beside or table.filling == 1 or len(table.joins[0]) < 3:
        return False
    return bool((table.codes == 0).all()) or _gaps_fall_between_spells(table)


def _gaps_fall_between_spells(table: LogTable) -> bool:
    """Whether the rows come in short runs, each one episode, and not in stretches of a record with holes."""
    gaps, changes = table.joins
    step = np.median(gaps)
    breaks = gaps > 2.5 * step
    if table.filling is None or breaks.sum() < 3 or np.mean(gaps == step) < 0.5 or OFF in table.states:
        return False
    rows = table.distinct[1:][np.diff(table.records[table.distinct]) == 0]
    opening = np.bincount(table.codes[rows[breaks]] + 1).max() / breaks.sum()
    one_round = changes[~breaks].sum() / (breaks.sum() + 1) < 1.5 * (table.codes.max() + 1)
    alike = opening >= 0.75 and changes[breaks].mean() >= 0.75
    return bool(one_round and (alike or (table.filling < 0.5 and len(gaps) < 15 * breaks.sum())))
