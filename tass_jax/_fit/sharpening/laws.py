"""Laws of a wait. The last axis holds the chances of 1, ..., H steps and then of anything longer."""

import numpy as np


def from_log_survival(log_survival: np.ndarray) -> np.ndarray:
    """The law with these log chances of lasting more than 1, ..., H steps."""
    return -np.diff(np.exp(log_survival), prepend=1.0, append=0.0)


def normalised(mass: np.ndarray) -> np.ndarray:
    mass = np.maximum(mass, 1e-300)
    return mass / mass.sum(-1, keepdims=True)


def steps(law: np.ndarray) -> np.ndarray:
    return np.arange(1, law.shape[-1] + 1)


def misses(law: np.ndarray, wait: np.ndarray) -> np.ndarray:
    """The distribution function less the outcome's. Its sum of squares is the CRPS."""
    return law.cumsum(-1) - (steps(law) >= wait[:, None])


def crps(law: np.ndarray, wait: np.ndarray) -> np.ndarray:
    return (misses(law, wait) ** 2).sum(-1)


def quantiles(law: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    cdf = law.cumsum(-1)
    return np.stack([1 + (cdf < level).sum(-1) for level in levels], -1)


def hats(x: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """Straight-line interpolation weights on evenly spaced knots, flat beyond the ends."""
    place = np.clip((x - low) / max(high - low, 1e-9), 0, 1) * (count - 1)
    return np.maximum(0, 1 - np.abs(place[..., None] - np.arange(count)))
