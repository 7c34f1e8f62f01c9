"""Maximising a likelihood under normal priors, and letting the data say how wide those should be."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

NOTHING = 1e-3  # a factor on a prior's width that leaves its coefficients no effect
_PATIENCE = 12  # steps, after which the information is a poor guide and the updates take over
_LONGEST_MOVE = 2.0  # of any coordinate in one step. They are logs and log odds, so more is a wild guess.
_WIDTHS = np.geomspace(0.01, 2, 24)  # of a prior, relative to its usual one

# From a vector, and whether its information is wanted, to the log-likelihood, its gradient and that information.
Likelihood = Callable[[np.ndarray, bool], tuple[float, np.ndarray, np.ndarray]]


class Prior(NamedTuple):
    centre: np.ndarray
    precision: np.ndarray  # a matrix


class Mode(NamedTuple):
    """A posterior mode. The gradient and the information include the prior's."""

    vector: np.ndarray
    loglik: float
    gradient: np.ndarray
    information: np.ndarray
    converged: bool


class Remembering:
    """A likelihood that keeps its last information, since one search often begins where another ended."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.vector, self.found = likelihood, np.empty(0), (np.nan, np.empty(0), np.empty(0))

    def __call__(self, vector: np.ndarray, curved: bool) -> tuple[float, np.ndarray, np.ndarray]:
        if not curved:
            return self.likelihood(vector, False)
        if not np.array_equal(vector, self.vector):
            self.vector, self.found = vector.copy(), self.likelihood(vector, True)
        return self.found[0], self.found[1].copy(), self.found[2].copy()


def positive(matrix: np.ndarray) -> np.ndarray:
    """Symmetric matrices, with each eigenvalue made positive."""
    spectrum, axes = np.linalg.eigh((matrix + matrix.swapaxes(-1, -2)) / 2)
    return axes * np.abs(spectrum)[..., None, :] @ axes.swapaxes(-1, -2)


def posterior_mode(
    likelihood: Likelihood, prior: Prior, start: np.ndarray, tolerance: float, steps: int, every: int = 1
) -> Mode:
    """Newton's method. The information is measured at the start and after `every` steps, with BFGS updates between."""

    def at(vector: np.ndarray, curved: bool) -> tuple[float, Mode]:
        with np.errstate(all="ignore"):
            loglik, gradient, information = likelihood(vector, curved)
        pull = prior.precision @ (vector - prior.centre)
        value = loglik - pull @ (vector - prior.centre) / 2 if np.isfinite(loglik + gradient.sum()) else -np.inf
        return value, Mode(vector, loglik, gradient - pull, information + prior.precision, False)

    value, best = at(start, True)
    for step in range(1, steps + 1):
        move = np.linalg.solve(best.information, best.gradient)
        if not (gain := move @ best.gradient / 2) > tolerance:
            return best._replace(converged=bool(np.isfinite(value)))
        move /= max(1, np.abs(move).max() / _LONGEST_MOVE)
        curved = step % (every if step < _PATIENCE else max(every, _PATIENCE)) == 0
        for share in 0.25 ** np.arange(7):
            height, there = at(best.vector + share * move, curved)
            if height > value:
                break
        else:
            return best._replace(converged=bool(gain < 1))
        if not curved:
            bend, pushed = (best.gradient - there.gradient) / share, best.information @ move
            if bend @ move < 0.2 * pushed @ move:  # Powell's damping
                bend = pushed + (bend - pushed) * 0.8 * (pushed @ move) / ((pushed - bend) @ move)
            update = np.outer(bend, bend) / (bend @ move) - np.outer(pushed, pushed) / (pushed @ move)
            there = there._replace(information=best.information + update)
        value, best = height, there
    return best


def best_width(mode: Mode, prior: Prior, group: np.ndarray) -> tuple[float, float]:
    """Empirical Bayes for a group of coefficients whose priors are independent and centred on 0.

    It gives the factor on their priors' width that makes the data likeliest, and the log Bayes factor of that over
    leaving them out. The likelihood is taken to be quadratic about the mode.
    """
    covariance, widths = np.linalg.inv(mode.information), np.diag(prior.precision)[group] ** -0.5
    mean = (mode.vector + covariance @ mode.gradient)[group] / widths
    variances, axes = np.linalg.eigh(covariance[np.ix_(group, group)] / np.outer(widths, widths))
    variances = np.clip(variances, 1e-12, 1)
    gains = 1 + _WIDTHS[:, None] ** 2 * (1 / variances - 1)
    evidence = ((mean @ axes / variances * _WIDTHS[:, None]) ** 2 / gains - np.log(gains)).sum(1) / 2
    return float(_WIDTHS[evidence.argmax()]), float(evidence.max())


def narrowed(prior: Prior, group: np.ndarray, width: float) -> Prior:
    """The same prior, with a group's width multiplied."""
    precision = prior.precision.copy()
    precision[group, group] /= width**2
    return prior._replace(precision=precision)
