"""The law of a spell's length on the renewing clock, in closed form. Times are counted in ticks.

In own time t the clock covers Gamma(α t), and the spell ends at b = α D, whose inverse is about the squared
coefficient of variation. Let H(a) = E (b - Gamma(a))⁺. A spell that begins with the stationary overshoot outlasts t
with the chance (H(α t) - H(α t + α)) / α, and one that is met at a uniform place with the chance H(α t) / b.
As the tick shrinks, the first becomes -H′(α t). A memoryless spell outlasts t with the chance (1 - 1 / D)^t.
"""

import numpy as np

from tass_jax._model.arrays import special

_STRAY = 1e-4  # the share of spells that follow a geometric law instead, so that no length is out of the question
_LEAST_CHANCE = 1e-13  # a difference of survivals has no digits left below this
_NUDGE = 1e-3  # in units of the distance over which H bends, which is √a for a large a
_SUREST_LEAVING = 1 - 1e-9  # of a memoryless spell in one tick, so that the log of staying is finite


def _room(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H(a), and its derivative in b."""
    a = np.maximum(a, 1e-12)
    below = special().gammainc(a, b)
    return (b - a) * below + np.exp(a * np.log(b) - b - special().gammaln(a)), below


def survival(
    time: np.ndarray, alpha: np.ndarray, b: np.ndarray, began: np.ndarray | bool = True, memoryless: bool = False
) -> np.ndarray:
    """The chance that a spell still holds after so much own time, counted from its first row."""
    if memoryless:
        return np.exp(time * np.log1p(-np.minimum(alpha / b, _SUREST_LEAVING)))
    here, next_ = _room(alpha * time, b)[0], _room(alpha * (time + 1), b)[0]
    chance = np.where(time > 0, np.where(began, (here - next_) / alpha, here / b), 1.0).clip(0, 1)
    return (1 - _STRAY) * chance + _STRAY * np.exp(-alpha * time / b)


def _with_slopes(time: np.ndarray, alpha: np.ndarray, b: np.ndarray, began: np.ndarray) -> np.ndarray:
    """`survival` at positive times, and its derivatives in the time, in log alpha and in log b."""
    a = alpha * np.stack([time, time + 1])
    nudge = _NUDGE * a / np.sqrt(a + 1)
    # The mean of two nudged values stands in for the value between them. It adds a millionth to the variance.
    (up, down), belows = _room(np.stack([a + nudge, a - nudge]), b)
    room, below, slope = (up + down) / 2, belows.mean(0), (up - down) / (2 * nudge)
    fresh, met = (room[0] - room[1]) / alpha, room[0] / b
    turned = a * slope
    chance = np.where(
        began,
        [fresh, slope[0] - slope[1], (turned[0] - turned[1]) / alpha - fresh, b * (below[0] - below[1]) / alpha],
        [met, alpha * slope[0] / b, turned[0] / b, below[0] - met],
    )
    rate = alpha / b
    stray = np.exp(-rate * time) * np.stack([1 + 0 * rate, -rate, -rate * time, rate * time])
    return (1 - _STRAY) * chance + _STRAY * stray


def spell_chances(
    times: np.ndarray, alpha: np.ndarray, b: np.ndarray, began: np.ndarray, ended: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each spell's log chance, and its (4, ...) derivatives: in both times, log alpha and log b.

    `times` holds the own time before its last tick and after it. An open spell has only outlasted the first.
    """
    times, alpha, b, began = np.broadcast_arrays(times, alpha, b, began)
    both, needed = np.zeros((4, *times.shape)), times > 0
    needed[1] &= ended
    both[0, 0] = 1.0
    both[:, needed] = _with_slopes(times[needed], alpha[needed], b[needed], began[needed])
    last, after = both[:, 0], both[:, 1]
    chance = np.maximum(last[0] - after[0], _LEAST_CHANCE)
    slopes = np.stack([last[1], -after[1], last[2] - after[2], last[3] - after[3]])
    return np.log(chance), slopes / chance * (chance > _LEAST_CHANCE)


def memoryless_chances(times: np.ndarray, leaving: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for geometric spells, which are left with the chance α / b in a tick."""
    capped = np.minimum(leaving, _SUREST_LEAVING)
    rate, last = -np.log1p(-capped), np.where(ended, times[1] - times[0], 1.0)
    within = -np.expm1(-rate * last)
    odds = ended * (1 - within) / within
    of_alpha = (odds * last - times[0]) * capped / (1 - capped) * (leaving < _SUREST_LEAVING)
    return ended * np.log(within) - rate * times[0], np.stack([-rate * (1 + odds), rate * odds, of_alpha, -of_alpha])
