"""Parameter values that the data leaves plausible, for predictions that average over them.

They are normal in the unconstrained coordinates. But with few cycles the likelihood of the paper's alpha is far
from normal, and often flat towards a perfect clock. So it is drawn from its profile likelihood on a ladder of
values, under a prior that is flat in the clock's spread, and the durations' spread is matched to it.
"""

import numpy as np

from tass_jax._fit.covariance import Covariance
from tass_jax._fit.problem import Optimum, Problem
from tass_jax._fit.spells.errors import Block
from tass_jax._model.clocks.base import ALPHA_RANGE
from tass_jax._model.parametrisation import AT_THE_EDGE, constrained, slots
from tass_jax._model.params import Params, declared, in_use, quantity_names, with_alpha
from tass_jax._runtime.threads import in_parallel

_DRAWS = {"wrapped": 32, "renewing": 16}  # each is a filter, and the renewing clock's costs more
_RUNGS = 9  # of the profile in alpha, about one a standard error
_STEPS, _TOLERANCE = 12, 5e-3  # of the optimiser at each rung
_WIDEST_MOVE = 1.5  # in a coordinate. Further out, the normal approximation means little.


def _normal_moves(matrix: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(count, coordinates) deviations in opposite pairs, whose covariance is as near to `matrix` as can be."""
    if matrix.ndim == 1:  # independent variances
        half = np.random.default_rng(seed).normal(size=(count // 2, len(matrix))) * np.sqrt(matrix)
        return np.stack([half, -half], axis=1).reshape(count, -1)
    moving, moves = np.flatnonzero(np.diag(matrix) > 1e-14), np.zeros((count, len(matrix)))
    if len(moving):
        errors = np.sqrt(np.diag(matrix)[moving])
        spectrum, axes = np.linalg.eigh(matrix[np.ix_(moving, moving)] / np.outer(errors, errors))
        left, _, right = np.linalg.svd(np.random.default_rng(seed).normal(size=(count // 2, len(moving))), False)
        half = left @ right @ (axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T)
        half *= errors / np.sqrt((half**2).mean(0))
        moves[:, moving] = np.stack([half, -half], axis=1).reshape(count, -1)
    return moves


def _dating_noise(params: Params, covariance: Covariance, span: int) -> np.ndarray:
    """For each threshold and then the cycle, what the noise in dating the changes adds to the clock's own 1 / alpha.

    An estimate's variance is (1 / alpha + noise) / span, times r (1 - r) for a threshold and cycle² for the cycle. On a
    steady clock only the first change and the last add noise to the cycle, while every change adds some to a threshold.
    """
    at = np.r_[slots(params)["r"], quantity_names(params).index("cycle")]
    scales = np.r_[params.r * (1 - params.r), params.cycle**2] / span
    return np.maximum(np.diag(covariance.matrix)[at] / scales - 1 / params.alpha, 0.1 / span)


def _along_alpha(
    problem: Problem, params: Params, log_spread: float, blur: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Even quantiles of alpha's posterior, each twice for a pair, and the best vector at each."""
    top = max(min(problem.steadiest(params), 3 * problem.steadiest(params, problem.grid(params).cells)), params.alpha)
    reach = np.log(params.alpha) + log_spread * np.array([-4.5, 3])
    rungs = np.linspace(*np.clip(reach, np.log(ALPHA_RANGE[0]), np.log(top)), _RUNGS)  # type: ignore[call-overload]

    def best_at(rung: float) -> Optimum:
        trial = with_alpha(params, np.exp(rung))
        return problem.holding(alpha=trial.alpha).optimise(
            trial, problem.nearby_grid(params, trial), _STEPS, _TOLERANCE
        )

    optima = in_parallel(best_at, list(rungs))
    # A more ragged clock leaves more room for the durations, which are integrated out.
    room = np.log(np.exp(-rungs)[:, None] + blur).sum(1) / 2
    log_weight = np.array([optimum.value for optimum in optima]) + room - rungs / 2
    fine = np.linspace(rungs[0], rungs[-1], 400)
    weight = np.exp(np.interp(fine, rungs, log_weight) - log_weight.max())
    drawn = np.interp((np.arange(count) // 2 + 0.5) / (count // 2), np.cumsum(weight) / weight.sum(), fine)
    vectors = np.array([problem.space.unconstrain(optimum.params, AT_THE_EDGE) for optimum in optima])
    return np.exp(drawn), np.column_stack([np.interp(drawn, rungs, column) for column in vectors.T])


def _by_blocks(params: Params, blocks: tuple[Block, ...], count: int, seed: int) -> list[Params]:
    """For a fit by spells, whose parts are independent."""
    drawn: list[dict[str, np.ndarray]] = [{} for _ in range(count)]
    for number, block in enumerate(blocks):
        moves = _normal_moves(block.covariance, count, seed + number).clip(-_WIDEST_MOVE, _WIDEST_MOVE)
        for fields, move in zip(drawn, moves, strict=True):
            fields |= block.fields(block.vector + move)
    return [params.replace(**fields) for fields in drawn]


def plausible_params(problem: Problem, params: Params, covariance: Covariance, method: str, seed: int) -> list[Params]:
    """Equally likely parameter values."""
    where, count, matrix = slots(params), _DRAWS[params.clock], covariance.of_vector
    if isinstance(matrix, tuple):
        return _by_blocks(params, matrix, count, seed)
    centres, at_alpha = problem.space.unconstrain(params, AT_THE_EDGE), where["alpha"].start
    profiled = method == "mle" and problem.alpha_is_free and params.clock == "wrapped" and params.regimes > 1
    if profiled and matrix[at_alpha, at_alpha] > 0:
        matrix = matrix - np.outer(matrix[at_alpha], matrix[at_alpha]) / matrix[at_alpha, at_alpha]
    moves = _normal_moves(matrix, count, seed)
    if profiled:
        blur = _dating_noise(params, covariance, problem.span)
        spread = np.fmin(covariance.std_errors[at_alpha] / params.alpha, 1.4)
        alphas, centres = _along_alpha(problem, params, spread, blur, count)
        moves[:, np.r_[where["r"], where["beta"]]] *= np.sqrt((1 / alphas[:, None] + blur) / (1 / params.alpha + blur))
    draws = [constrained(problem.space, vector) for vector in centres + np.clip(moves, -_WIDEST_MOVE, _WIDEST_MOVE)]
    # With some of its entries fixed, a field can leave its range.
    fields = declared(params)
    return [
        d.replace(**{name: getattr(params, name) for name, v in in_use(d).items() if fields[name].range.fault(v)})
        for d in draws
    ]
