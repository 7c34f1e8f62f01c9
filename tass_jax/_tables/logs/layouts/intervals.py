"""A start and an end on each row. Between episodes lies a state of its own; between intervals, nothing is known."""

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables import headings
from tass_jax._tables.cells import without_stand_ins
from tass_jax._tables.logs import stepping
from tass_jax._tables.logs.table import OFF, Entries, LogTable, advise
from tass_jax._time import calendars

SLACK = 0.05  # of a typical length: a gap or an overlap this small is rounding


def read_episodes(table: LogTable, sure: bool, detail: str) -> Entries | None:
    return read(table, sure, detail, apart=True) if sure else None


def read(table: LogTable, sure: bool, detail: str, apart: bool = False) -> Entries | None:
    if len(table.moments) < 2:
        return None
    start = table.start or next(name for name in table.moments if name != table.end)
    end = table.end or next(name for name in table.moments if name != start)
    starts, ends = table.points(start), table.points(end)
    if start in table.clocks and table.clocks[start][0] == table.clocks.get(end, "-")[0]:
        ends += calendars.DAY * (ends < starts)  # past midnight
    named, lengths = bool(table.start and table.end), (ends - starts)[~np.isnan(ends - starts)]
    if not named and lengths.size and (lengths < 0).all():
        start, end, starts, ends, lengths = end, start, ends, starts, -lengths
    elif lengths.size > 2 and (lengths < 0).all() and table.state is None and table.ids is None:
        order = np.argsort(np.fmax(starts, ends))  # a row a year, which ends one season and starts the next
        ends[order] = np.append(ends[order][1:], np.nan)
        lengths = (ends - starts)[~np.isnan(ends - starts)]
    if not sure and not _applies(table, lengths, named):
        return None
    starts, ends = _checked(table, starts, ends)
    later = _one_tick_later(table, starts, ends)
    if not detail:
        order = np.lexsort((starts, table.records))
        abutting = np.mean(later[order][:-1] == starts[order][1:]) > 0.5 if len(table) > 2 else False
        whole = np.nanmin(np.append(later - ends, np.inf)) >= (calendars.DAY if table.kind.dtype.kind in "mM" else 1)
        detail = "inclusive" if abutting or (whole and (lengths == 0).any() and table.codes.max() < 1) else ""
    inclusive = detail == "inclusive"
    entries = spells(table, starts, later if inclusive else ends, apart if sure else None)
    name = entries.layout
    entries.layout += ":inclusive" * inclusive
    entries.meaning = (
        f"spells from {start!r} up to {'and' if inclusive else 'but not'} including {end!r}{entries.meaning}"
    )
    other = f"{name}:{'exclusive' if inclusive else 'inclusive'}"
    entries.otherwise = (
        entries.otherwise or f"To {'leave out' if inclusive else 'include'} the end, give {advise(other)}."
    )
    entries.used = (start, end)
    return entries


def _applies(table: LogTable, lengths: np.ndarray, named: bool) -> bool:
    """Whether the rows are spells, and not the steps of a series or rows with a second time stamp."""
    gaps = table.joins[0]
    usual = np.median(gaps) if gaps.size else 0
    if not named and table.state and lengths.size and np.median(lengths) < 0.01 * usual:
        return False
    values = [name for name in table.values if name not in table.lengths]
    if not [name for name in values if not headings.says(name, f"{headings.COUNTER}|{headings.SEASON}")]:
        return True
    steady = lengths.size > 2 and np.mean(np.abs(lengths - np.median(lengths)) <= 0.11 * np.median(lengths)) > 0.9
    if (steady and np.median(lengths) > 0.45 * usual) or (lengths < 0).all():
        return False
    return (table.filling or 0) < 0.8


