"""Newton's method for the convex fits."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

# A loss, and a function that gives its gradient and Hessian at the same point.
Loss = Callable[[np.ndarray], tuple[float, Callable[[], tuple[np.ndarray, np.ndarray]]]]


def minimise(
    loss: Loss, start: np.ndarray, ridge: np.ndarray, centre: np.ndarray | float = 0.0
) -> tuple[np.ndarray, float]:
    """The minimum of loss + ridge (x - centre)² / 2, and Laplace's log evidence for that ridge."""

    def penalised(x: np.ndarray) -> tuple[float, Callable]:
        value, derivatives = loss(x)
        return value + ridge @ (x - centre) ** 2 / 2, derivatives

    x, (value, derivatives) = start, penalised(start)
    for _ in range(40):
        gradient, hessian = derivatives()
        gradient, hessian = gradient + ridge * (x - centre), hessian + np.diag(ridge)
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < 1e-2:
            x = x - step
            break
        for size in 0.4 ** np.arange(15):
            trial = penalised(x - size * step)
            if trial[0] < value:
                x, (value, derivatives) = x - size * step, trial
                break
        else:
            break
    return x, float(-value + (np.log(ridge).sum() - np.linalg.slogdet(hessian)[1]) / 2)


def logistic(design: np.ndarray, happened: np.ndarray, weight: np.ndarray) -> Loss:
    def loss(x: np.ndarray) -> tuple[float, Callable]:
        odds = design @ x

        def derivatives() -> tuple[np.ndarray, np.ndarray]:
            chance = expit(odds)
            scaled = design * np.sqrt(weight * chance * (1 - chance))[:, None]
            return (weight * (chance - happened)) @ design, scaled.T @ scaled

        return weight @ (np.logaddexp(0, odds) - happened * odds), derivatives

    return loss
