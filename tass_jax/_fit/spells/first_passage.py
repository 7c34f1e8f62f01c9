"""The law of a spell's length on the renewing clock, in closed form.

In own time t the clock covers Gamma(α t), and the spell ends at b = α D, whose inverse is about the squared
coefficient of variation. Let H(a) = E (b - Gamma(a))⁺. A spell that begins with the stationary overshoot outlasts t
with the chance (H(α t) - H(α t + α)) / α, and one that is met at a uniform place with the chance H(α t) / b.
"""

import numpy as np

from tass_jax._model.arrays import special

_STRAY = 1e-4  # the share of spells that follow a geometric law instead, so that no length is out of the question


def _room(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H(a), and its derivative in b."""
    a = np.maximum(a, 1e-12)
    below = special().gammainc(a, b)
    return (b - a) * below + np.exp(a * np.log(b) - b - special().gammaln(a)), below


def survival(time: np.ndarray, alpha: np.ndarray, b: np.ndarray, began: np.ndarray | bool = True) -> np.ndarray:
    """The chance that a spell still holds after so much own time, counted from its first row."""
    here, next_ = _room(alpha * time, b)[0], _room(alpha * (time + 1), b)[0]
    chance = np.where(time > 0, np.where(began, (here - next_) / alpha, here / b), 1.0).clip(0, 1)
    return (1 - _STRAY) * chance + _STRAY * np.exp(-alpha * time / b)


def _with_slopes(time: np.ndarray, alpha: np.ndarray, b: np.ndarray, began: np.ndarray) -> np.ndarray:
    """`survival`, and its derivatives in the time, in log alpha and in log b."""
    a = alpha * np.stack([time, time + 1])
    nudge = np.minimum(1e-3 * np.sqrt(np.minimum(a, b) + 0.1), a / 2) + 1e-300
    (room, up, down), (below, _, _) = _room(np.stack([a, a + nudge, a - nudge]), b)
    slope = (up - down) / (2 * nudge)
    fresh, met = (room[0] - room[1]) / alpha, room[0] / b
    turned = a * slope
    chance = np.where(
        began,
        [fresh, slope[0] - slope[1], (turned[0] - turned[1]) / alpha - fresh, b * (below[0] - below[1]) / alpha],
        [met, alpha * slope[0] / b, turned[0] / b, below[0] - met],
    ) * (time > 0)
    chance[0] += time <= 0
    rate = alpha / b
    return (1 - _STRAY) * chance + _STRAY * np.exp(-rate * time) * np.stack(
        [1 + 0 * rate, -rate, -rate * time, rate * time]
    )


def spell_chances(
    times: np.ndarray, alpha: np.ndarray, b: np.ndarray, began: np.ndarray, ended: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each spell's chance, and the (4, ...) derivatives of its logarithm: in both times, log alpha and log b.

    `times` holds the own time at its last row and at the row after. An open spell has only outlasted the first.
    """
    both = _with_slopes(*np.broadcast_arrays(times, alpha, b, began))
    last, after = both[:, 0], both[:, 1] * ended
    chance = np.maximum(last[0] - after[0], 1e-13)
    slopes = np.stack([last[1], -after[1], last[2] - after[2], last[3] - after[3]])
    return chance, slopes / chance * (chance > 1e-13)
