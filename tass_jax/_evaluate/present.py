"""Warnings about the present, as opposed to the fit."""

import numpy as np

from tass_jax._predict.outlook import present_probabilities
from tass_jax._predict.posterior import Posterior

SURE = 0.9  # the present regime is in doubt below this probability


def lost_clock(posterior: Posterior) -> list[str]:
    """A serious warning if one record is read by particles, and they are far from the exact filter."""
    if posterior.view.filter != "particles" or posterior.params.regimes == 1:
        return []
    run, exact = posterior.particles, posterior.state.loglik
    if exact - run.loglik <= 10 + 0.01 * len(posterior.record):
        return []
    return [
        f"The particles lost the clock: their log-likelihood is {exact - run.loglik:.0f} below the grid's, and their "
        f"effective sample size fell to {run.ess.min():.1f}. The dates are not to be trusted. Use more particles, or "
        "the grid filter."
    ]


def present_doubts(posterior: Posterior) -> list[str]:
    """What makes the starting point of the predictions unsure."""
    texts, n, labelling = [], len(posterior.record), posterior.history.labelling
    if unseen := n - posterior.state.seen:
        texts.append(
            f"The last {unseen} value(s) are missing. The clock runs on through them, and predictions count from "
            "the last of them. To count from the last observed value, drop them."
        )
    if posterior.params.regimes == 1:
        return texts
    chances = present_probabilities(posterior)
    if chances.max() < SURE:
        first, second = np.argsort(-chances)[:2]
        names = [str(labelling.names[j]) if labelling else f"regime {j}" for j in (first, second)]
        texts.append(
            f"The present regime is in doubt: {names[0]} has a chance of {chances[first]:.0%}, and "
            f"{names[1]} of {chances[second]:.0%}. The next wait may have two peaks, with its mean between them. "
            "Use the median, or the wait until a named regime begins."
        )
    return texts
