"""Work out from the labels whether the regimes keep to a cycle, and which of them are final."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data.record import UNKNOWN
from tass_jax._data.records import Records
from tass_jax._data.regime_definition import Labelling
from tass_jax._errors import TassError
from tass_jax._model.spells import Spells, bridged, find_spells
from tass_jax._tables.ids import is_first

NO_CYCLE = 0.25  # labels plainly keep to no cycle if this share of the changes breaks the best one
BLIP = 0.125  # a spell this short, against its regime's usual, may be a slip of the pen
_ALL_ORDERS_UP_TO = 8  # regimes, which have 5,040 orders
# A regime that is sometimes left is final all the same, if so many records end in it and so small a share leave it.
_LEAST_STAYED, _REOPENED = 5, 0.25
_NAMED_REOPENED = 0.4  # the share for one whose name says that it is closed
_CLOSED = re.compile(
    r"(?i)\b(closed?|done|resolved|completed?|finished|cancell?ed|won|lost|dead|died|geschlossen|erledigt)\b"
)


def arranged(
    history: Records, order: Any = "auto", final: Any = None, until: Any = None
) -> tuple[Labelling, list[str]]:
    """The labelling with its order and final regimes settled, and notes. Final regimes are named last."""
    told, rows = history.labelling, history.rows
    assert told is not None
    size, known = len(told.names), known_spells(history)
    told = replace(
        told, inferred=order == "auto" and final is None, exact_endings=final is not None or bool(told.ended)
    )
    if isinstance(order, Mapping):
        return _with_routes(history, told, order, final), []
    ends = _named(told, final) if final is not None else [] if order == "cycle" else seldom_left(history, until)
    if ends and order == "cycle":
        raise TassError('A cycle has no final regime. Leave out order="cycle", or final=.')
    if ends:
        notes = _final_notes(told, known, ends) if final is None else []
        return _in_order(told, [j for j in range(size) if j not in ends] + ends, "free", len(ends)), notes
    cycle = _best_cycle(known.route_counts(size))
    broken, changes, row = _breaks(history, bridged(rows.labels, rows.first), cycle)
    way, plainly_none = " → ".join(str(told.names[j]) for j in cycle), broken >= max(4, NO_CYCLE * changes)
    breaks = f"{broken:,} of the {changes:,} changes of label break the order {way}"
    if order == "cycle" and plainly_none:
        raise TassError(
            f"The labels keep to no one cycle: {breaks}, which fits best. The first is {history.place_of_row(row)}. "
            'Give order="free".'
        )
    stray = broken <= max(1, min(0.1 * changes, 2 + 0.03 * changes))
    if order == "cycle" or (order == "auto" and stray):
        return _in_order(told, cycle, "cycle", 0), []
    advice = 'That is too many for order="cycle".' if plainly_none else 'To hold them to it, give order="cycle".'
    notes = [f"The regimes may come in any order, since {breaks}. {advice}"] if order == "auto" else []
    return _in_order(told, list(range(size)), "free", 0), notes


def order_cautions(history: Records) -> list[str]:
    """A warning if many changes break a cycle that was asked for."""
    told, rows = history.labelling, history.rows
    if told is None or told.order != "cycle" or told.inferred:
        return []
    broken, changes, _ = _breaks(history, bridged(rows.labels, rows.first), list(range(len(told.names))))
    text = (
        f"{broken:,} of the {changes:,} changes of label break the order {' → '.join(map(str, told.names))}, which "
        'the model takes to be fixed. Give order="free", or merge the labels that do not come in turn.'
    )
    return [text] if broken > max(1, 0.1 * changes) else []


def row_lengths(history: Records) -> np.ndarray:
    """The steps for which each row's state is seen to hold. A record's last row counts its own step too."""
    rows = history.rows
    if history.timing == "steps":
        return np.ones(len(rows.time), np.int64)
    lengths = np.diff(rows.time, append=0.0)
    lengths[rows.starts[1:] - 1] = np.fmax(rows.watched - rows.last_time, 0) + 1
    return lengths


def timed_spells(history: Records, labels: np.ndarray) -> Spells:
    """The spells of these labels, one for each of the history's rows, with their lengths in steps."""
    spells = find_spells(labels, history.rows.first)
    return spells._replace(length=np.add.reduceat(row_lengths(history), spells.start))


def known_spells(history: Records) -> Spells:
    """The spells of the labelled rows alone, as if there were no gaps between them, with their lengths in steps."""
    rows = history.rows
    known = rows.labels != UNKNOWN
    spells = find_spells(rows.labels[known], is_first(rows.record[known]))
    return spells._replace(
        length=np.add.reduceat(row_lengths(history)[known], spells.start), record=rows.record[known][spells.start]
    )


