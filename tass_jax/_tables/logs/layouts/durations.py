"""A duration on each row, with its start, its end or no time at all."""

import re

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import cells, headings
from tass_jax._tables.headings import UNITS, says
from tass_jax._tables.logs.layouts.intervals import spells
from tass_jax._tables.logs.table import MOSTLY, Entries, LogTable, advise

_DETAIL = re.compile(rf"(?:({'|'.join(UNITS)}|steps)(?::|$))?(?:(forward|back)(?::|$))?(.*)", re.DOTALL)


def read(table: LogTable, sure: bool, detail: str) -> Entries | None:
    """`detail` is any of a unit, a direction and the column, in that order and with colons between."""
    stated, direction, column = _DETAIL.findall(detail)[0]
    if column and (column not in table.others or table.kinds[column] == "text"):
        raise TassError(
            f"{column!r} is neither a unit ({', '.join(UNITS)}), 'forward' or 'back', nor a column of durations in "
            f"this table, which has {list(table.frame.columns[:12])}."
        )
    if table.time is None:
        return _in_succession(table, sure, stated, [column] if column else table.lengths)
    unnamed = [name for name in table.others if table.kinds[name] == "number" and name not in table.lengths]
    if not sure and not _may_be_spells(table):
        return None
    for name in [column] if column else table.lengths + unnamed[: 3 if table.state or sure else 0]:
        amounts = cells.numbers_of(table.frame[name], table.kinds[name])
        sizes = _unit_sizes(table, name, stated)
        ways = [direction == "back"] if direction else [False, True]
        fits = {(back, unit): _fit(table, amounts * size, back) for back in ways for unit, size in sizes.items()}
        back, unit = max(fits, key=fits.__getitem__)
        abut = fits[back, unit] >= 0.7
        if abut and table.state is None and not column:
            continue  # the length of a whole cycle
        if not abut:
            named = says(name, headings.DURATION) or table.kinds[name] == "span" or not table.state
            regular = (table.filling or 0) >= 0.5 and len(table) > 3
            if not sure and (regular or not named or (table.state and not table.request.states_only and unnamed)):
                continue
            back, unit = ways[0] if direction else table.time == table.end, _only_unit(table, name, amounts, sizes)
        elif not sure and name in unnamed and not table.marks_changes:
            continue
        times, lengths = table.points(table.time), amounts * sizes[unit]
        if unit in ("months", "years") and table.kind.dtype.kind == "M":  # they have no one length
            lengths = np.rint(lengths / UNITS["days"][0]) * UNITS["days"][0]
        rounding = sizes[unit] if table.kinds[name] == "number" and abut and fits[back, unit] < 2 else 0
        starts, ends = (times - lengths, times) if back else (times, times + lengths)
        entries = spells(table, starts, ends, None, rounding)
        shown = "" if table.kinds[name] == "span" or unit == "steps" else f" {unit}"
        entries.meaning = (
            f"spells that last {name!r}{shown} {'up to' if back else 'from'} {table.time!r}{entries.meaning}"
        )
        without = "events" if not table.state else "ends" if back else "starts"
        entries.otherwise = f"To leave the durations out, give {advise(without)}."
        entries.layout, entries.used = f"durations:{unit}:{'back' if back else 'forward'}:{name}", (name,)
        return entries
    return None


def _may_be_spells(table: LogTable) -> bool:
    """Whether the rows are not plainly the steps of a series with values."""
    values = [name for name in table.values if name not in table.lengths]
    if table.state is None:
        return bool(table.lengths) and table.time != table.index and (not values or table.start is not None)
    return not (values or table.doubtful) or table.marks_changes or (not values and bool(table.lengths))


