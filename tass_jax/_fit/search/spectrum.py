"""Cycle lengths that show in a series' spectrum, and the phase of each."""

from functools import lru_cache

import numpy as np


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    """A moving average of about this width, applied twice."""
    half = int(width / 2)
    for _ in range(2 if half else 0):
        total = np.cumsum(np.concatenate([np.zeros(half + 1), values, np.zeros(half)]))
        values = (total[2 * half + 1 :] - total[: -2 * half - 1]) / (2 * half + 1)
    return values


@lru_cache(4)
def _bands(length: int) -> tuple[np.ndarray, ...]:
    """The frequencies of a padded series, which may be a cycle's, and the ends and width of bands round each."""
    size = 2 ** int(np.ceil(np.log2(length)) + 1)
    frequency, index = np.fft.rfftfreq(size), np.arange(size // 2 + 1)
    # The first band is the background. Steady clocks give lines, and ragged ones broad humps.
    shares = np.array([3.0, 1.0, 1.04, 1.2])[:, None]
    low, high = np.round(index / shares).astype(int), np.minimum(np.round(index * shares) + 1, len(index)).astype(int)
    return frequency, (frequency >= 1.5 / length) & (frequency <= 0.45), low, high, 1.0 * (high - low)


def rhythms(features: list[np.ndarray]) -> list[tuple[float, np.ndarray]]:
    """Cycle lengths at spectral peaks, the most striking first, each with the feature that shows it."""
    frequency, allowed, low, high, width = _bands(len(features[0]))
    worth = np.maximum(width[1:] / 2, 1) * allowed
    peaks = []
    for kind, wave in enumerate(np.fft.rfft(features, 2 * len(frequency) - 2)):
        power = wave.real**2 + wave.imag**2
        total = np.append(0, power.cumsum()) / (power.mean() + 1e-300)
        height = (total.take(high) - total.take(low)) / width
        ratio = np.maximum(height[1:] / np.maximum(height[0], 1e-9) ** 0.5, 1)
        strength = (worth * (ratio - 1 - np.log(ratio))).max(0)
        for _ in range(3):
            top = int(strength.argmax())
            if strength[top] > 0:
                near = slice(int(top / 1.08), int(top * 1.08) + 1)
                peaks.append(
                    (strength[top], 1 / frequency[near.start + int((power[near] * allowed[near]).argmax())], kind)
                )
            strength[int(top / 1.35) : int(top * 1.35) + 2] = 0
    return [(cycle, features[kind]) for _, cycle, kind in sorted(peaks, reverse=True)]


def laps_of(cycle: float, feature: np.ndarray, window: float) -> np.ndarray:
    """The laps that a rhythm has run at each time, followed over `window` cycles by complex demodulation."""
    rigid = np.arange(len(feature)) / cycle
    local = smooth(feature * np.exp(-2j * np.pi * rigid), window * cycle)
    turns = np.angle(local) / (2 * np.pi)
    return rigid + turns - np.append(0, np.round(turns[1:] - turns[:-1]).cumsum())
