"""What the learners read at a moment: recent values, what the record has been through, the calendar and the drivers.

A moment is a row and an `idle` time that has passed since. Each feature reads that row and earlier ones, and of later
times only the drivers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from tass_jax._model.arrays import harmonics
from tass_jax._model.spells import last_true
from tass_jax._predictor import tuning
from tass_jax._predictor.channels import Channels
from tass_jax._predictor.episodes import Episodes, spells
from tass_jax._predictor.observed import Observed

# How much of the labels is read: none, the present spell, the last few spells too, or the record's whole path.
Reach = Literal["none", "spell", "spells", "path"]


class Design(NamedTuple):
    """What was settled on the fitted records, and holds for all that are read later."""

    channels: Channels
    cycle: float  # two typical spells, in steps
    panel: bool
    dated: bool

    @classmethod
    def learn(cls, seen: Observed) -> Self:
        runs = spells(seen)
        cycle = 2 * float(runs.length[runs.ended].mean())
        return cls(Channels.learn(seen, runs), cycle, len(seen.watched) > 1, seen.date is not None)


class _Means:
    """Means over stretches of rows, of what is there."""

    def __init__(self, x: np.ndarray) -> None:
        there = np.isfinite(x)
        self._total, self._count = np.zeros((len(x) + 1, x.shape[1])), np.zeros((len(x) + 1, x.shape[1]), np.int32)
        np.cumsum(np.where(there, x, 0), 0, out=self._total[1:])
        np.cumsum(there, 0, out=self._count[1:])

    def __call__(self, last: np.ndarray, width: np.ndarray) -> np.ndarray:
        count = self._count[last + 1] - self._count[last + 1 - width]
        return (self._total[last + 1] - self._total[last + 1 - width]) / np.where(count > 0, count, np.nan)


@dataclass(frozen=True, eq=False)
class Features:
    seen: Observed
    design: Design

    def at(self, rows: np.ndarray, idle: np.ndarray, reach: Reach) -> np.ndarray:
        """(moments, features), NaN where one is missing."""
        parts = [self._of_values(rows, labelled=reach != "none"), *self._of_time(rows, idle)]
        if reach != "none":
            parts += self._of_spell(rows, idle)
        if reach in ("spells", "path"):
            parts.append(self._of_earlier_spells(rows))
        if reach == "path":
            parts += self._of_path(rows, idle)
        return np.column_stack(parts)

    @property
    def has_cues(self) -> bool:
        """Whether there is more to read than one record's labels and the calendar."""
        seen = self.seen
        others = (seen.drivers.values, seen.attributes, seen.categories)
        return bool(self.design.panel or self.design.channels.telling.any() or any(part.size for part in others))

    @cached_property
    def spells(self) -> Episodes:
        return spells(self.seen)

    @cached_property
    def x(self) -> np.ndarray:
        """The standardised values. At uneven times, each holds until it is measured again."""
        x = self.design.channels(self.seen.values)
        return x if self.seen.regular else self._carried(x, np.isfinite(x))

    @cached_property
    def filled(self) -> np.ndarray:
        """The values with their tails drawn in, and each gap filled by the last value before it in the record."""
        return 3 * np.arcsinh(np.nan_to_num(self._carried(self.x, np.isfinite(self.x))) / 3)

    @cached_property
    def categories(self) -> np.ndarray:
        """(rows, columns) the user's categories, each held until it is given again."""
        return self._carried(self.seen.categories, self.seen.categories >= 0)

    def _carried(self, x: np.ndarray, known: np.ndarray) -> np.ndarray:
        source = np.where(known | self.seen.is_first[:, None], np.arange(len(x))[:, None], 0)
        return np.take_along_axis(x, np.maximum.accumulate(source, axis=0), 0)

    @cached_property
    def _step(self) -> np.ndarray:
        return np.where(self.seen.is_first[:, None], np.nan, np.diff(self.x, axis=0, prepend=np.nan))

    @cached_property
    def _level(self) -> _Means:
        return _Means(self.x)

    @cached_property
    def _roughness(self) -> _Means:
        return _Means(np.abs(self._step))

    def _of_values(self, rows: np.ndarray, labelled: bool) -> np.ndarray:
        """For each channel: its value, its step, and on a regular series its level, trend and roughness lately."""
        seen, room = self.seen, self.seen.position[rows] + 1
        levels, parts = [self.x[rows]], [self.x[rows], self._step[rows]]
        span = self.design.cycle / (tuning.SPELLS_A_LIFE if seen.final.any() else 1)
        for least, share in tuning.WINDOWS if seen.regular else ():
            width = np.minimum(room, max(least, round(share * span)))
            levels.append(self._level(rows, width))
            parts += [levels[-1], levels[-2] - levels[-1], self._roughness(rows, width)]
        if self.design.panel:  # records differ, so each is also measured from its own beginning
            width = np.minimum(room, max(3, round(self.design.cycle * tuning.BASELINE)) if seen.regular else 1)
            baseline = self._level(rows - room + width, width)
            parts += [level - baseline for level in levels[1:3] or levels]
        read = self.design.channels.telling | (not labelled)
        return np.hstack([part[:, read] for part in parts])

    def _of_time(self, rows: np.ndarray, idle: np.ndarray) -> list[np.ndarray]:
        """The calendar and the drivers to come, and in a panel each record's attributes, age and date."""
        seen, record, time = self.seen, self.seen.record[rows], self.seen.time[rows] + idle
        leads = np.unique(np.round(self.design.cycle * tuning.DRIVER_LEADS)) + 1
        phase, ahead = seen.phase(record, time), seen.drivers.at(record[:, None], time[:, None] + leads)
        # Office hours have sharp edges, which a tree finds best in the phase itself.
        parts = [*(harmonics(phase.T, 2) if seen.regular else phase.T), *ahead.swapaxes(0, 1), seen.attributes[record]]
        if self.design.panel:
            parts.append(seen.record_age(record, time))
        if self.design.panel and self.design.dated:  # so that a process that has drifted is read as it runs lately
            parts.append(np.full(len(time), np.nan) if seen.date is None else seen.date[record] + time)
        return parts

    def _of_spell(self, rows: np.ndarray, idle: np.ndarray) -> list[np.ndarray]:
        """The spell's age and the regime before it. At uneven times, how the rows have come."""
        runs, seen = self.spells, self.seen
        spell = runs.of_row[rows]
        before = runs.before[spell, None] == np.arange(seen.regimes if seen.regimes > 2 else 0)
        parts = [seen.time[rows] + idle - runs.start[spell], before]
        if not seen.regular:
            gap = np.where(seen.is_first[rows], np.nan, seen.time[rows] - seen.time[rows - 1])
            parts += [idle, gap, rows - runs.first[spell], *([seen.position[rows]] if self.design.panel else [])]
        return parts

    def _of_earlier_spells(self, rows: np.ndarray) -> np.ndarray:
        """The lengths of the last two spells."""
        runs, spell = self.spells, self.spells.of_row[rows, None]
        earlier = np.maximum(spell - [1, 2], 0)
        usable = runs.whole[earlier] & (runs.record[earlier] == runs.record[spell]) & (earlier < spell)
        return np.where(usable, runs.length[earlier], np.nan)

    def _of_path(self, rows: np.ndarray, idle: np.ndarray) -> list[np.ndarray]:
        """The present regime. For each regime, the time since it last held, or in a log of cases its rows so far."""
        seen, path, first = self.seen, self.seen.path, rows - self.seen.position[rows]
        parts, unseen = [], np.maximum(last_true(path < 0)[rows], first)
        for inside in (path == j for j in np.flatnonzero(~seen.final)):
            if seen.regular or not self.design.panel:
                past = seen.time[rows] + idle - seen.time[np.maximum(last_true(inside)[rows], unseen)]
            else:
                past = (count := inside.cumsum())[rows] - count[first] + inside[first]
            parts += [inside[rows], past]
        return parts