def _with_routes(history: Records, told: Labelling, allowed: Mapping[Any, Any], final: Any) -> Labelling:
    """The labelling that has only these routes. Unless the user named the final regimes, they are those with none."""
    size = len(told.names)
    routes = np.zeros((size, size), bool)
    for name, following in allowed.items():
        routes[_codes(told, name, "order")[0], _codes(told, following, "order")] = True
    np.fill_diagonal(routes, False)
    ends = np.flatnonzero(~routes.any(axis=1)).tolist() if final is None else _named(told, final)
    if told.ended:  # a record may end from any state
        routes[:, [j for j in ends if not routes[:, j].any()]] = True
        routes[ends] = False
    if stuck := [told.names[j] for j in range(size) if j not in ends and not routes[j].any()]:
        raise TassError(f"order gives no route from {stuck[0]!r}, which is not final. Add one, or name it in final=.")
    possible = routes
    if history.timing == "visits":  # several changes may lie between two visits
        possible = np.linalg.matrix_power((routes | np.eye(size, dtype=bool)).astype(float), size) > 0
    spells = find_spells(history.rows.labels, history.rows.first)
    if (wrong := spells.ended & ~possible[spells.regime, spells.following] & ~np.isin(spells.regime, ends)).any():
        spell = int(wrong.argmax())
        raise TassError(
            f"The label goes from {told.names[spells.regime[spell]]!r} to {told.names[spells.following[spell]]!r} "
            f"{history.place_of_row(spells.start[spell + 1])}, which order does not allow. "
            "Add that route, or correct the row."
        )
    codes = [j for j in range(size) if j not in ends] + ends
    pairs = np.argwhere(routes[np.ix_(codes, codes)]).tolist()
    return replace(_in_order(told, codes, "free", len(ends)), routes=tuple((i, j) for i, j in pairs))


def _in_order(told: Labelling, codes: list[int], order: str, finals: int) -> Labelling:
    final = tuple(range(len(codes) - finals, len(codes)))
    return replace(told, names=tuple(told.names[j] for j in codes), order=order, final=final)


def _codes(told: Labelling, given: Any, option: str) -> list[int]:
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    codes = [told.code_of(name) for name in names]
    if absent := [name for name, code in zip(names, codes, strict=True) if code in (None, UNKNOWN)]:
        raise TassError(f"{option} names {absent[0]!r}, which no row has. The labels are {list(told.names)}.")
    return sorted({code for code in codes if code is not None})


def _named(told: Labelling, final: Any) -> list[int]:
    if len(codes := _codes(told, final, "final")) == len(told.names):
        raise TassError("final names every regime, so nothing could change. Name only those in which a record ends.")
    return codes


def seldom_left(history: Records, until: Any = None) -> list[int]:
    """The regimes in which several records end, and any rarer outcome that stands in for one of them.

    None leaves such a regime, or a few do and far sooner than the others have stayed, as reopened cases do.
    """
    told, spells, rows = history.labelling, known_spells(history), history.rows
    assert told is not None
    counts = spells.route_counts(len(told.names))
    entered, left = counts.sum(axis=0), counts.sum(axis=1)
    sure = (left == 0) & ((entered >= 3) | ((entered == 2) & (len(history) <= 4)))
    stayed = spells.length - 1.0
    if history.timeline.dated and told.logged:  # in a dated log, a last state has held until today
        ends = rows.origin + np.fmax(rows.watched, rows.last_time)
        today = ends.max() if until is None else history.timeline.position(history.timeline.moment(until))[0]
        stayed += (today - ends)[spells.record]
    for j in np.flatnonzero((left > 0) & (entered - left >= _LEAST_STAYED)):
        own = spells.regime == j
        stays, soon = stayed[own & spells.began & ~spells.ended], np.quantile(spells.length[own & spells.ended], 0.9)
        is_named = bool(_CLOSED.search(str(told.names[j])))
        few = left[j] <= (_NAMED_REOPENED if is_named else _REOPENED) * entered[j]
        sure[j] = few and stays.size > 0 and (is_named or np.mean((stays > 2 * soon) | (stays == 0)) > 0.5)
    return np.flatnonzero(sure | ((entered > 0) & (left == 0) & sure.any())).tolist()


def _final_notes(told: Labelling, spells: Spells, ends: list[int]) -> list[str]:
    names = " or ".join(repr(told.names[j]) for j in ends)
    reopened = int(np.sum(np.isin(spells.regime, ends) & spells.ended))
    seen = f"Records leave {names} only {reopened:,} time(s)" if reopened else f"No record leaves {names}"
    return [
        f"{seen}, so a record ends there, and the regimes may come in any order. If records do go on from there, give "
        "final=[] (--final none)."
    ]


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


def _breaks(history: Records, labels: np.ndarray, cycle: list[int]) -> tuple[int, int, int]:
    """How many changes break a cycle, out of how many, and the row of the first. Blips in a spell do not count."""
    spells = timed_spells(history, labels)
    typical = [_typical_length(spells.length[spells.regime == j]) for j in cycle]
    usual = np.array(typical)[np.argsort(cycle)]
    blip = spells.whole & (spells.before == spells.following)
    blip &= (spells.length <= np.maximum(BLIP * usual[spells.regime], 1)) & (usual[spells.regime] >= 3)
    if 0 < blip.sum() <= len(blip) / 2:
        spells = find_spells(np.where(blip, spells.before, spells.regime)[spells.of_row], history.rows.first)
    successor = np.roll(cycle, -1)[np.argsort(cycle)]
    wrong = spells.ended & (spells.following != successor[spells.regime])
    return int(wrong.sum()), int(spells.ended.sum()), int(np.roll(spells.start, -1)[wrong.argmax()])


def _typical_length(lengths: np.ndarray) -> float:
    """The length of the spell that a typical moment lies in."""
    ordered = np.sort(lengths)
    return float(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]) if ordered.size else 0.0
