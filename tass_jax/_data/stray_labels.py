"""Labels that are no regimes, and spells that are no spells: slips, dropouts and breaks in recording."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data.placed import Placed, holding
from tass_jax._data.record import UNKNOWN
from tass_jax._data.records import Held, Records
from tass_jax._data.regime_definition import Labelling, keep_advice
from tass_jax._data.regime_order import known_spells, row_lengths, seldom_left, timed_spells
from tass_jax._model.spells import Spells
from tass_jax._tables.spelling import Label, is_mistyped, is_no_reading

SHORT = 0.5  # a spell is short below this share of the briefest regime's usual length
DROPOUTS = 0.1  # the share of the rows that a word such as "offline" may take, and be no regime
TOO_LONG = 1.7  # times the usual length, from which a spell among steady ones may hide another
FEW_BREAKS = 0.2  # as a share of a regime's spells


def without_strays(history: Records, final: Any = None, order: Any = "auto") -> tuple[Labelling, list[str]]:
    """The labelling without the labels that were mistyped, mark dropouts or are seen only briefly, and notes."""
    told, rows = history.labelling, history.rows
    assert told is not None
    spells, size = known_spells(history), len(told.names)
    counts, routes = np.bincount(spells.regime, minlength=size), spells.route_counts(size)
    named = [] if final is None else [told.code_of(name) for name in np.atleast_1d(np.asarray(final, object))]
    outcomes = seldom_left(history) if final is None else named
    recurring = [j for j in range(size) if counts[j] > 1 and j not in outcomes]
    briefest = min((np.median(spells.length[spells.regime == j]) for j in recurring), default=0)
    read_as: dict[Label, Label | None] = {}
    notes = []
    for j in np.argsort(counts, kind="stable"):
        name, own = told.names[j], spells.regime == j
        if size - len(read_as) <= 2 or told.keeps(name) or j in named or isinstance(order, Mapping):
            continue
        twins = [k for k in range(size) if counts[k] >= (3 if counts[j] == 1 else 10 * counts[j])]
        twins = [k for k in twins if is_mistyped(name, told.names[k]) and _stands_in(spells, own, k, routes)]
        steps, within = spells.length[own].sum(), own & spells.whole & (spells.before == spells.following)
        if len(twins) == 1:
            read_as[name], why = told.names[twins[0]], f"is read as a slip for {told.names[twins[0]]!r}"
        elif j in outcomes or (told.ended and history.timing != "steps"):  # a process has its rare activities
            continue
        elif not counts[j]:
            read_as[name], why = None, "labels no step of the values, so it is no regime"
        elif counts[j] == 1 and (
            steps <= max(1, SHORT * briefest) if len(recurring) > 1 else within.any() and steps == 1 < briefest / 3
        ):
            read_as[name], why = None, f"has one spell only, of {steps:,.3g} step(s), so it is taken as unknown"
        elif (
            is_no_reading(name, told.names, perhaps=True)
            and steps <= DROPOUTS * spells.length.sum()
            and np.median(spells.length[own]) <= SHORT * np.median(spells.length[~own])
            and 2 * within.sum() > counts[j]
        ):
            read_as[name], why = None, "only breaks into other spells, so it is taken to mean no reading"
        else:
            continue
        place = f", first {history.place_of_row(int(np.argmax(rows.labels == j)))}," if counts[j] else ""
        notes.append(f"The label {name!r}{place} {why}. To make it a regime, {keep_advice(name)}")
    names = tuple(name for name in told.names if name not in read_as)
    return replace(told, names=names, read_as=(*told.read_as, *read_as.items())), notes


def _stands_in(spells: Spells, own: np.ndarray, other: int, routes: np.ndarray) -> bool:
    """Whether some spells all lie where those of another regime could."""
    before, following = spells.before[own], spells.following[own]
    enters = (before == UNKNOWN) | (before == other) | (routes[before, other] > 0)
    return bool((enters & ((following == UNKNOWN) | (following == other) | (routes[other, following] > 0))).all())


def without_breaks(history: Held) -> Held:
    """A log that is unknown through the few spells that are far too long to be one, with a note on those.

    In a log a state only seems to hold between two entries: recording may have stopped, or a spell gone unlogged.
    Its first and last steps stay known.
    """
    told, rows = history.labelling, history.rows
    if told is None or not told.logged or told.final or history.timing == "visits":
        return history
    spells, span, broken, notes = timed_spells(history, rows.labels), history.timeline.span, [], []
    # A spell in which rows kept coming was no break. With a row at each step, that cannot be seen.
    longest_silence = (
        np.maximum.reduceat(row_lengths(history), spells.start) if history.timing == "exact" else spells.length
    )
    for j, name in enumerate(told.names):
        own = np.flatnonzero((spells.regime == j) & spells.ended)
        long = own[_far_too_long(np.maximum(spells.length[own], 1), spells.began[own])]
        long = long[2 * longest_silence[long] > spells.length[long]]
        if not long.size or told.keeps(name) or _by_the_calendar(history, spells.start[long]):
            continue
        length, usual = spells.length[long[0]], np.median(spells.length[own])
        cause = "a break in recording" if length > 4 * usual else "a spell that was not logged"
        more = f", and so are {len(long) - 1:,} more like it" if len(long) > 1 else ""
        notes.append(
            f"The spell of {name!r} that begins {history.place_of_row(spells.start[long[0]])} lasts {span(length)}, "
            f"where {span(usual)} is usual. That looks like {cause}, so it is taken as unknown{more}. "
            f"If it is real, {keep_advice(name)}"
        )
        broken += long[spells.length[long] > 2].tolist()
    if not broken:
        return history
    held, begin = Placed.of(rows), rows.time[spells.start]
    age = rows.time - begin[spells.of_row]
    inside = np.isin(spells.of_row, broken) & (age >= 1) & (age < spells.length[spells.of_row] - 1)
    held = held._replace(labels=np.where(inside, UNKNOWN, rows.labels))
    if history.timing == "exact":
        record = spells.record[broken]
        held = held.with_rows(Placed.of_labels(record, begin[broken] + 1, UNKNOWN))
        held = held.with_rows(Placed.of_labels(record, (begin + spells.length)[broken] - 1, spells.regime[broken]))
    return holding(history, held).noting(notes)


def _far_too_long(lengths: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Which lengths stand clear of all the others, and of any law that those could come from."""
    logs, ordered = np.log(lengths), np.sort(np.log(lengths[whole | (lengths == lengths.max(initial=0))]))
    for count in range(max(1, int(FEW_BREAKS * len(ordered))), 0, -1):
        rest, n = ordered[:-count], len(ordered) - count
        if n < 4 or ordered[n] - rest[-1] < np.log(1.3):
            continue
        usual = np.median(rest)
        spread = max(rest.std(ddof=1), 0.5 / np.exp(usual))  # lengths are whole steps
        if ordered[n] - usual > max(np.log(TOO_LONG), (3.5 + 10 / n) * spread):
            return logs >= ordered[n]
    return np.zeros(len(lengths), bool)


def _by_the_calendar(history: Records, rows: np.ndarray) -> bool:
    """Whether several spells begin, in these rows, at one time of the week or year, as weekends do."""
    record, time = history.rows.record[rows], history.rows.time[rows]
    for period in ("week", "year") if len(rows) > 1 else ():
        steps = history.timeline.steps_in(period)
        recurs = steps is not None and steps >= 4 and np.ptp(time) > 0.9 * steps
        if recurs and abs(np.exp(2j * np.pi * history.phase(period, record, time)).mean()) > 0.95:
            return True
    return False
