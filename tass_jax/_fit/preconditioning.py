"""The last climb of an extended model.

Smooth or heavy-tailed channels tie their parameters tightly together, and a climb that only knows each one's rough
scale then takes many hundreds of steps. So a climb that is slow is turned by each channel's measured curvature.
"""

import numpy as np

from tass_jax._fit import optimiser
from tass_jax._fit.problem import Optimum, Problem
from tass_jax._model.parametrisation import constrained, parts_of
from tass_jax._model.params import Params

_ROUND = 35  # steps between measurements
_NUDGE = 1e-3  # in rough standard errors. A preconditioner needs few digits.
_FLATTEST = 1e-2  # curvature, relative to the rough one


def _preconditioned(problem: Problem, params: Params, steps: int, tolerance: float) -> Optimum:
    grid, start = problem.grid(params), problem.space.unconstrain(params, 1e-4)
    surface, scales = problem.surface(params, grid), problem.free / np.sqrt(problem.information(params, grid))
    every = np.arange(len(start))
    blocks = [every[index][problem.free[index]] for _, index in parts_of(params)[: len(params.families)]]
    # The channels hardly bear on each other, so one gradient measures a column of each one's Hessian.
    slope, columns = surface(start)[1], []
    for k in range(max(map(len, blocks), default=0)):
        nudge = _NUDGE * scales * np.isin(every, [block[k] for block in blocks if k < len(block)])
        columns.append(scales * (slope - surface(start + nudge)[1]) / _NUDGE)
    turn = np.diag(scales)
    for block in blocks:
        hessian = np.nan_to_num(np.array(columns)[: len(block), block])
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        turn[np.ix_(block, block)] = scales[block, None] * axes / np.sqrt(np.abs(curvatures) + _FLATTEST)

    def turned(move: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = surface(start + turn @ move)
        return value, gradient @ turn

    solution = optimiser.optimise(turned, 0 * start, problem.free * 1.0, steps, tolerance)
    vector = start + turn @ solution.vector
    return Optimum(constrained(problem.space, vector), *solution[1:])


def finished(problem: Problem, start: Params, max_steps: int, tolerance: float) -> Optimum:
    """`problem.polish`, in fewer steps."""
    peak = problem.polish(start, min(_ROUND, max_steps), tolerance)
    spent = peak.steps
    while not peak.converged and np.isfinite(peak.value) and spent < max_steps:
        peak = _preconditioned(problem, peak.params, min(_ROUND, max_steps - spent), tolerance)
        spent += peak.steps
    return peak._replace(steps=spent)
