"""What the user calls a regime: their own labels in the order of the cycle, or a threshold."""

import itertools
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tass_jax._data.record import UNKNOWN
from tass_jax._errors import TassError

MAX_REGIMES = 8
MANY_OUT_OF_ORDER = 0.1  # as a share of the changes
MANY_FLICKERS = 0.2  # as a share of the spells

Label = str | int | float | bool


@dataclass(frozen=True)
class Labelling:
    """Code i stands for `names[i]`, and is followed by code i + 1."""

    names: tuple[Label, ...]
    column: str | None = None
    above: float | None = None
    shortest_spell: int = 1
    logged: bool = False  # the labels came as a log, where each holds until the next

    @classmethod
    def of_threshold(cls, above: Any, shortest_spell: Any) -> Self:
        """The two sides of a threshold on the first channel."""
        if isinstance(above, bool) or not isinstance(above, numbers.Real) or not np.isfinite(float(above)):
            raise TassError(f"above must be a finite number, not {above!r}.")
        if not isinstance(shortest_spell, numbers.Integral) or shortest_spell < 1:
            raise TassError(f"shortest_spell must be a whole number of steps from 1, not {shortest_spell!r}.")
        shown = f"{float(above):.12g}"
        return cls((f"not above {shown}", f"above {shown}"), None, float(above), int(shortest_spell))

    @classmethod
    def of_labels(cls, labels: np.ndarray, column: str | None, logged: bool) -> Self:
        """The distinct labels, sorted. `in_cycle_order` then puts them in their order."""
        names = {name for name in _distinct(labels)[1] if name is not None}
        what = "The labels" if column is None else f"The labels in {column!r}"
        ordered = sorted(names, key=lambda name: (isinstance(name, str), name))
        if len(names) > MAX_REGIMES:
            raise TassError(
                f"{what} have {len(names):,} distinct values, such as {ordered[:4]}, but there can be at most "
                f"{MAX_REGIMES} regimes. Name the column that holds the regime, or to split a measurement at a "
                "level use above= (--above)."
            )
        if len(names) < 2:
            found = f"have one label only, {ordered[0]!r}" if names else "are all empty"
            raise TassError(f"{what} {found}. Label the rows of two or more regimes; an empty label means unknown.")
        return cls(tuple(ordered), column, logged=logged)

    def encode(self, labels: np.ndarray) -> np.ndarray:
        """The code of each label. A number or truth value may come as its text."""
        rows, distinct = _distinct(labels)
        codes: dict[Any, int] = {str(name): code for code, name in enumerate(self.names)}
        codes |= {name: code for code, name in enumerate(self.names)} | {None: UNKNOWN}
        found = [codes.get(name, codes.get(str(name))) for name in distinct]
        if None in found:
            raise TassError(
                f"The label {distinct[found.index(None)]!r} is new: the model knows {list(self.names)}. "
                "Correct it, leave it empty if the regime is unknown, or fit again with it."
            )
        return np.array([*found, UNKNOWN], np.int64)[rows]

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """The label of each code, None where it is unknown."""
        return np.array([*self.names, None], object)[codes]

    def sides(self, values: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The codes of the values that follow those whose codes are `held`. None uses a later value."""
        start, window = len(held), self.shortest_spell
        while window < start and np.count_nonzero(held[-window:] != UNKNOWN) < self.shortest_spell:
            window *= 2
        first = max(start - window, 0)
        seen = first + np.flatnonzero(~np.isnan(values[first:]))
        codes = np.full(len(values) - start, UNKNOWN)
        if not (fresh := seen >= start).any():
            return codes
        side, count = (values[seen] > self.above).astype(np.int64), np.arange(len(seen))
        run = count - np.maximum.accumulate(np.where(np.diff(side, prepend=-1) != 0, count, 0)) + 1
        settled = np.maximum.accumulate(np.where(fresh & (run >= self.shortest_spell), count, -1))
        before = side[0] if fresh[0] else held[seen[~fresh][-1]]
        codes[seen[fresh] - start] = np.where(settled < 0, before, side[settled])[fresh]
        return codes

    def in_cycle_order(self, records: Sequence[np.ndarray]) -> tuple[Self, np.ndarray]:
        """The labelling whose order explains most changes, and a table from the old codes to its own."""
        counts, size = self._changes(records), len(self.names)
        orders = np.array([(0, *rest) for rest in itertools.permutations(range(1, size))])
        best = orders[counts[orders, np.roll(orders, -1, axis=1)].sum(axis=1).argmax()]
        return replace(self, names=tuple(self.names[i] for i in best)), np.append(np.argsort(best), UNKNOWN)

    def check_spells(self, records: Sequence[np.ndarray]) -> None:
        """Refuse labels from which no length of a spell can be learnt."""
        changes = max(len(_spells(codes)[0]) - 1 for codes in records)
        if changes >= 2:
            return
        if self.above is None:
            raise TassError(
                "The labels hold no complete spell: no regime is seen both to begin and to end. "
                "Label a longer stretch, with several changes in it."
            )
        shorter = ", or a smaller shortest_spell" if self.shortest_spell > 1 else ""
        found = "has one label only" if changes < 1 else "holds no complete spell"
        raise TassError(
            f"Split at {self.above:.12g}, the series {found}. Choose a level that it passes several times{shorter}."
        )

    def cautions(self, records: Sequence[np.ndarray]) -> list[str]:
        """Warnings of flicker round a threshold, and of labels that keep no one order."""
        if self.above is not None:
            return self._flicker(np.concatenate([_spells(codes)[1][1:-1] for codes in records]))
        counts = self._changes(records)
        broken = int(counts.sum() - np.trace(np.roll(counts, -1, axis=1)))
        if broken <= max(1, MANY_OUT_OF_ORDER * counts.sum()):
            return []
        return [
            f"{broken:,} of the {counts.sum():,} changes of label break the order "
            f"{' → '.join(map(str, self.names))}, which the model takes to be fixed. "
            "Merge the labels that do not come in turn."
        ]

    def _flicker(self, lengths: np.ndarray) -> list[str]:
        if not lengths.size:
            return []
        typical = np.median(np.repeat(lengths, lengths))  # the spell that a typical step lies in
        brief = max(2, int(typical / 8))
        flickers = int(np.sum(lengths <= brief))
        if typical < 3 * brief or flickers < max(2, MANY_FLICKERS * len(lengths)):
            return []
        return [
            f"The series flickers round {self.above:.12g}: {flickers:,} of its {len(lengths):,} spells last {brief} "
            f"steps or fewer, and each counts as a change. To ignore them give shortest_spell={brief + 1} "
            f"(--shortest-spell {brief + 1})."
        ]

    def _changes(self, records: Sequence[np.ndarray]) -> np.ndarray:
        counts = np.zeros((len(self.names), len(self.names)), np.int64)
        for codes in records:
            spells = _spells(codes)[0]
            np.add.at(counts, (spells[:-1], spells[1:]), 1)
        return counts


def plain(label: Any, what: str = "A label") -> Label | None:
    """A label or an id as a plain Python value, None if it is empty."""
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, str):
        return str(label).strip() or None
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, numbers.Real) and np.isfinite(float(label)):
        return int(float(label)) if float(label).is_integer() else float(label)
    raise TassError(f"{what} must be a word, a number or a truth value, not {label!r}. Convert it with astype(str).")


def _distinct(labels: np.ndarray) -> tuple[np.ndarray, list[Label | None]]:
    try:
        rows, distinct = pd.factorize(labels)
    except TypeError:
        raise TassError("A label must be a word, a number or a truth value. Give one for each row.") from None
    return rows, [plain(label) for label in distinct]


def _spells(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The code and the length of each run of known labels."""
    known = codes[codes != UNKNOWN]
    starts = np.flatnonzero(np.diff(known, prepend=UNKNOWN))
    return known[starts], np.diff(starts, append=len(known))
