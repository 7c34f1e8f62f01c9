"""What the user calls a regime: their own labels, a threshold, or running and ended."""

import numbers
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tass_jax._data.record import UNKNOWN, EndToEnd, Record
from tass_jax._errors import TassError
from tass_jax._limits import LIMITS
from tass_jax._tables.rows import ALIVE
from tass_jax._tables.spelling import (
    Label,
    distinct_labels,
    is_no_reading,
    plain,
    sorted_labels,
    spelling_key,
    spellings,
)

RUNNING = 0  # the code of a life that has not ended
OTHER = "(other)"  # stands for the rarest activities of a log that has too many
RARE = 0.05  # the share of the rows that those may take
MANY_FLICKERS = 0.2  # as a share of the spells


@dataclass(frozen=True)
class Labelling:
    """Code i stands for `names[i]`. In a cycle it is followed by code i + 1."""

    names: tuple[Label, ...]
    column: str | None = None
    above: float | None = None
    shortest_spell: int = 1
    logged: bool = False  # the labels came as a log, where each holds until the next
    below: float | None = None
    order: str = "cycle"  # or "free"
    final: tuple[int, ...] = ()
    ended: bool | str = False  # what says that a record ends: True for all of them, or a column
    inferred: bool = False  # the order and the final regimes were left to the labels
    layout: str | None = None  # of that log
    read_as: tuple[tuple[Label, Label | None], ...] = ()  # labels that are no regimes, each with its meaning
    kept: tuple[str, ...] = ()  # labels and columns that are taken as they are
    lives: bool = False  # the user gave no labels: a record runs, and then it ends
    renewed: bool = False  # each ending begins a new life, which is a record of its own
    routes: tuple[tuple[int, int], ...] | None = None  # the only changes that can happen, as (from, to)
    exact_endings: bool = True  # at visits, whether a final regime's time is exact, as it is if the user named it

    @classmethod
    def of_threshold(cls, side: str, level: Any, shortest_spell: Any) -> Self:
        """The lower and the upper side of a threshold on the first channel. `side` is "above" or "below"."""
        if isinstance(level, bool) or not isinstance(level, numbers.Real) or not np.isfinite(float(level)):
            raise TassError(f"{side} must be a finite number, not {level!r}.")
        if not isinstance(shortest_spell, numbers.Integral) or shortest_spell < 1:
            raise TassError(f"shortest_spell must be a whole number of steps from 1, not {shortest_spell!r}.")
        named, shortest = f"{side} {float(level):.12g}", int(shortest_spell)
        if side == "above":
            return cls((f"not {named}", named), above=float(level), shortest_spell=shortest)
        return cls((named, "not below"), below=float(level), shortest_spell=shortest)

    @classmethod
    def of_lives(cls, ended: bool | str, outcomes: Sequence[Label]) -> Self:
        """Records that run until they end, in one of these ways."""
        final = tuple(range(1, len(outcomes) + 1))
        return cls((ALIVE, *outcomes), order="free", final=final, ended=ended, lives=True)

    @classmethod
    def of_labels(
        cls,
        labels: np.ndarray,
        column: str | None,
        logged: bool,
        kept: tuple[str, ...] = (),
        ends: Sequence[Label] = (),
    ) -> Self:
        """The distinct labels, sorted, with those in which records are told to end. `arranged` then orders them."""
        names = [group[0] for group in spellings(labels, kept)]
        names = [end for end in ends if spelling_key(end) not in map(spelling_key, names)] + names
        unread = [
            name for name in names[:100] if not cls((), kept=kept).keeps(name) and is_no_reading(name, names[:100])
        ]
        names = [name for name in names if name not in unread]
        merged = _rarest(labels, names) if ends else []
        names = [name for name in names if name not in merged] + ([OTHER] if merged else [])
        what = "The labels" if column is None else f"The labels in {column!r}"
        ordered = list(sorted_labels(names))
        if len(names) > LIMITS["regimes"].most:
            raise TassError(
                f"{what} have {len(names):,} distinct values, such as {ordered[:4]}, over the limit of "
                f"{LIMITS['regimes'].most} regimes. Name the column that holds the regime, or to split a measurement "
                "at a level use above= (--above) in place of the labels."
            )
        if len(names) < 2:
            found = f"have one label only, {ordered[0]!r}" if names else "are all empty"
            also = f" If {unread[0]!r} is a regime, {keep_advice(*unread[: 2 - len(names)])}" if unread else ""
            raise TassError(
                f"{what} {found}. Label the rows of two or more regimes; an empty label means unknown.{also}"
            )
        read_as = (*((name, None) for name in unread), *((name, OTHER) for name in merged))
        return cls(tuple(ordered), column, logged=logged, read_as=read_as, kept=kept)

    def spelling_notes(self, labels: np.ndarray) -> list[str]:
        """Notes on the labels that are read as another, or as unknown."""
        read: dict[int | None, list[Label]] = {}
        for label in dict.fromkeys(distinct_labels(labels)[1]):
            if label is not None and label not in self.names and spelling_key(label):
                read.setdefault(self.code_of(label), []).append(label)
        notes = []
        if unread := read.pop(UNKNOWN, None):
            notes.append(
                f"{_listed(unread)} taken as unknown, not as a regime. If that is wrong, {keep_advice(unread[0])}"
            )
        for code, others in read.items():
            if code is not None and (others := [label for label in others if str(label) != str(self.names[code])]):
                notes.append(f"{_listed(others)} read as {self.names[code]!r}.")
        return notes

    @property
    def threshold(self) -> float | None:
        """The level that defines the regimes, if one does."""
        return self.below if self.above is None else self.above

    @property
    def is_given(self) -> bool:
        """Whether the labels are the user's own."""
        return self.threshold is None and not self.lives

    def keeps(self, label: Label) -> bool:
        return spelling_key(label) in map(spelling_key, self.kept)

    def side(self, values: np.ndarray) -> np.ndarray:
        """The code of the side of the threshold that each value lies on."""
        return np.asarray(values >= self.below if self.above is None else values > self.above, np.int64)

    @property
    def is_final(self) -> np.ndarray:
        """Whether each code is final. An unknown label is not."""
        flags = np.zeros(len(self.names) + 1, bool)
        flags[list(self.final)] = True
        return flags

    def has_ended(self, record: Record) -> bool:
        """Whether a record's last known label is a final regime."""
        labels = np.asarray(record.labels)
        return bool(self.final) and bool(self.is_final[labels[labels != UNKNOWN][-1:]].any())

    def code_of(self, label: Any) -> int | None:
        """The code of a label, in any spelling, or None if it is new."""
        if (label := plain(label)) is None:
            return UNKNOWN
        if label in self.names:
            return self.names.index(label)
        for same in (str, spelling_key):
            for spelt, name in (*zip(self.names, self.names, strict=True), *self.read_as):
                if same(spelt) == same(label):
                    return self.names.index(name) if name in self.names else UNKNOWN
        return UNKNOWN if not spelling_key(label) or is_no_reading(label, self.names) else None

    def encode(self, labels: np.ndarray) -> np.ndarray:
        """The code of each label. One that is new is refused."""
        rows, distinct = distinct_labels(labels)
        found = [self.code_of(name) for name in distinct]
        if None in found:
            raise TassError(
                f"The label {distinct[found.index(None)]!r} is new: the model knows {list(self.names)}. "
                "Correct it, leave it empty if the regime is unknown, or fit again with it."
            )
        return np.array([*found, UNKNOWN], np.int64)[rows]

    def allowing(self, labels: np.ndarray) -> Self:
        """The labelling that takes any new ones among these labels as unknown."""
        new = [name for name in distinct_labels(labels)[1] if name is not None and self.code_of(name) is None]
        return replace(self, read_as=(*self.read_as, *((name, None) for name in new)))

    def recoding(self, old: Labelling) -> np.ndarray:
        """A table from another labelling's codes to these. A label that this one lacks is unknown."""
        return np.array([*(UNKNOWN if (code := self.code_of(name)) is None else code for name in old.names), UNKNOWN])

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
        side, count = self.side(values[seen]), np.arange(len(seen))
        run = count - np.maximum.accumulate(np.where(np.diff(side, prepend=-1) != 0, count, 0)) + 1
        settled = np.maximum.accumulate(np.where(fresh & (run >= self.shortest_spell), count, -1))
        before = side[0] if fresh[0] else held[seen[~fresh][-1]]
        codes[seen[fresh] - start] = np.where(settled[fresh] < 0, before, side[settled[fresh]])
        return codes

    def check_spells(self, rows: EndToEnd, from_start: bool) -> None:
        """Refuse labels from which no length of a spell can be learnt. Where records end, one ending is enough."""
        known = rows.labels != UNKNOWN
        record, labels = rows.record[known], rows.labels[known]
        changes = np.bincount(record[1:][(np.diff(labels) != 0) & (np.diff(record) == 0)]).max(initial=0)
        if changes >= (1 if from_start or self.final else 2):
            return
        if self.ended:
            raise TassError("No record has ended, so nothing says how long they last. Include some that have ended.")
        if self.threshold is None:
            born = " If each record's first spell begins at its first row, give from_start=True." if changes else ""
            raise TassError(
                "The labels hold no complete spell: no regime is seen both to begin and to end. "
                f"Label a longer stretch, with several changes in it.{born}"
            )
        shorter = ", or a smaller shortest_spell" if self.shortest_spell > 1 else ""
        found = "has one label only" if changes < 1 else "holds no complete spell"
        raise TassError(
            f"Split at {self.threshold:.12g}, the series {found}. Choose a level that it passes several times{shorter}."
        )

    def flicker(self, lengths: np.ndarray) -> list[str]:
        """A warning if many of the spells round a threshold, which have these lengths, are brief."""
        if not lengths.size:
            return []
        typical = np.median(np.repeat(lengths, lengths))  # the spell that a typical step lies in
        brief = max(2, int(typical / 8))
        flickers = int(np.sum(lengths <= brief))
        if typical < 3 * brief or flickers < max(2, MANY_FLICKERS * len(lengths)):
            return []
        return [
            f"The series flickers round {self.threshold:.12g}: {flickers:,} of its {len(lengths):,} spells last "
            f"{brief} steps or fewer, and each counts as a change. To ignore them give shortest_spell={brief + 1} "
            f"(--shortest-spell {brief + 1})."
        ]


def _rarest(labels: np.ndarray, names: list[Label]) -> list[Label]:
    """The labels to merge so that the rest keep within the limit, if they are rare. `names` come commonest first."""
    if len(names) <= LIMITS["regimes"].most:
        return []
    rarest, (rows, found) = names[LIMITS["regimes"].most - 1 :], distinct_labels(labels)
    keys = set(map(spelling_key, rarest))
    share = np.isin(rows, [k for k, name in enumerate(found) if spelling_key(name) in keys]).mean()
    return rarest if share <= RARE else []


def _listed(labels: Sequence[Label]) -> str:
    shown = ", ".join(map(repr, labels[:5]))
    shown += " and more" if len(labels) > 5 else ""
    return f"The label {shown} is" if len(labels) == 1 else f"The labels {shown} are"


def keep_advice(*names: Any) -> str:
    """The end of a note, which says how to have labels or columns taken as they are."""
    typed = (re.sub(r"[\t\r\n]+", " ", str(name)) for name in names)  # one line, and the same spelling
    flags = " ".join(f"--keep {shlex.quote(name)}" for name in typed)
    return f"give keep={[str(name) for name in names]} ({flags})."
