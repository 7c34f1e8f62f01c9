"""Profile likelihoods: one quantity is held at each of several values while the rest are fitted."""

from dataclasses import replace

import numpy as np

from tass_jax._fit.fixed import imposed
from tass_jax._fit.problem import EXACT, Optimum, Problem
from tass_jax._fit.settings import MAX_STEPS
from tass_jax._fit.tracking import Tracker
from tass_jax._model.parametrisation import flat
from tass_jax._model.params import Params, as_params, quantity_names
from tass_jax._model.validation import check_params
from tass_jax._runtime.threads import in_parallel


def _holding(problem: Problem, name: str, value: float) -> Problem:
    if name == "cycle":
        return problem.within(value, value)
    held = flat(problem.space.held)
    held[quantity_names(problem.space.held).index(name)] = value
    return replace(problem, space=problem.space._replace(held=as_params(problem.space.held, held)))


def profile(problem: Problem, params: Params, method: str, name: str, values: np.ndarray) -> list[Optimum]:
    """The best fit at each value of the named parameter, or of the cycle."""

    def best_at(value: float) -> Optimum:
        held = _holding(problem, name, value)
        start = imposed(held.space, params)
        check_params(start)
        if method == "ctl2":
            return held.optimise(start, None, MAX_STEPS, EXACT)
        peak = held.polish(start)
        return peak._replace(value=Tracker(peak.params).loglik(problem.data))

    return in_parallel(best_at, list(values))
