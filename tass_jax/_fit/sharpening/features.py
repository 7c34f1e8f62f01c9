"""What the recent values looked like, from windows of bounded length that end at the row."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.origins import Origins
from tass_jax._fit.sharpening.spells import History

LEVELS = np.linspace(0, 1, 21)
PER_CHANNEL = 11
MOST_CHANNELS = 6


class Ranks(NamedTuple):
    """Maps each feature to its rank among those seen at the fit, with mean 0 and variance 1. A gap becomes 0."""

    knots: np.ndarray  # (features, levels)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = np.zeros(x.shape)
        for k, row in enumerate(self.knots):
            knots, tie = np.unique(row, return_inverse=True)
            z[:, k] = np.interp(x[:, k], knots, np.bincount(tie, LEVELS) / np.bincount(tie)) - 0.5
        return np.nan_to_num(z) * np.sqrt(12) * np.isfinite(x)


class Channels(NamedTuple):
    """The channels that are read, and their units."""

    column: np.ndarray
    centre: np.ndarray
    scale: np.ndarray


def fit_ranks(x: np.ndarray) -> Ranks:
    knots = [np.quantile(v[np.isfinite(v)], LEVELS) if np.isfinite(v).any() else 0 * LEVELS for v in x.T]
    return Ranks(np.round(np.reshape(knots, (-1, len(LEVELS))), 5))  # so that rounding error cannot split a tie


def _moving_mean(x: np.ndarray, rows: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The mean of what is there in each row's window, or NaN."""
    seen = np.isfinite(x)
    total, count = (np.vstack([np.zeros(x.shape[1]), part.cumsum(0)]) for part in (np.where(seen, x, 0), seen))
    count = count[rows + 1] - count[rows + 1 - width]
    return (total[rows + 1] - total[rows + 1 - width]) / np.where(count > 0, count, np.nan)


def value_features(history: History, channels: Channels, rows: np.ndarray, cycle: float) -> np.ndarray:
    """For each channel: its value, its step, and its level, trend and roughness over three windows."""
    x = np.clip((history.values[:, channels.column] - channels.centre) / channels.scale, -1e4, 1e4)
    room = history.since_first() + 1
    step = np.where(room[:, None] > 1, np.diff(x, axis=0, prepend=np.nan), np.nan)
    parts, shorter = [x[rows], step[rows]], x[rows]
    for least, share in ((3, 1 / 12), (5, 1 / 5), (8, 1 / 2)):
        width = np.minimum(room[rows], max(least, round(share * cycle)))
        level = _moving_mean(x, rows, width)
        parts += [level, shorter - level, _moving_mean(np.abs(step), rows, width)]
        shorter = level
    return np.hstack(parts)


def choose_channels(history: History, origins: Origins, cycle: float) -> Channels:
    """The channels that vary. Of many, those that go most with the regime or with the wait in one."""
    seen = [v[np.isfinite(v)] for v in history.values.T]
    index = np.array([k for k, v in enumerate(seen) if len(v) and np.ptp(v) > 0], int)
    centre = np.array([np.median(seen[k]) for k in index])
    off = [np.abs(seen[k] - middle) for k, middle in zip(index, centre, strict=True)]
    channels = Channels(index, centre, np.array([np.median(v[v > 0]) for v in off]))
    if len(index) <= MOST_CHANNELS:
        return channels
    x = value_features(history, channels, origins.row, cycle)
    inside = origins.regime[:, None] == np.unique(origins.regime)
    targets = np.hstack([inside, inside * np.log1p(origins.wait)[:, None]])
    explained = np.linalg.qr(targets)[0].T @ fit_ranks(x)(x)
    strength = (explained**2).sum(0).reshape(PER_CHANNEL, -1).max(0)
    return Channels(*(part[np.sort(np.argsort(-strength)[:MOST_CHANNELS])] for part in channels))
