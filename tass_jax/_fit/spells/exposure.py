"""A spell's own time: the integral of the clock's speed, which the season and the drivers set.

Spells are cut into pieces in which the drivers stand still. A piece spends some of its time in each part of the
season, so its own time is a product of those times with the season's speeds, however long it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._fit.spells.timing import SpellTimes
from tass_jax._model.arrays import harmonics
from tass_jax._model.drivers import MOST_LOG_SPEED
from tass_jax._model.spells import Spells, last_true

BINS = 48  # equal parts of the season, in each of which the speed is constant, as it is on the renewing clock


class Cycle(NamedTuple):
    """A season as the clock's speed follows it."""

    phase: np.ndarray  # by row
    period: float  # in steps
    terms: int  # of its harmonic series


def bin_of(phase: np.ndarray) -> np.ndarray:
    return (phase * BINS + 1e-6).astype(int) % BINS


def waves(terms: int) -> np.ndarray:
    """(bins, terms) the harmonics at the middle of each bin."""
    return harmonics((np.arange(BINS) + 0.5) / BINS, terms)


def bin_speeds(coefficients: np.ndarray) -> np.ndarray:
    """(m, bins) each regime's speed through the season. Its mean is 1."""
    raw = np.exp(coefficients @ waves(coefficients.shape[1]).T)
    return raw / raw.mean(1, keepdims=True)


class _Pieces(NamedTuple):
    """Stretches of time. Each is a part of one spell, before its last tick or in it."""

    spell: np.ndarray
    is_last: np.ndarray
    row: np.ndarray  # whose drivers hold in it
    by_bin: scipy.sparse.csr_array  # (pieces, bins) the time that it spends in each


def _at_a_phase(time: np.ndarray, phase: np.ndarray, piece: np.ndarray, pieces: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((time, (piece, bin_of(phase))), shape=(pieces, BINS))


def _through_the_season(time: np.ndarray, phase: np.ndarray, cycle: Cycle | None) -> scipy.sparse.csr_array:
    """(pieces, bins) for stretches that begin at these phases."""
    if cycle is None:
        return _at_a_phase(time, phase, np.arange(len(time)), len(time))
    laps, end = np.divmod(phase + time / cycle.period, 1)
    passed = (end[:, None] * BINS - np.arange(BINS)).clip(0, 1) - (phase[:, None] * BINS - np.arange(BINS)).clip(0, 1)
    return scipy.sparse.csr_array((laps[:, None] + passed) * (cycle.period / BINS))


def _on_steps(spells: Spells, rows: np.ndarray, z: np.ndarray, phase: np.ndarray) -> _Pieces:
    """A spell's steps lead into its later rows and the row after, and have those rows' drivers and phases."""
    into, is_last = np.minimum(rows + 1, len(z) - 1), spells.rest(rows) == 0
    opens = is_last | np.roll(is_last, 1) | (z[into] != np.roll(z[into], 1, 0)).any(1)
    by_bin = _at_a_phase(np.ones(len(rows)), phase[into], np.cumsum(opens) - 1, int(opens.sum()))
    return _Pieces(spells.of_row[rows[opens]], is_last[opens], into[opens], by_bin)


def _at_real_times(
    spells: Spells, times: SpellTimes, rows: np.ndarray, z: np.ndarray, phase: np.ndarray, cycle: Cycle | None
) -> _Pieces:
    """A row's drivers hold until the next row. The last tick has the speed of the moment of the change."""
    assert times.holds is not None
    elapsed = np.cumsum(times.holds) - times.holds
    opens = rows[(rows == spells.start[spells.of_row[rows]]) | (z[rows] != z[rows - 1]).any(1)]
    spell, used = spells.of_row[opens], np.unique(spells.of_row[rows])
    tick, begin = times.tick[spells.regime], elapsed[opens] - elapsed[spells.start[spell]]
    end = np.where(np.diff(spell, append=-1) == 0, np.roll(begin, -1), np.inf)
    inner = _through_the_season((np.minimum(end, (times.length - tick)[spell]) - begin).clip(0), phase[opens], cycle)
    after = (spells.start + spells.length)[used]
    lasting = np.maximum(last_true(times.holds > 0)[after - 1], spells.start[used])
    last = _at_a_phase(tick[used], phase[np.minimum(after, len(z) - 1)], np.arange(len(used)), len(used))
    is_last = np.arange(len(opens) + len(used)) >= len(opens)
    return _Pieces(np.r_[spell, used], is_last, np.r_[opens, lasting], scipy.sparse.vstack([inner, last], "csr"))


class Exposure:
    """The own times of the spells whose regime is not -1, followed by those that late entrants had on entry."""

    def __init__(self, spells: Spells, times: SpellTimes, z: np.ndarray | None, cycle: Cycle | None) -> None:
        used, rows = np.flatnonzero(spells.regime >= 0), np.flatnonzero(spells.regime[spells.of_row] >= 0)
        z = np.zeros((len(spells.of_row), 0)) if z is None else z
        phase = np.zeros(len(z)) if cycle is None else cycle.phase
        if times.holds is None:
            pieces = _on_steps(spells, rows, z, phase)
        else:
            pieces = _at_real_times(spells, times, rows, z, phase, cycle)
        # Before entry, the drivers are taken to have been those of the first row.
        late = used[times.entry[used] > 0]
        first, age = spells.start[late], times.entry[late]
        earlier = _through_the_season(
            age, phase[first] if cycle is None else (phase[first] - age / cycle.period) % 1, cycle
        )
        by_bin = scipy.sparse.vstack([pieces.by_bin, earlier, earlier]).tocoo()
        self.regimes, self.count = len(times.tick), len(used) + len(late)
        self.regime = spells.regime[np.r_[pieces.spell, late, late]]
        self.z = z[np.r_[pieces.row, first, first]].T.copy()
        owner = np.r_[np.searchsorted(used, np.r_[pieces.spell, late]), np.arange(len(used), self.count)]
        self.slot = owner + self.count * np.r_[pieces.is_last, np.zeros(2 * len(late), bool)]
        cells = (by_bin.row, self.regime[by_bin.row] * BINS + by_bin.col)
        self.by_cell = scipy.sparse.csr_array((by_bin.data, cells), shape=(len(owner), self.regimes * BINS))
        self.by_piece, self.waves = self.by_cell.T, waves(0 if cycle is None else cycle.terms)

    def own_times(self, coefficients: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """(2, spells) the own time before each last tick and after it, for (m, season's terms + drivers) coefficients.

        The function takes a gradient in those times to the gradient in the coefficients.
        """
        of_season, of_drivers = np.split(coefficients, [self.waves.shape[1]], axis=1)
        speeds = bin_speeds(of_season)
        push = sum((slope[self.regime] * z for slope, z in zip(of_drivers.T, self.z, strict=True)), 0.0 * self.regime)
        factor = np.exp(push.clip(-MOST_LOG_SPEED, MOST_LOG_SPEED))
        time = self.by_cell @ speeds.ravel() * factor

        def pull_back(slopes: np.ndarray) -> np.ndarray:
            each = np.r_[slopes[0] + slopes[1], slopes[1]][self.slot]
            by_bin = (self.by_piece @ (each * factor)).reshape(speeds.shape) * speeds
            season = (by_bin - by_bin.sum(1, keepdims=True) * speeds / BINS) @ self.waves
            moving = each * time * (np.abs(push) < MOST_LOG_SPEED)
            return np.column_stack([season, *(np.bincount(self.regime, moving * z, self.regimes) for z in self.z)])

        return np.bincount(self.slot, time, 2 * self.count).reshape(2, -1).cumsum(0), pull_back
