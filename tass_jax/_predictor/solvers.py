"""The penalised regressions that the experts rest on.

Small ones are solved by Newton's method, whose curvature also says how far to shrink each group of coefficients. Those
with a coefficient for every feature are solved by SciPy's L-BFGS, for all folds at once.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._fit.spells.shrinkage import Mode, Prior, posterior_mode
from tass_jax._predictor import tuning

# From each trial's linear predictor and outcome to its log-likelihood, and the slope and minus the curvature of that.
Link = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


def logit(eta: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """P(event) = 1 / (1 + exp(-eta))."""
    chance = scipy.special.expit(eta)
    return event * eta - np.logaddexp(0, eta), event - chance, chance * (1 - chance)


def cloglog(eta: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """P(event) = 1 - exp(-exp(eta)): proportional hazards for a stretch of time (Prentice and Gloeckler 1978)."""
    hazard = np.exp(eta.clip(-600, 30))
    loglik, slope, curvature = -hazard, -hazard, hazard.copy()
    own = np.minimum(hazard[event], 40)  # past this the event is certain to rounding error
    ratio = own / np.expm1(own)
    loglik[event], slope[event], curvature[event] = np.log(-np.expm1(-own)), ratio, ratio * (own + ratio - 1).clip(0)
    return loglik, slope, curvature


class Trials(NamedTuple):
    """Outcomes of yes or no, each with a known part of its linear predictor."""

    link: Link
    event: np.ndarray
    offset: np.ndarray | float = 0.0
    weight: np.ndarray | float = 1.0


def ridge_fit(trials: Trials, design: np.ndarray, precision: np.ndarray, start: np.ndarray, steps: int) -> Mode:
    """The coefficients' posterior mode, under independent normal priors about 0."""

    def likelihood(coefficients: np.ndarray, curved: bool) -> tuple[float, np.ndarray, np.ndarray]:
        each = trials.link(trials.offset + design @ coefficients, trials.event)
        loglik, slope, curvature = (trials.weight * part for part in each)
        scaled = design * np.sqrt(curvature)[:, None] if curved else design[:0]
        return loglik.sum(), slope @ design, scaled.T @ scaled

    return posterior_mode(likelihood, Prior(0 * start, np.diag(precision)), start, 0.02, steps, every=3)


def _evidence_update(mode: Mode, group: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """MacKay's updates of each group's prior variance, on the likelihood's quadratic form, and the new coefficients."""
    pull, of_data = mode.information @ mode.vector, mode.information - np.diag(1 / variance[group])
    for _ in range(4):
        covariance = np.linalg.inv(of_data + np.diag(1 / variance[group]))
        mean = covariance @ pull
        settled = np.bincount(group, 1 - np.diag(covariance) / variance[group], len(variance)).clip(0)
        wanted = np.bincount(group, mean**2, len(variance)) / (settled + tuning.SCEPTICISM)
        # The quadratic form holds only near the mode, so a variance may grow fourfold at a time.
        variance = np.r_[variance[0], np.clip(wanted, 1e-6, np.minimum(4 * variance, tuning.WIDEST_CURVE**2))[1:]]
    return variance, mean


def shrunk_fit(trials: Trials, blocks: Sequence[np.ndarray], fold: np.ndarray | None) -> list[list[np.ndarray]] | None:
    """Each block's coefficients, without each of any folds, and last with all. None if only the first matters.

    The first block has a wide prior. The others' widths are learnt by empirical Bayes (automatic relevance
    determination), so a block that explains nothing drops out.
    """
    design, group = np.hstack(blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    variance = np.r_[10.0, np.full(len(blocks) - 1, tuning.USUAL_CURVE)] ** 2
    found, used = np.zeros(len(group)), np.ones(len(group), bool)
    for steps in (6, 3, 3):
        mode = ridge_fit(trials, design[:, used], 1 / variance[group[used]], found[used], steps)
        variance, found[used] = _evidence_update(mode, group[used], variance)
        effects = np.array([(block @ found[group == k]).std() for k, block in enumerate(blocks)])
        used = (group == 0) | (effects[group] > tuning.NEGLIGIBLE_CURVE)
        found[~used] = 0
        if not group[used].any():
            return None
    design, precision, versions = design[:, used], 1 / variance[group[used]], np.zeros((tuning.FOLDS + 1, len(group)))
    versions[-1, used] = whole = ridge_fit(trials, design, precision, found[used], 8).vector
    for out in range(0 if fold is None else tuning.FOLDS):
        others = trials._replace(weight=trials.weight * (fold != out))
        versions[out, used] = ridge_fit(others, design, precision, whole, 3).vector
    return [[version[group == k] for k in range(len(blocks))] for version in versions]


def minimised(loss: Loss, scale: np.ndarray) -> np.ndarray:
    """The minimum of a smooth convex loss, from 0. `scale` is each coordinate's rough standard error."""

    def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(x.reshape(scale.shape) * scale)
        return float(value), (gradient * scale).ravel()

    options = {"maxiter": tuning.LBFGS_STEPS, "maxcor": 5, "ftol": 1e-5}
    found = scipy.optimize.minimize(scaled, np.zeros(scale.size), jac=True, method="L-BFGS-B", options=options)
    return found.x.reshape(scale.shape) * scale


def simplex_weights(errors: np.ndarray, prior: np.ndarray, endings: int) -> np.ndarray:
    """The weights, adding up to 1, whose average of (members, cells) errors has the least sum of squares.

    This is stacking (Breiman 1996). With few endings to go by, the weights are pulled towards the prior ones.
    """
    gram, eye = (errors @ errors.T).astype(float), np.eye(len(prior))
    best = max(np.diag(gram).min(), 1e-3 * np.trace(gram), 1e-12)
    root, pull = np.linalg.cholesky(gram / best + 1e-3 * eye).T, np.sqrt(tuning.WEIGHT_SHRINKAGE / max(endings, 1e-3))
    design = np.vstack([root, pull * eye, np.full(len(prior), 100.0)])  # the last row makes them add up to one
    found = scipy.optimize.nnls(design, np.r_[0 * prior, pull * prior / prior.sum(), 100.0], maxiter=1000)[0]
    return found / found.sum()


def learning_folds(fold: np.ndarray) -> np.ndarray:
    """(versions, rows) whether each version learns from each row. The last version learns from all."""
    return fold != np.arange(tuning.FOLDS + 1)[:, None]
