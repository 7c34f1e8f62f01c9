"""Warnings about the present, as opposed to the fit."""

import numpy as np

from tass_jax._results.coming_changes import present_probabilities
from tass_jax._results.posterior import Posterior
from tass_jax._runtime.kernels import Task

SURE = 0.9  # the present regime is in doubt below this probability


def present_doubts(posterior: Posterior) -> Task[list[str]]:
    """What makes the starting point of the predictions unsure."""
    texts, x = [], posterior.data.x
    if unseen := int(np.isnan(x[::-1]).argmin()):
        texts.append(
            f"The last {unseen} value(s) are missing. The clock runs on through them, and predictions count from "
            "the last of them. To count from the last observed value, drop them."
        )
    if posterior.params.regimes == 1:
        return texts
    if posterior.view.filter == "particles":
        run, exact = (yield from posterior.particles()), (yield from posterior.state()).loglik
        if exact - run.loglik > 10 + 0.01 * len(x):
            texts.append(
                f"The particles lost the clock: their log-likelihood is {exact - run.loglik:.0f} below the grid's, and "
                f"their effective sample size fell to {run.ess.min():.1f}. Use more particles, or the grid filter."
            )
    chances = present_probabilities((yield from posterior.beliefs()))
    if chances.max() < SURE:
        first, second = np.argsort(-chances)[:2]
        texts.append(
            f"The present regime is in doubt: regime {first} has a chance of {chances[first]:.0%}, and regime "
            f"{second} of {chances[second]:.0%}. The next wait may have two peaks, with its mean between them. "
            "Use the median, or the wait until a named regime begins."
        )
    return texts
