"""Where spells lie in time, for rows at each step and for rows at real times alike.

A length is counted in ticks. On steps a tick is a step. At real times it is a small part of the regime's usual
spell, so that seconds and months are resolved equally well, and the cost of a fit does not depend on the unit.
"""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._model.spells import Spells

# Rounding to 1/32 of a spread adds 0.02% to the variance. A much finer tick would leave too few digits in the
# first-passage density, which is a second difference.
_TICKS_IN_A_SPREAD = 32
_MOST_TICKS = 10_000  # in a mean length, for spells that hardly vary
_MEMORYLESS_TICKS = 1e6  # in a mean length. The exponential law loses no digits, so it needs no rounding to speak of.
_LEAST_TICK = 1e-10  # of the longest mean, so that each regime keeps an arc of its own in float64


class FollowUp(NamedTuple):
    """How records were watched, beyond what their rows show."""

    entry: np.ndarray  # by record, its age at its first row, or NaN if that is unknown
    watched: np.ndarray | None = None  # by record, up to when its last state holds. None with a row at each step.
    routes: np.ndarray | None = None  # (from, to) which changes can happen, where the user has listed them
    visits: bool = False  # whether a change came at some unknown time since the row before
    exact_endings: bool = True  # whether, even so, a final regime began at the time of its row
    step: float = 1.0  # in the unit of time for which a density is given

    @classmethod
    def on_steps(cls, time: np.ndarray, from_start: bool) -> Self:
        """Records with a row at each step, which are all new at their first row or all of unknown age."""
        return cls(np.full(int((time == 0).sum()), 0.0 if from_start else np.nan))

    @property
    def is_timed(self) -> bool:
        return self.watched is not None


class SpellTimes(NamedTuple):
    """A spell is known to outlast `length - tick` after its first row. If it ended, it did so within the next tick."""

    length: np.ndarray  # by spell, in steps
    entry: np.ndarray  # by spell, its age at its first row. It is left-truncated there.
    tick: np.ndarray  # by regime, in steps
    holds: np.ndarray | None  # by row, for how long it holds. None with a row at each step.
    step: float = 1.0  # in the unit of time for which a density is given

    @classmethod
    def on_steps(cls, spells: Spells, regimes: int) -> Self:
        return cls(spells.length * 1.0, np.zeros(len(spells.length)), np.ones(regimes), None)


def in_time(
    spells: Spells, time: np.ndarray, follow_up: FollowUp, regimes: int, memoryless: bool = False
) -> tuple[Spells, SpellTimes]:
    """The spells, with `began` set wherever their age is known, and their times. `time` is by row."""
    opens_record = np.diff(spells.record, prepend=-1) > 0
    age = np.where(opens_record, follow_up.entry[spells.record], np.nan)
    # The age of a record is that of its first spell only in a regime that no change leads into.
    is_aged = (age == 0) | ((age > 0) & ~np.isin(spells.regime, spells.following[spells.ended]))
    spells = spells._replace(began=np.where(opens_record, is_aged & (spells.regime >= 0), spells.began))
    entry = np.where(is_aged, age, 0.0)
    if follow_up.watched is None:
        return spells, SpellTimes.on_steps(spells, regimes)._replace(entry=entry)
    closes_record = np.roll(opens_record, -1)
    last_rows = (spells.start + spells.length - 1)[closes_record]
    holds = np.diff(time, append=0.0)
    holds[last_rows] = np.fmax(follow_up.watched - time[last_rows], 0.0)
    seen = np.add.reduceat(holds, spells.start)
    ticks = _ticks(spells, seen, regimes, memoryless)
    tick = ticks[spells.regime]
    # A tie is a spell that was over within its first tick.
    length = np.where(closes_record, seen + tick, np.where(seen < 1.5 * tick, tick, seen))
    return spells, SpellTimes(length, entry, ticks, holds, follow_up.step)


def _ticks(spells: Spells, seen: np.ndarray, regimes: int, memoryless: bool) -> np.ndarray:
    """Each regime's tick. Lengths that are all whole steps from 1 were rounded, and then it is a step or more."""
    known = spells.regime >= 0
    count, total, squares = (np.bincount(spells.regime[known], seen[known] ** power, regimes) for power in range(3))
    mean = total / np.maximum(count, 1)
    spread = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, 0))
    spread = np.where(count > 1, np.minimum(spread, mean), mean)
    ticks = mean / _MEMORYLESS_TICKS if memoryless else np.maximum(spread / _TICKS_IN_A_SPREAD, mean / _MOST_TICKS)
    if not ticks.any():
        return np.ones(regimes)
    ticks = np.maximum(np.where(ticks > 0, ticks, ticks[ticks > 0].min()), _LEAST_TICK * mean.max())
    ended = seen[spells.ended]
    are_whole = len(ended) > 0 and ((ended > 0.5) & (np.abs(ended - ended.round()) < 1e-6)).all()
    return np.maximum(np.floor(ticks), 1) if are_whole else ticks
