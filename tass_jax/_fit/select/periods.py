"""Periods that the changes, or the values, keep to from one end of a record to the other.

A clock that merely has a typical cycle also makes a peak in the spectrum, but its phase wanders, which makes the peak
wide. So a peak counts only if it is a line: far above the spectrum just beside it, and alike in each part.
"""

from collections.abc import Sequence

import numpy as np
import scipy

LEAST_TURNS = 10
SHORTEST = 3.0
SIDE = 6  # independent frequencies on each side of a line, which measure the spectrum around it
PARTS = 4
LOCKED = 0.85  # the least agreement between the parts' amplitudes and phases
FALSE_ALARM = 0.02
MOST_ROWS = 2**17
CANDIDATES = 12  # peaks tried in each signal


def _turned(x: np.ndarray, frequency: float) -> np.ndarray:
    return x * np.exp(-2j * np.pi * frequency * np.arange(len(x)))


def _centred(x: np.ndarray) -> np.ndarray:
    """Without its straight-line trend, and with 0 in the gaps."""
    seen = np.flatnonzero(np.isfinite(x))
    out = np.zeros(len(x))
    if len(seen) > 2 and np.ptp(x[seen]) > 0:
        out[seen] = x[seen] - np.polyval(np.polyfit(seen, x[seen], 1), seen)
    return out


def _lines(x: np.ndarray, signals: int) -> list[tuple[float, float]]:
    """The power and frequency of each line."""
    n, size = len(x), scipy.fft.next_fast_len(8 * len(x))
    power, frequency = np.abs(scipy.fft.rfft(x, size)) ** 2, np.arange(size // 2 + 1) / size
    allowed = (frequency >= LEAST_TURNS / n) & (frequency <= 1 / SHORTEST + 0.5 / n)
    peaks = np.flatnonzero(allowed & (power > np.roll(power, 1)) & (power >= np.roll(power, -1)))
    beside = np.r_[-SIDE:0, 1 : SIDE + 1]
    near = np.minimum(np.abs(peaks[:, None] + np.round(beside * size / n).astype(int)), len(power) - 1)
    peaks = peaks[power[peaks] > 8 * power[near].mean(1)]
    total, found = power.sum() * n / size, []
    for peak in peaks[np.argsort(-power[peaks])][:CANDIDATES]:
        bounds = (peak - 1) * n / size, (peak + 1) * n / size
        best = scipy.optimize.minimize_scalar(
            lambda k: -abs(_turned(x, k / n).sum()), bounds=bounds, options={"xatol": 1e-4}
        )
        turned, height = _turned(x, best.x / n), best.fun**2
        around = np.mean(np.abs(np.fft.fft(turned)[beside]) ** 2)
        # Under a smooth spectrum height / around has an F law. A peak with much of the power had few rivals.
        chance = (1 + height / max(around, 1e-12 * height) / len(beside)) ** -len(beside)
        rivals = min(n, 10 * total / height)
        parts = np.array([part.sum() for part in np.array_split(turned, PARTS)])
        if chance * rivals * signals < FALSE_ALARM and abs(parts.mean()) ** 2 > LOCKED * np.mean(np.abs(parts) ** 2):
            found.append((height / total, best.x / n))
    return found


def _wanders(signals: list[np.ndarray], frequency: float) -> bool:
    """Whether a turn that comes late is followed by more, in the signal that shows the phase best.

    A very steady clock passes for a line, but it never makes up for lost time, as one tied to a calendar does.
    """
    n, phases = len(signals[0]), []
    width = np.ceil(n * frequency / 40) / frequency
    for x in signals:
        turned = _turned(x, frequency)
        start = (0.5 - np.angle(turned.sum()) / (2 * np.pi)) % 1 / frequency  # cut at the troughs
        turns = np.diff(np.r_[0, turned.cumsum()][np.arange(start, n, width).round().astype(int)])
        phases.append(_centred((turns / (turns.mean() + 1e-300)).imag))
    phase = min(phases, key=lambda p: p.std() if p.any() else np.inf)
    if phase.std() < 2 * np.pi * frequency * 0.35:  # no more than rounding to whole steps
        return False
    # The bound on the correlation of neighbours lies between what noise and a random walk give.
    return bool(phase[1:] @ phase[:-1] / (phase @ phase) > min(0.45, (len(phase) - 10) / 45))


def _is_multiple(frequency: float, base: float, n: int) -> bool:
    times = round(frequency / base)
    return times >= 1 and abs(frequency - times * base) < 0.3 * times**0.5 / n


def find_periods(
    labels: np.ndarray | None, values: np.ndarray | None, known: Sequence[float] = (), most: int = 2
) -> list[float]:
    """One record's periods in steps, the strongest first, with no harmonic of another or of those `known`.

    `labels` holds regimes' numbers, or -1, and `values` is (rows, channels). A period that cannot be told from a whole
    number is given as one.
    """
    signals = [] if values is None else list(np.asarray(values, float).T)
    if labels is not None:
        signals += [np.where(labels >= 0, labels == j, np.nan) for j in np.unique(labels[labels >= 0])[1:]]
        changed = np.where((labels[1:] >= 0) & (labels[:-1] >= 0), labels[1:] != labels[:-1], np.nan)
        signals += [np.r_[np.nan, changed * (labels[1:] == j)] for j in np.unique(labels[labels >= 0])]
    if not signals:
        return []
    n = min(len(signals[0]), MOST_ROWS)
    if n < LEAST_TURNS * SHORTEST:
        return []
    signals = [_centred(x[-n:]) for x in signals]
    lines = sorted((line for x in signals for line in _lines(x, len(signals))), reverse=True)
    kept: list[float] = []
    for _, frequency in lines:
        if not any(_is_multiple(frequency, base, n) for base in kept):
            # A harmonic is often stronger than its fundamental, and dates it more finely.
            times = [round(frequency / f) for share, f in lines if share > 0.01 and _is_multiple(frequency, f, n)]
            if times:
                kept.append(frequency / max(times))
    kept = [f for f in kept if not _wanders(signals, f) and not any(_is_multiple(f, 1 / p, n // 3) for p in known)]
    return [float(round(1 / f)) if abs(f - 1 / round(1 / f)) < 0.1 / n else float(1 / f) for f in kept[:most]]