def _one_tick_later(table: LogTable, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The ends, moved on by the unit in which the times are written."""
    given, known = np.append(starts, ends), ~np.isnan(ends)
    given = given[~np.isnan(given)]
    if table.kind.dtype.kind not in "mM":
        return ends + bool((given == np.rint(given)).all())
    given = given[np.abs(given) < 2**53]
    times = table.times(given)
    wall = calendars.wall_ticks(times) if table.kind.dtype.kind == "M" else given
    sizes = (calendars.DAY, calendars.HOUR, calendars.MINUTE, calendars.SECOND, 1000, 1)
    tick = next((size for size in sizes if not (wall % size).any()), 1)
    later, known = ends + tick, known & (np.abs(ends) < 2**53)
    if tick == calendars.DAY and table.kind.dtype.kind == "M":
        unit = "months" if len(times) > 3 and (times.day == 1).all() else "days"
        moved = table.times(ends[known]).tz_localize(None) + pd.DateOffset(**{unit: 1})
        later[known] = calendars.ticks_of(calendars.from_ticks(calendars.ticks_of(moved), table.kind.tz))
    return later


def spells(table: LogTable, starts: np.ndarray, ends: np.ndarray, apart: bool | None, slack: float = 0) -> Entries:
    """The changes that spells amount to. `apart`: a state of its own lies between them; None to let the gaps say."""
    starts, ends = _checked(table, starts, ends)
    rows = np.lexsort((np.nan_to_num(ends, nan=-np.inf), np.where(np.isnan(starts), ends, starts), table.records))
    rows = rows[~(np.isnan(starts) & np.isnan(ends))[rows]]
    if not rows.size:
        raise TassError("No row of the log has a start or an end. Fill them in.")
    starts, ends, records, codes = starts[rows], ends[rows], table.records[rows], table.codes[rows]
    states, last = table.states[rows], np.append(np.diff(records) != 0, True)
    lengths = (ends - starts)[~np.isnan(ends - starts)]
    unbegun, unended = np.isnan(starts), np.isnan(ends)
    following = np.where(last, np.nan, np.roll(np.where(unbegun, ends, starts), -1))
    reach = pd.Series(np.where(unended, np.where(last, np.inf, following), ends)).groupby(records).cummax().to_numpy()
    starts = np.where(unbegun, np.where(np.roll(last, 1), ends, np.roll(reach, 1)), starts)
    gaps, same = np.where(last, np.nan, np.roll(starts, -1) - reach), codes == np.roll(codes, -1)
    if codes.max() > 0 and lengths.size:
        steady = (~last).sum() > 2 and np.ptp(gaps[~last]) == 0  # each ends on its own last step
        slack = max(slack, SLACK * np.median(lengths), gaps[~last][0] if steady else 0)
    if (clash := (gaps < -slack) & ~same).any():
        at = int(clash.argmax())
        raise TassError(
            f"{states[at + 1]!r} starts at {table.show(starts[at + 1])}, before {states[at]!r} ends at "
            f"{table.show(reach[at])}. If the rows belong to several records, name their column with "
            f"id= (--id-column). To let each start end the state before, give {advise('starts')}."
        )
    opens = gaps > slack
    between = _between(table, opens.sum() >= max(3, 0.2 * (~last).sum()) if apart is None else apart)
    after = np.full(len(rows), between, object)
    if between is None:
        after[last] = states[last]
        known = table.request.known
        if table.ids is not None and ("ended" in known.names if known else unended[last].any()):
            after[last] = "ended"  # since other records are marked as open
    else:
        states = np.where(unbegun | (unended & ~last), None, states)
    until = stepping.point_of(table.request.until, table.kind)
    closes = opens | (last & ~unended & ~(reach > until))
    taken = np.column_stack([~(unbegun & (starts == ends)), closes]).ravel()
    merged = np.sum((gaps < 0) & same)
    notes = [f"Merged with an interval of the same state that they repeat or overlap: {merged:,}."] * bool(merged)
    notes += ["An empty end, or one in the far future, means that the spell goes on."] * bool(unended[last].any())
    meaning, otherwise = "", ""
    if between is not None:
        meaning = f", with {between!r} between" if table.state else f": 'on' inside them, and {between!r} between"
        otherwise = f"If the gaps are unknown, give {advise('intervals')}." * bool(codes.max() > 0)
    elif opens.any():
        meaning = f", with {opens.sum():,} gap{'s' * int(opens.sum() > 1)} unknown"
        otherwise = f"If the gaps are a state of their own, give {advise('episodes')}."
    points, states = (np.column_stack(pair).ravel()[taken] for pair in ((starts, reach), (states, after)))
    layout = "intervals" if between is None else "episodes"
    return Entries(layout, points, states, np.repeat(rows, 2)[taken], meaning, otherwise, (), notes)


def _between(table: LogTable, apart: bool) -> str | None:
    """The state between spells, or None if that is unknown."""
    if known := table.request.known:
        found = [name for name in known.names if name == OFF or name in [f"not {other}" for other in known.names]]
        stated = table.state is not None and (known.layout or "intervals").startswith("intervals")
        return found[0] if found and not (stated and found[0] == OFF) else None
    if table.state is not None and table.codes.max() == 0:
        return f"not {table.states[table.codes.argmax()]}"
    return OFF if apart or table.state is None else None


def _checked(table: LogTable, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts, ends = without_stand_ins(starts, ends, table.kind.dtype.kind == "M")
    if (backward := ends < starts).any():
        raise TassError(
            f"The interval that starts at {table.show(starts[backward.argmax()])} ends before it starts, at "
            f"{table.show(ends[backward.argmax()])}. Correct it or remove its row."
        )
    return starts, ends
