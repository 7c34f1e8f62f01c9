"""What the learners read at a row: recent values, the spells so far, the calendar and the drivers to come."""

from typing import NamedTuple

import numpy as np

from tass_jax._lazy import cached_property
from tass_jax._model.arrays import harmonics
from tass_jax._stacking.observed import Observed

_LEVELS = np.linspace(0, 1, 21)
_MOST_CHANNELS = 16
_MOST_TESTED, _CLEAR = 20_000, 3.5  # rows, and standard errors
_WINDOWS = ((3, 1 / 12), (5, 1 / 5), (8, 1 / 2))  # the least rows, and the share of two spells
_LEADS = np.array([0, 0.05, 0.12, 0.25, 0.5])


class Ranks:
    """Maps each column to its rank among those that it was made from, with mean 0 and variance 1. A gap becomes 0."""

    def __init__(self, x: np.ndarray) -> None:
        x = x if len(x) else np.zeros((1, x.shape[1]))
        seen = np.isfinite(x).sum(0)
        at = (_LEVELS[:, None] * np.maximum(seen - 1, 0)).round().astype(int)
        knots = np.nan_to_num(np.take_along_axis(np.sort(_rounded(x), axis=0), at, 0))
        self._knots = knots.T.copy()
        self._levels = np.einsum("abk,b->ka", tied := knots[:, None] == knots, _LEVELS) / tied.sum(1).T - 0.5

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = np.empty(x.shape[::-1])
        for k, column in enumerate(_rounded(x).T):
            z[k] = np.interp(column, self._knots[k], self._levels[k])
        return np.nan_to_num(z.T) * np.sqrt(12)


def _rounded(x: np.ndarray) -> np.ndarray:
    return np.round(x, 6)  # so that rounding error cannot split a tie


class Channels(NamedTuple):
    """The channels that are read, and their units."""

    column: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    telling: np.ndarray  # whether it says more than which regime holds
    warn: bool  # whether any plainly shows a change coming

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.clip((values[:, self.column] - self.centre) / self.scale, -1e4, 1e4)


def choose_channels(seen: Observed) -> Channels:
    """The channels that vary. Of many, those that go most with the regime or with the wait in one."""
    rows = np.flatnonzero(seen.spells.regime[seen.spells.of_row] >= 0)
    rows = rows[np.random.default_rng(0).permutation(len(rows))[:5000]]
    columns = [v[np.isfinite(v)] for v in seen.values[rows].T]
    index = np.array([k for k, v in enumerate(columns) if len(v) and np.ptp(v) > 0], int)
    if len(index) > _MOST_CHANNELS:
        x, regime = seen.values[np.ix_(rows, index)], seen.spells.regime[seen.spells.of_row[rows]]
        inside = regime[:, None] == np.unique(regime)
        targets = np.hstack([inside, inside * np.log1p(seen.spells.rest(rows))[:, None]])
        strength = ((np.linalg.qr(targets)[0].T @ Ranks(x)(x)) ** 2).sum(0)
        index = np.sort(index[np.argsort(-strength)[:_MOST_CHANNELS]])
    centre = np.array([np.median(columns[k]) for k in index])
    off = [np.abs(columns[k] - middle) for k, middle in zip(index, centre, strict=True)]
    memory, warning = _evidence(seen, index)
    scale = np.array([np.median(v[v > 0]) for v in off])
    return Channels(index, centre, scale, np.maximum(memory, warning) > _CLEAR, warning.max(initial=0) > _CLEAR - 0.3)


