"""What the search's other fits say against the chosen one."""

import numpy as np

from tass_jax._checks.check import Check, Facts, Subject
from tass_jax._checks.clock import is_too_fast
from tass_jax._fit.search.stages import SLOWER
from tass_jax._fit.settings import Comparison
from tass_jax._fit.tracking import Tracker
from tass_jax._model.arrays import runs
from tass_jax._model.clocks.base import Conditions
from tass_jax._model.params import Params
from tass_jax._model.series import Data

_CLOSE_RIVAL = 2.0  # in log-likelihood


def _too_many(fit: Subject) -> Facts:
    if (search := fit.estimate.comparison) is not None:
        simpler = {1: search.single_bic} | {other.params.regimes: other.bic for other in search.simpler}
        if simpler[best := min(simpler, key=simpler.__getitem__)] < search.own.bic:
            yield {"regimes": fit.regimes, "best": best}


def _median_wait(tracker: Tracker, data: Data, horizon: int) -> int:
    belief = tracker.belief(tracker.advance(data).law[None])
    waits = tracker.clock.first_waits([belief], lambda steps: Conditions(0.0 * steps[None]), horizon)
    return int((waits[0].sum(0).cumsum() < 0.5).sum())


def _answers_differ(data: Data, own: Params, path: np.ndarray, rival: Params) -> bool:
    """Whether a rival dates the past changes, or expects the next one, elsewhere."""
    tracker, near = Tracker(rival), max(0.1 * float(own.cycle), 1.0)
    ours, theirs = runs(path), runs(tracker.hindsight(data).path)
    if len(ours) != len(theirs) or (np.abs(ours - theirs) > near).any():
        return True
    horizon = int(3 * max(rival.cycle, own.cycle))
    return abs(_median_wait(tracker, data, horizon) - _median_wait(Tracker(own), data, horizon)) > near


def _option(params: Params) -> str:
    return f"cycle=({max(params.cycle / 1.14, 2):.4g}, {params.cycle * 1.14:.4g})"


def _is_hidden(search: Comparison, params: Params, bic: float) -> bool:
    """Whether these are slow regimes, which a mixture of noises outscores."""
    own = search.own.params
    return is_too_fast(own) and params.cycle > SLOWER * own.cycle and bic < search.single_bic


def _rivals(fit: Subject) -> Facts:
    if (search := fit.estimate.comparison) is None:
        return
    own, settled = search.own, any(_too_many(fit))

    def is_close(params: Params) -> bool:
        return not settled and _answers_differ(
            fit.training.problem.data, own.params, fit.path if own.path is None else own.path, params
        )

    rivals = [
        (params, shortfall)
        for params, shortfall in search.rivals
        if _is_hidden(search, params, own.bic + 2 * shortfall) or (shortfall < _CLOSE_RIVAL and is_close(params))
    ]
    rivals += [
        (other.params, own.value - other.value)
        for other in search.simpler
        if other.params.regimes > 1 and _is_hidden(search, other.params, other.bic)
    ]
    for params, shortfall in rivals[:2]:
        regimes = f" with regimes={params.regimes}" * (params.regimes != fit.regimes)
        cycles = {"cycle": own.params.cycle, "other": params.cycle, "shortfall": abs(shortfall)}
        yield cycles | {"ours": _option(own.params), "theirs": _option(params) + regimes}


TOO_MANY_REGIMES = Check(
    "too many regimes",
    _too_many,
    "The data does not support {regimes} regimes: it is explained better by {best}.",
    "Use regimes={best} or 'auto'.",
)
RIVAL = Check(
    "rival fit",
    _rivals,
    "A rival fit has a cycle of {other:.3g} steps, against this one's {cycle:.3g}, and scores {shortfall:.1f} lower.",
    "Compare both with the plot: {ours} picks this fit, and {theirs} picks the rival.",
)
