"""Find the channels that were worked out from the future, such as remaining life."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tass_jax._data.record import EndToEnd
from tass_jax._model.spells import Spells, bridged, find_spells

_ROWS = 30_000  # enough to tell
_NEARLY_ALL = 0.97
_ROUNDING = 0.006  # of a column's range, as in whole percents
_NAMED_SO = re.compile(
    r"(?i)(^|[\W_])(rul|ttf|tte|countdown|remaining.?(useful|life)|(time|days|hours|cycles|steps).?(to|until|till))($|[\W_])"
)


def future_columns(rows: EndToEnd, names: tuple[str | None, ...], final: tuple[int, ...]) -> list[int]:
    """The channels that, in some regime, follow without noise from when a change comes, and not from the last one."""
    values, first = rows.values[:_ROWS], rows.first[:_ROWS]
    spells = find_spells(bridged(rows.labels[:_ROWS], first), first, from_start=bool(final))
    return [
        c for c, x in enumerate(values.T) if _tells_future(x, spells, final, bool(_NAMED_SO.search(names[c] or "")))
    ]


def _tells_future(x: np.ndarray, spells: Spells, final: tuple[int, ...], named: bool) -> bool:
    for regime in np.unique(spells.regime[spells.ended]):
        at = np.flatnonzero((spells.ended & (spells.regime == regime))[spells.of_row] & ~np.isnan(x))
        own, spell = x[at], spells.of_row[at]
        steps = np.diff(own)[np.diff(spell) == 0]
        one_way = min(np.sum(steps > 0), np.sum(steps < 0)) <= (1 - _NEARLY_ALL) * np.count_nonzero(steps)
        if len(steps) < 10 or len(np.unique(spell)) < 3 or np.ptp(own) == 0 or not (one_way or named):
            continue
        age = spells.age(at)
        if _is_function(own[age >= 0], age[age >= 0], spell[age >= 0]) and not named:
            continue
        for wait in _waits(spells, at, final):
            seen = wait > 0
            if _counts_down(own[seen], wait[seen], spell[seen], named):
                return True
        if _follows_length(own[age >= 0], age[age >= 0], spells.length[spell[age >= 0]]):
            return True
    return False


def _waits(spells: Spells, at: np.ndarray, final: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The steps from some rows to the next change, to each regime's next start and to the end. 0 where not seen."""
    yield spells.wait(at)
    for wanted in [*np.unique(spells.regime[spells.regime >= 0]), final]:
        starts = np.flatnonzero(np.isin(spells.regime, wanted) & np.roll(spells.ended, 1))
        if len(starts):
            coming = starts[np.minimum(np.searchsorted(spells.start[starts], at, side="right"), len(starts) - 1)]
            yield np.where(spells.record[coming] == spells.record[spells.of_row[at]], spells.start[coming] - at, 0)


def _is_function(x: np.ndarray, of: np.ndarray, spell: np.ndarray) -> bool:
    """Whether spells agree exactly on x at each value of `of`. Its commonest value, such as a cap, is no evidence."""
    if not len(x):
        return False
    groups = pd.Series(x).groupby(of)
    usual, shared = groups.transform("median").to_numpy(), groups.transform("size").to_numpy() > 1
    kinds, counts = np.unique(x, return_counts=True)
    telling = shared & ((x != kinds[counts.argmax()]) | (usual != kinds[counts.argmax()]))
    enough = len(np.unique(spell[telling])) >= (3 if len(kinds) > 3 else 6)
    return bool(enough and np.mean(np.abs(x - usual)[telling] <= 1e-6 * np.ptp(x)) >= _NEARLY_ALL)


def _counts_down(x: np.ndarray, wait: np.ndarray, spell: np.ndarray, named: bool) -> bool:
    if len(x) < 10 or np.ptp(x) == 0:
        return False
    if _is_function(x, wait, spell):
        return True
    if named:
        return bool(abs(np.corrcoef(pd.Series(x).rank(), pd.Series(wait).rank())[0, 1]) > 0.9)
    # The change may fall between two rows, which shifts each spell's count by up to a step.
    free = (x != x.max()) & (x != x.min())
    x, wait, spell = x[free], wait[free], spell[free]
    steps = np.diff(x)[(np.diff(spell) == 0) & (np.diff(wait) == -1)]
    if len(steps) < 10 or len(np.unique(spell)) < 3 or (slope := np.mean(steps)) == 0:
        return False
    steady = np.mean(np.abs(steps / slope - 1) <= 0.25) >= _NEARLY_ALL
    starts = np.diff(spell, prepend=-1) != 0
    return bool(steady and np.ptp(x / slope + wait) <= 1.5 and np.ptp(wait[starts]) + np.ptp(x[starts] / slope) > 4)


def _follows_length(x: np.ndarray, age: np.ndarray, length: np.ndarray) -> bool:
    """Whether x is its spell's length, or the share of the spell that has passed or is left, in any unit."""
    if len(np.unique(length)) < 4 or length.max() < 1.2 * length.min():
        return False
    for known in (length, *((age + a) / np.maximum(length + b, 1) for a in (0, 1) for b in (-1, 0, 1))):
        if np.ptp(known) and np.abs(x - np.polyval(np.polyfit(known, x, 1), known)).max() < _ROUNDING * np.ptp(x):
            return True
    return False
