"""Work out from the labels whether the regimes keep to a cycle, and which of them are final."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data.record import UNKNOWN, Record, end_to_end, where
from tass_jax._data.regime_definition import Labelling
from tass_jax._errors import TassError
from tass_jax._model.spells import Spells, bridged, find_spells

NO_CYCLE = 0.25  # labels plainly keep to no cycle if this share of the changes breaks the best one
BLIP = 0.125  # a spell this short, against its regime's usual, may be a slip of the pen
_ALL_ORDERS_UP_TO = 8


def arranged(
    told: Labelling, records: Mapping[Any, Record], order: str = "auto", final: Any = None
) -> tuple[Labelling, list[str]]:
    """The labelling with its order and final regimes settled, and notes. Final regimes are named last."""
    rows = end_to_end(records.values())
    labels, first = rows.labels, rows.first
    size, known = len(told.names), known_spells(labels, first)
    told = replace(told, inferred=order == "auto" and final is None)
    ends = _named(told, final) if final is not None else [] if order == "cycle" else never_left(known, size)
    if ends and order == "cycle":
        raise TassError('A cycle has no final regime. Leave out order="cycle", or final=.')
    cycle = _best_cycle(known.route_counts(size))
    broken, changes, row = _breaks(bridged(labels, first), first, cycle)
    way, plainly_none = " → ".join(str(told.names[j]) for j in cycle), broken >= max(4, NO_CYCLE * changes)
    breaks = f"{broken:,} of the {changes:,} changes of label break the order {way}"
    if order == "cycle" and plainly_none:
        number = np.cumsum(first)[row] - 1
        name, record = list(records.items())[number]
        raise TassError(
            f"The labels keep to no one cycle: {breaks}, which fits best. The first is "
            f'{where(record, row - rows.starts[number], name)}. Give order="free".'
        )
    stray = broken <= max(1, min(0.1 * changes, 2 + 0.03 * changes))
    if order == "cycle" or (order == "auto" and stray and not ends):
        return _in_order(told, cycle, "cycle", 0), _nearly_final(told, known, records) if told.inferred else []
    notes = []
    if ends and final is None:
        notes.append(
            f"No record leaves {' or '.join(repr(told.names[j]) for j in ends)}, so a record ends there, and the "
            "regimes may come in any order. If records do go on from there, give "
            + ("final=[] (--final none)." if plainly_none else 'order="cycle".')
        )
    elif order == "auto" and not ends:
        advice = 'That is too many for order="cycle".' if plainly_none else 'To hold them to it, give order="cycle".'
        notes += [f"The regimes may come in any order, since {breaks}. {advice}", *_nearly_final(told, known, records)]
    return _in_order(told, [j for j in range(size) if j not in ends] + ends, "free", len(ends)), notes


def order_cautions(told: Labelling, records: Mapping[Any, Record]) -> list[str]:
    """A warning if many changes break a cycle that was asked for."""
    if told.order != "cycle" or told.inferred:
        return []
    rows = end_to_end(records.values())
    broken, changes, _ = _breaks(bridged(rows.labels, rows.first), rows.first, list(range(len(told.names))))
    text = (
        f"{broken:,} of the {changes:,} changes of label break the order {' → '.join(map(str, told.names))}, which "
        'the model takes to be fixed. Give order="free", or merge the labels that do not come in turn.'
    )
    return [text] * (broken > max(1, 0.1 * changes))


def refuse_after_final(told: Labelling, name: Any, record: Record) -> None:
    """Refuse a record that goes on in another regime after a final one."""
    labels = np.asarray(record.labels)
    if not told.final or not (over := told.is_final[labels]).any():
        return
    start = int(over.argmax())
    if (later := (labels[start:] != labels[start]) & (labels[start:] != UNKNOWN)).any():
        row, advice = start + int(later.argmax()), "" if told.ended else " If that regime can be left, it is not final."
        raise TassError(
            f"The label is {told.names[labels[row]]!r} {where(record, row, name)}, after the final regime "
            f"{told.names[labels[start]]!r} {where(record, start)}. Give the later rows an id of their own, or "
            f"remove them.{advice}"
        )


def known_spells(labels: np.ndarray, first: np.ndarray) -> Spells:
    """The spells of the labelled rows alone, as if there were no gaps between them."""
    known = labels != UNKNOWN
    return find_spells(labels[known], np.diff(np.cumsum(first)[known], prepend=0) > 0)


def _in_order(told: Labelling, codes: list[int], order: str, finals: int) -> Labelling:
    final = tuple(range(len(codes) - finals, len(codes)))
    return replace(told, names=tuple(told.names[j] for j in codes), order=order, final=final)


def _named(told: Labelling, final: Any) -> list[int]:
    names = list(final) if np.iterable(final) and not isinstance(final, str) else [final]
    codes = [told.code_of(name) for name in names]
    if absent := [name for name, code in zip(names, codes, strict=True) if code in (None, UNKNOWN)]:
        raise TassError(f"final names {absent[0]!r}, which no row has. The labels are {list(told.names)}.")
    if len(set(codes)) == len(told.names):
        raise TassError("final names every regime, so nothing could change. Name only those in which a record ends.")
    return sorted({code for code in codes if code is not None})


def never_left(spells: Spells, size: int) -> list[int]:
    """The regimes that several records enter and none leaves, and any rarer outcome that stands in for one of them."""
    counts = spells.route_counts(size)
    entered = np.where(counts.any(axis=1), 0, counts.sum(axis=0))
    sure = (entered >= 3) | ((entered == 2) & (spells.record[-1] < 4))
    return np.flatnonzero(sure | ((entered > 0) & sure.any())).tolist()


def _nearly_final(told: Labelling, spells: Spells, records: Mapping[Any, Record]) -> list[str]:
    notes = []
    for j, name in enumerate(told.names):
        own = spells.regime == j
        left, stayed = np.flatnonzero(own & spells.ended), np.count_nonzero(own & spells.began & ~spells.ended)
        if 0 < 10 * len(left) <= stayed:
            notes.append(
                f"{stayed:,} records end in {name!r}, but it is not taken as final, since it is left {len(left):,} "
                f"time(s), first by the record {_labelled_ids(records)[spells.record[left[0]]]!r}. If that is a "
                "mistake, correct it."
            )
    return notes


def _labelled_ids(records: Mapping[Any, Record]) -> list[Any]:
    return [name for name, record in records.items() if (np.asarray(record.labels) != UNKNOWN).any()]


def _best_cycle(counts: np.ndarray) -> list[int]:
    """The order, from regime 0, that explains most changes. Among many, the commonest are linked first."""
    size = len(counts)
    if size <= _ALL_ORDERS_UP_TO:
        orders = np.array([(0, *rest) for rest in itertools.permutations(range(1, size))])
        return orders[counts[orders, np.roll(orders, -1, axis=1)].sum(axis=1).argmax()].tolist()
    chains = [[j] for j in range(size)]
    while len(chains) > 1:
        front, back = max(itertools.permutations(chains, 2), key=lambda pair: counts[pair[0][-1], pair[1][0]])
        chains = [chain for chain in chains if chain not in (front, back)] + [front + back]
    return np.roll(chains[0], -chains[0].index(0)).tolist()


def _breaks(labels: np.ndarray, first: np.ndarray, cycle: list[int]) -> tuple[int, int, int]:
    """How many changes break a cycle, out of how many, and the row of the first. Blips in a spell do not count."""
    spells = find_spells(labels, first)
    typical = [np.median(np.repeat(own, own)) if len(own := spells.length[spells.regime == j]) else 0 for j in cycle]
    usual = np.array(typical)[np.argsort(cycle)]
    blip = spells.whole & (spells.before == spells.following)
    blip &= (spells.length <= np.maximum(BLIP * usual[spells.regime], 1)) & (usual[spells.regime] >= 3)
    if 0 < blip.sum() <= len(blip) / 2:
        spells = find_spells(np.where(blip, spells.before, spells.regime)[spells.of_row], first)
    successor = np.roll(cycle, -1)[np.argsort(cycle)]
    wrong = spells.ended & (spells.following != successor[spells.regime])
    return int(wrong.sum()), int(spells.ended.sum()), int((spells.start + spells.length)[wrong.argmax()])