def _unit_sizes(table: LogTable, name: str, detail: str) -> dict[str, float]:
    """The units that the column may have, and the size of each on the axis of the times."""
    timed = table.kind.dtype.kind in "mM"
    stated = detail or headings.unit_in(name)
    own = headings.unit_in(table.time) or ("seconds" if says(table.time, "^onset$") else None)
    tick = 1.0 if timed else 1 / UNITS[own][0] if own else None
    if table.kinds[name] == "span":  # 12:30 may be hours and minutes, or minutes and seconds
        short = table.frame[name].dropna().astype(str).str.fullmatch(r"\s*\d+:\d\d\s*").all()
        tick = tick or 1 / UNITS["seconds"][0]
        sizes = {"hours": tick} | ({"seconds": tick / 60} if short else {})
        return {stated: sizes[stated]} if stated in sizes else sizes
    if stated in UNITS and tick:
        return {stated: UNITS[stated][0] * tick}
    if not timed:
        return {"steps": 1.0} | ({} if detail or not tick else {unit: size * tick for unit, (size, _) in UNITS.items()})
    return {unit: size for unit, (size, _) in UNITS.items()}


def _fit(table: LogTable, lengths: np.ndarray, back: bool) -> float:
    """The share of the spells that reach just to the next row, or back to the one before; 2 if all do exactly."""
    rows, gaps = table.distinct, table.joins[0]
    lengths = lengths[rows[1:] if back else rows[:-1]][np.diff(table.records[rows]) == 0]
    misses = np.abs(lengths - gaps)[~np.isnan(lengths)] / np.maximum(gaps[~np.isnan(lengths)], 1e-12)
    if misses.size < 2:
        return 0.0
    named = 1e-6 * (back == (table.time == table.end))
    return named + (2.0 if not misses.any() else float(np.mean(misses < 0.1) - 0.1 * min(np.median(misses), 1)))


def _only_unit(table: LogTable, name: str, amounts: np.ndarray, sizes: dict[str, float]) -> str:
    """The unit of spells that do not abut: the only one, or that in which the times are written."""
    if len(sizes) == 1 or "steps" in sizes or table.kinds[name] == "span":
        return next(iter(sizes))
    gaps, typical = table.joins[0], np.median(amounts[~np.isnan(amounts)]) if np.isfinite(amounts).any() else 0
    usual = np.median(gaps) if gaps.size else np.inf
    likely = [unit for unit, size in sizes.items() if usual / 100 < typical * size < usual]
    if "days" in likely and (table.times(table.points(table.time)[table.distinct]).astype(str).str.len() <= 10).all():
        return "days"
    if len(likely) == 1 and not table.request.known:
        return likely[0]
    choices = " or ".join(advise(f"durations:{unit}") for unit in likely or ["seconds"])
    raise TassError(f"The unit of {name!r} is not stated, and the times do not show it. Give {choices}.")


def _in_succession(table: LogTable, sure: bool, detail: str, columns: list[str]) -> Entries | None:
    """With no times, each spell starts as the one before ends."""
    if table.state is None or not columns:
        return None
    name = columns[0]
    if not sure and (set(table.values) - {name} or len(table) < 4 or np.mean(np.diff(table.codes) != 0) < MOSTLY):
        return None
    if table.request.known:
        raise TassError("The new spells have no times, so they cannot be placed. Add a column with the start of each.")
    lengths, unit = cells.numbers_of(table.frame[name], table.kinds[name]), detail or headings.unit_in(name)
    if np.isnan(lengths).any():
        raise TassError(
            f"Row {np.isnan(lengths).argmax() + 1} has no {name!r}, so the later rows have no time. Fill it in."
        )
    elapsed = table.kinds[name] == "span" or (unit in UNITS and table.wants_elapsed)
    lengths *= UNITS[str(unit)][0] if elapsed and table.kinds[name] != "span" else 1
    ends = pd.Series(lengths).groupby(table.records).cumsum().to_numpy()
    table._parsed = {}, pd.TimedeltaIndex([]) if elapsed else pd.Index([], float, name="time")
    entries = spells(table, ends - lengths, ends, False)
    entries.meaning = f"spells that follow one another, each as long as its {name!r}"
    entries.layout, entries.used = f"durations:{unit or 'steps'}:forward:{name}", (name,)
    return entries
