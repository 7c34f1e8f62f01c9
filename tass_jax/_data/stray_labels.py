"""Labels that are no regimes, and spells that are no spells: slips, dropouts and breaks in recording."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data.record import UNKNOWN, Record, end_to_end, where
from tass_jax._data.regime_definition import Labelling, keep_advice
from tass_jax._data.regime_order import known_spells, never_left
from tass_jax._model.spells import Spells, find_spells
from tass_jax._tables.spelling import Label, is_mistyped, is_no_reading

SHORT = 0.5  # a spell is short below this share of the briefest regime's usual length
DROPOUTS = 0.1  # the share of the rows that a word such as "offline" may take, and be no regime
TOO_LONG = 1.7  # times the usual length, from which a spell among steady ones may hide another
FEW_BREAKS = 0.2  # as a share of a regime's spells


def without_strays(told: Labelling, records: Mapping[Any, Record], final: Any = None) -> tuple[Labelling, list[str]]:
    """The labelling without the labels that were mistyped, mark dropouts or are seen only briefly, and notes."""
    rows = end_to_end(records.values())
    spells, size = known_spells(rows.labels, rows.first), len(told.names)
    counts, routes = np.bincount(spells.regime, minlength=size), spells.route_counts(size)
    named = [] if final is None else [told.code_of(name) for name in np.atleast_1d(np.asarray(final, object))]
    outcomes = never_left(spells, size) if final is None else named
    recurring = [j for j in range(size) if counts[j] > 1 and j not in outcomes]
    briefest = min((np.median(spells.length[spells.regime == j]) for j in recurring), default=0)
    read_as: dict[Label, Label | None] = {}
    notes = []
    for j in np.argsort(counts, kind="stable"):
        name, own = told.names[j], spells.regime == j
        if size - len(read_as) <= 2 or told.keeps(name) or j in named:
            continue
        twins = [k for k in range(size) if counts[k] >= (3 if counts[j] == 1 else 10 * counts[j])]
        twins = [k for k in twins if is_mistyped(name, told.names[k]) and _stands_in(spells, own, k, routes)]
        steps, within = spells.length[own].sum(), own & spells.whole & (spells.before == spells.following)
        if len(twins) == 1:
            read_as[name], why = told.names[twins[0]], f"is read as a slip for {told.names[twins[0]]!r}"
        elif j in outcomes:
            continue
        elif not counts[j]:
            read_as[name], why = None, "never lasts a step, so it is no regime"
        elif counts[j] == 1 and (
            steps <= max(1, SHORT * briefest) if len(recurring) > 1 else within.any() and steps == 1 < briefest / 3
        ):
            read_as[name], why = None, f"has one spell only, of {steps:,} step(s), so it is taken as unknown"
        elif (
            is_no_reading(name, told.names, perhaps=True)
            and steps <= DROPOUTS * spells.length.sum()
            and np.median(spells.length[own]) <= SHORT * np.median(spells.length[~own])
            and 2 * within.sum() > counts[j]
        ):
            read_as[name], why = None, "only breaks into other spells, so it is taken to mean no reading"
        else:
            continue
        place = f", first {_place(records, rows.starts, int(np.argmax(rows.labels == j)))}," * bool(counts[j])
        notes.append(f"The label {name!r}{place} {why}. To make it a regime, {keep_advice(name)}")
    names = tuple(name for name in told.names if name not in read_as)
    return replace(told, names=names, read_as=(*told.read_as, *read_as.items())), notes


def _stands_in(spells: Spells, own: np.ndarray, other: int, routes: np.ndarray) -> bool:
    """Whether some spells all lie where those of another regime could."""
    before, following = spells.before[own], spells.following[own]
    enters = (before == UNKNOWN) | (before == other) | (routes[before, other] > 0)
    return bool((enters & ((following == UNKNOWN) | (following == other) | (routes[other, following] > 0))).all())


def _place(records: Mapping[Any, Record], starts: np.ndarray, row: int) -> str:
    number = np.searchsorted(starts, row, side="right") - 1
    name, record = list(records.items())[number]
    return where(record, row - starts[number], name)


def without_breaks(told: Labelling, records: Mapping[Any, Record]) -> tuple[dict[Any, Record], list[str]]:
    """The records of a log, unknown through the few spells that are far too long to be one, and a note on those.

    In a log a state only seems to hold between two entries: recording may have stopped, or a spell gone unlogged.
    """
    rows, mended, notes = end_to_end(records.values()), dict(records), []
    spells, ids = find_spells(rows.labels, rows.first), list(records)
    for j, name in enumerate(told.names if told.logged and not told.final else ()):
        own = np.flatnonzero((spells.regime == j) & spells.ended)
        long = own[_far_too_long(spells.length[own], spells.began[own])]
        begins = [(ids[spells.record[s]], rows.time[spells.start[s]]) for s in long]
        if not begins or told.keeps(name) or _by_the_calendar([(records[i], at) for i, at in begins]):
            continue
        for (i, at), length in zip(begins, spells.length[long], strict=True):
            labels = np.array(mended[i].labels)
            labels[at + 1 : at + length - 1] = UNKNOWN
            mended[i] = replace(mended[i], labels=labels)
        (i, at), usual = begins[0], np.median(spells.length[own])
        span, more = records[i].timeline.span, f", and so are {len(long) - 1:,} more like it" * (len(long) > 1)
        cause = "a break in recording" if spells.length[long[0]] > 4 * usual else "a spell that was not logged"
        notes.append(
            f"The spell of {name!r} that begins {where(records[i], at, i)} lasts {span(spells.length[long[0]])}, "
            f"where {span(usual)} is usual. That looks like {cause}, so it is taken as unknown{more}. "
            f"If it is real, {keep_advice(name)}"
        )
    return mended, notes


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


def _by_the_calendar(begins: list[tuple[Record, int]]) -> bool:
    """Whether several spells begin at one time of the day, week or year that others do not, as weekends do."""
    for period in ("week", "year") if len(begins) > 1 else ():
        steps, span = begins[0][0].timeline.steps_in(period), np.ptp([at for _, at in begins])
        if steps is not None and steps >= 4 and span > 0.9 * steps:
            phases = np.concatenate([record.timeline.phase(period, [at]) for record, at in begins])
            if abs(np.exp(2j * np.pi * phases).mean()) > 0.95:
                return True
    return False
