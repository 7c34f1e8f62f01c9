"""How far a fleet's records err together. They share the doubt about the model, and the week's luck.

It is the one-factor Gaussian copula (Vasicek): record i has ended by a time if √ρ Z + √(1 − ρ) ε_i < Φ⁻¹(p_i), where Z
is shared. Each record keeps its own chance p_i, whatever ρ is.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from tass_jax._predictor.task import Task

_HORIZONS = np.array([0.1, 0.2, 0.35])  # quantiles of the wait
_DOUBT = 1.5  # over the number of endings: the variance of an estimated chance, on the scale of Z
_AHEAD = 2  # a fold is predicted from both sides in time. From one side, a random walk errs with twice the variance.
_MOST = 0.5


def _pairs(values: np.ndarray, window: np.ndarray, episode: np.ndarray) -> float:
    """The sum of products over pairs of origins that lie in one window and in different episodes."""
    own = np.unique(window * (episode.max() + 1) + episode, return_inverse=True)[1]
    return float((np.bincount(window, values) ** 2).sum() - (np.bincount(own, values) ** 2).sum())


def _asked(task: Task) -> np.ndarray:
    """A fleet is asked about at any moment, and not at its rows, so quiet origins stand for it where there are some."""
    quiet = task.query.moments.time > task.query.seen.time[task.query.rows]
    return quiet if quiet.any() else ~quiet


def _effective_endings(task: Task) -> float:
    """Kish's effective number of ended episodes. Open records are mostly in long ones, and those may be few."""
    origins = np.bincount(task.outcomes.episode[_asked(task) & task.outcomes.ended]).astype(float)
    return float(origins.sum() ** 2 / max((origins**2).sum(), 1))


def shared_shock(tasks: Sequence[Task]) -> float:
    """ρ, from the held-out errors of origins that were close in time. For a small ρ their covariance is ρ φ_i φ_j."""
    together = scale = 0.0
    for task in tasks:
        query, outcomes, used = task.query, task.outcomes, _asked(task)
        if query.seen.date is None or len(query.seen.date) < 2:
            continue
        date, chances = (query.seen.date[query.moments.record] + query.moments.time)[used], query.base[used]
        errors = outcomes.completed(query.knots, query.base)[used] - chances
        for knot in np.searchsorted(query.knots[:-1], np.quantile(outcomes.wait[used], _HORIZONS)).clip(1):
            window = np.unique(date // (query.knots[knot] / 2), return_inverse=True)[1]
            score = scipy.special.ndtri(chances[:, knot].clip(1e-9, 1 - 1e-9))
            together += _pairs(errors[:, knot], window, outcomes.episode[used])
            scale += _pairs(np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi), window, outcomes.episode[used])
    luck = _AHEAD * max(together / scale, 0) if scale > 0 else 0
    return float(min(luck + _DOUBT / (sum(map(_effective_endings, tasks)) + _DOUBT), _MOST))


def shocks(draws: int) -> np.ndarray:
    """Values of Z that are spread evenly over its law."""
    return np.asarray(scipy.special.ndtri((np.arange(draws) + 0.5) / draws))


def shocked_uniforms(shock: np.ndarray, shape: tuple[int, ...], rho: float, rng: np.random.Generator) -> np.ndarray:
    """Φ(√ρ Z + √(1 − ρ) ε), which is uniform when Z is drawn too. `shock` is broadcast to the shape."""
    return np.asarray(scipy.special.ndtr(np.sqrt(rho) * shock + np.sqrt(1 - rho) * rng.standard_normal(shape)))