def _evidence(seen: Observed, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In standard errors, how far each channel's rank in its regime, or the rank's size, goes with the one before, and
    with the wait given the age. Rows that go together count for less in the second."""
    spells, rows = seen.spells, np.arange(len(seen.position))[-_MOST_TESTED:]
    regime, (memory, warning) = spells.regime[spells.of_row[rows]], np.zeros((2, len(columns)))
    for own in (rows[regime == j] for j in np.unique(regime[regime >= 0])):
        x, wait = seen.values[np.ix_(own, columns)], spells.wait(own).clip(0)
        z = Ranks(x)(x)
        signs, age = (
            np.column_stack([wait == 1, (wait > 0) / np.maximum(wait, 1) ** 0.5, np.log1p(wait)]),
            spells.age(own).clip(0),
        )
        known = np.column_stack([age >= 0, age == 0, np.log1p(age), age, wait > 0])
        signs = _unit(signs - known @ np.linalg.lstsq(known, signs)[0])
        for part in map(_unit, (z, z**2)):
            lagged = (part[1:] * part[:-1]).sum(0)
            both = np.outer((signs[1:] * signs[:-1]).sum(0), lagged).clip(0, 0.99)
            memory = np.maximum(memory, np.abs(lagged) * np.sqrt(len(own)))
            warning = np.maximum(warning, (np.abs(signs.T @ part) * np.sqrt(len(own) * (1 - both) / (1 + both))).max(0))
    return memory, warning


def _unit(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(0)) / (np.linalg.norm(x - x.mean(0), axis=0) + 1e-9)


class _Means:
    """Means over stretches of rows, of what is there."""

    def __init__(self, x: np.ndarray) -> None:
        seen = np.isfinite(x)
        self._total, self._count = np.zeros((2, len(x) + 1, x.shape[1]))
        np.cumsum(np.where(seen, x, 0), 0, out=self._total[1:])
        np.cumsum(seen, 0, out=self._count[1:])

    def __call__(self, last: np.ndarray, width: np.ndarray) -> np.ndarray:
        count = self._count[last + 1] - self._count[last + 1 - width]
        return (self._total[last + 1] - self._total[last + 1 - width]) / np.where(count > 0, count, np.nan)


class Features:
    """Each reads a row and those before it, and of later rows only the drivers. `cycle` is two typical spells."""

    def __init__(self, seen: Observed, channels: Channels, cycle: float, regimes: int, panel: bool) -> None:
        self.seen, self.cycle, self.regimes, self.panel = seen, cycle, regimes, panel
        self.x = x = channels(seen.values)
        self.telling, self.warn = channels.telling, channels.warn
        self.value_features = (2 + 3 * len(_WINDOWS)) * x.shape[1]
        self.of_earlier_spells = slice(-2 - regimes * (regimes > 2), -regimes if regimes > 2 else None)
        self._step = np.where(seen.position[:, None] > 0, np.diff(x, axis=0, prepend=np.nan), np.nan)
        self._level, self._roughness = _Means(x), _Means(np.abs(self._step))

    @cached_property
    def filled(self) -> np.ndarray:
        """The values with their tails drawn in, and each gap filled by the last one before it in the record."""
        known = np.isfinite(self.x) | (self.seen.position[:, None] == 0)
        last = np.maximum.accumulate(np.where(known, np.arange(len(known))[:, None], 0), axis=0)
        return 3 * np.arcsinh(np.nan_to_num(np.take_along_axis(self.x, last, 0)) / 3)

    def without_labels(self, rows: np.ndarray) -> np.ndarray:
        return np.hstack([self._of_values(rows), self._of_time(rows)])

    def with_labels(self, rows: np.ndarray) -> np.ndarray:
        """Given the label, a channel that says only which regime holds is blank."""
        values = self._of_values(rows)
        values[:, ~np.resize(self.telling, values.shape[1])] = np.nan
        return np.hstack([values, self._of_time(rows), self._of_spells(rows)])

    def _of_values(self, rows: np.ndarray) -> np.ndarray:
        """For each channel: its value, its step, and its level, trend and roughness over three windows."""
        room, shorter = self.seen.position[rows] + 1, self.x[rows]
        parts = [shorter, self._step[rows]]
        for least, share in _WINDOWS:
            width = np.minimum(room, max(least, round(share * self.cycle / (1 + 3 * self.seen.from_start))))
            level = self._level(rows, width)
            parts += [level, shorter - level, self._roughness(rows, width)]
            shorter = level
        if self.panel:  # records differ, so each is also measured from its own beginning
            width = np.minimum(room, max(3, round(self.cycle / 16)))
            parts.append(parts[2] - self._level(rows - room + width, width))
        return np.hstack(parts)

    def _of_time(self, rows: np.ndarray) -> np.ndarray:
        """The calendar, the time since the record began, and the drivers to come."""
        seen, leads = self.seen, np.unique(np.round(self.cycle * _LEADS).astype(int))
        ahead = seen.drivers.values[seen.times(rows).driver_rows(leads + 1)]
        parts = [harmonics(seen.phase[rows], 2), ahead, seen.position[rows, None, None][:, : int(self.panel)]]
        return np.hstack([part.reshape(len(rows), int(np.prod(part.shape[1:]))) for part in parts])

    def _of_spells(self, rows: np.ndarray) -> np.ndarray:
        """The age, the last two spells' lengths, and the regime before."""
        spells = self.seen.spells
        spell = spells.of_row[rows]
        earlier = np.maximum(spell[:, None] - [1, 2], 0)
        usable = (
            spells.whole[earlier] & (spells.record[earlier] == spells.record[spell, None]) & (earlier < spell[:, None])
        )
        before = spells.before[spell, None] == np.arange(self.regimes * (self.regimes > 2))
        return np.column_stack([rows - spells.start[spell], np.where(usable, spells.length[earlier], np.nan), before])
