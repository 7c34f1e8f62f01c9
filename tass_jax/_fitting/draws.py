"""Parameter values that the data leaves plausible, for predictions that average over them.

With few cycles the likelihood of alpha is far from normal, and often flat towards a perfect clock.
So alpha is drawn from its profile likelihood on a ladder of values, under a prior that is flat in the
clock's spread. The rest are normal around the best fit at that alpha, on the log or atanh scale,
with the durations' spread matched to it.
"""

import numpy as np

from tass_jax._core.grid import steadiest_alpha
from tass_jax._core.parametrisation import ALPHA_RANGE
from tass_jax._core.params import Params
from tass_jax._core.validation import is_stationary
from tass_jax._fitting.covariance import Covariance, as_params, quantities, quantity_names
from tass_jax._fitting.problem import Problem
from tass_jax._fitting.search import with_alpha
from tass_jax._runtime.kernels import Task

DRAWS = 32
_RUNGS = 9
_STEPS, _TOLERANCE = 12, 1e-3  # of the climb at each rung
_WIDEST_LOG_MOVE = 1.5


def _balanced_normals(rng: np.random.Generator, size: int) -> np.ndarray:
    """(DRAWS, size) normal scores in opposite pairs, whose covariance is as near the identity as can be."""
    half = rng.normal(size=(DRAWS // 2, size))
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = left @ right
    half /= np.sqrt((half**2).mean(0))
    return np.stack([half, -half], axis=1).reshape(DRAWS, size)


def _along_alpha(problem: Problem, params: Params, log_spread: float, blur: float) -> Task[np.ndarray]:
    """(DRAWS, quantities) the best fits at even quantiles of alpha's posterior, each twice for a pair."""
    cycle = float(params.cycle)
    top = max(min(problem.steadiest(cycle), 3 * steadiest_alpha(cycle, problem.grid(params).cells)), params.alpha)
    reach = np.log(params.alpha) + log_spread * np.array([-4.5, 3])
    lowest, highest = np.clip(reach, np.log(ALPHA_RANGE[0]), np.log(top))
    rungs = np.linspace(lowest, highest, _RUNGS)
    trials = [with_alpha(params, alpha) for alpha in np.exp(rungs)]
    peaks = yield [
        problem.holding(alpha=trial.alpha).climb(trial, problem.nearby_grid(params, trial), _STEPS, _TOLERANCE)
        for trial in trials
    ]
    # A more ragged clock leaves more room for the durations, which are integrated out.
    room = params.regimes / 2 * np.log(np.exp(-rungs) + blur)
    log_weight = np.array([peak.value for peak in peaks]) + room - rungs / 2
    fine = np.linspace(rungs[0], rungs[-1], 400)
    weight = np.exp(np.interp(fine, rungs, log_weight) - log_weight.max())
    chances = (np.arange(DRAWS) // 2 + 0.5) / (DRAWS // 2)
    drawn = np.interp(chances, np.cumsum(weight) / weight.sum(), fine)
    fits = np.array([quantities(peak.params) for peak in peaks])
    centres = np.column_stack([np.interp(drawn, rungs, column) for column in fits.T])
    centres[:, quantity_names(params).index("alpha")] = np.exp(drawn)
    return centres


def _normal_moves(matrix: np.ndarray, moving: np.ndarray, seed: int) -> np.ndarray:
    """(DRAWS, quantities) deviations with this covariance in the `moving` quantities, and 0 in the rest."""
    moving = np.flatnonzero(moving & (np.diag(matrix) > 0))
    moves, errors = np.zeros((DRAWS, len(matrix))), np.sqrt(np.diag(matrix)[moving])
    if len(moving):
        spectrum, axes = np.linalg.eigh(matrix[np.ix_(moving, moving)] / np.outer(errors, errors))
        root = axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T
        moves[:, moving] = _balanced_normals(np.random.default_rng(seed), len(moving)) @ root * errors
    return moves


def plausible_params(
    problem: Problem, params: Params, covariance: Covariance, vary_alpha: bool, seed: int
) -> Task[list[Params]]:
    """`DRAWS` equally likely parameter values."""
    names, matrix = quantity_names(params), covariance.matrix
    kinds, at_alpha, at_cycle = (
        np.array([name.partition("[")[0] for name in names]),
        names.index("alpha"),
        names.index("cycle"),
    )
    logged = np.isin(kinds, ("sigma", "nu", "duration"))
    squashed = (kinds == "phi") & (params.ar_order == 1)
    if vary_alpha and matrix[at_alpha, at_alpha] > 0:
        matrix = matrix - np.outer(matrix[at_alpha], matrix[at_alpha]) / matrix[at_alpha, at_alpha]
    moves = _normal_moves(matrix, ~np.isin(kinds, ("r", "alpha", "beta", "cycle")), seed)
    centres = np.tile(quantities(params), (DRAWS, 1))
    if vary_alpha:
        cycles = problem.span / float(params.cycle)
        # The cycle's variance is cycle (1 / alpha + blur) / cycles, where blur is the noise in dating.
        blur = max(matrix[at_cycle, at_cycle] * cycles / params.cycle - 1 / params.alpha, 0.1 / params.cycle / cycles)
        spread = np.fmin(covariance.std_errors[at_alpha] / params.alpha, 1.4)
        centres = yield from _along_alpha(problem, params, spread, blur)
        moves[:, kinds == "duration"] *= np.sqrt((1 / centres[:, [at_alpha]] + blur) / (1 / params.alpha + blur))

    draws = []
    for values, move in zip(centres, moves, strict=True):
        moved, alpha = values + move, values[at_alpha]
        moved[logged] = values[logged] * np.exp(
            np.clip(move[logged] / values[logged], -_WIDEST_LOG_MOVE, _WIDEST_LOG_MOVE)
        )
        turn = np.clip(move[squashed] / (1 - values[squashed] ** 2), -_WIDEST_LOG_MOVE, _WIDEST_LOG_MOVE)
        moved[squashed] = np.tanh(np.arctanh(values[squashed]) + turn)
        durations = moved[kinds == "duration"]
        cycle = durations.sum()
        draw = as_params(params, moved).replace(r=np.cumsum(durations)[:-1] / cycle, alpha=alpha, beta=alpha * cycle)
        if draw.nu is not None and draw.nu != params.nu:
            draw = draw.replace(nu=max(float(draw.nu), 2.05))
        draws.append(draw if is_stationary(draw) else draw.replace(phi=params.phi))
    return draws
