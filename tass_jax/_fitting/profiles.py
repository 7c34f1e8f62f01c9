"""Profile likelihoods: one quantity is held at each of several values while the rest are fitted."""

from dataclasses import replace

import numpy as np

from tass_jax._core.params import Params
from tass_jax._core.validation import check_params
from tass_jax._fitting.covariance import as_params, quantities, quantity_names
from tass_jax._fitting.optimiser import Peak
from tass_jax._fitting.passes import filtered
from tass_jax._fitting.problem import Problem
from tass_jax._fitting.search import EXACT, MAX_STEPS, polish
from tass_jax._runtime.kernels import Task, call, gather


def _holding(problem: Problem, name: str, value: float) -> Problem:
    space = problem.space
    if name == "cycle":
        return replace(problem, space=space._replace(cycle_range=np.array([value, value])))
    held = quantities(space.held)
    held[quantity_names(space.held).index(name)] = value
    return replace(problem, space=space._replace(held=as_params(space.held, held)))


def profile(problem: Problem, params: Params, method: str, name: str, values: np.ndarray) -> Task[list[Peak]]:
    """The best fit at each value of the named parameter, or of the cycle."""

    def best_at(value: float) -> Task[Peak]:
        held = _holding(problem, name, value)
        start = held.with_held(params)
        check_params(start)
        if method == "ctl2":
            return (yield from call(held.climb(start, None, MAX_STEPS, EXACT)))
        peak = yield from polish(held, start)
        return peak._replace(value=(yield from filtered(peak.params, problem.data)).loglik)

    return (yield from gather(best_at(value) for value in values))
