"""The sandwich covariance of CTL2, as a pure function."""

from functools import partial
from typing import Any, NamedTuple

import jax

from tass_jax._fit.information import (
    clock_coordinates,
    curved_inverse,
    long_run_variance,
    newey_west,
    over_all_coordinates,
)
from tass_jax._fit.objective import Objective
from tass_jax._inference.composite import EXACT_RULE, check_papers, counted_triples
from tass_jax._model.in_turn import jit_in_turn
from tass_jax._model.parametrisation import AT_THE_EDGE, scaled_to
from tass_jax._model.params import Params
from tass_jax._model.series import Data
from tass_jax._model.validation import as_data, check_count, check_params


class Sandwich(NamedTuple):
    """The parts of CTL2's covariance: arrays from `sandwich`, and frames from `Model.sandwich`."""

    sigma1: Any  # the mean Hessian of a triple's log density
    sigma2: Any  # the long-run variance of its score
    printed: Any  # Σ₂Σ₁⁻¹Σ₂, as the paper prints it. It is negative definite.
    covariance: Any  # Σ₁⁻¹Σ₂Σ₁⁻¹ / n


def sandwich(params: Params, x: Any, lags: int | None = None, *, exog: Any = None, id: Any = None) -> Sandwich:
    """CTL2's sandwich at these parameters, from exact scores and the exact Hessian, under jit, vmap and grad.

    The matrices are over the coordinates of `parametrisation(params, x)`. Alpha is held, so its row is 0. A direction
    in which CTL2 does not curve down has NaN in all that needs Σ₁⁻¹. Σ₂ has Bartlett's weights over `lags` lags. By
    default the values' parameters get 2.5 n^⅓ of them, and the clock's get two cycles.
    """
    check_params(params)
    check_papers(params)
    data = as_data(params, x, exog=exog, id=id, least=3)
    lags = None if lags is None else check_count("lags", lags, 0, len(data.x) - 3)
    return _sandwich(params, data, objective=Objective.holding(params, ["alpha"], rule=EXACT_RULE), lags=lags)


@partial(jit_in_turn, static=("objective", "lags"))
def _sandwich(params: Params, data: Data, *, objective: Objective, lags: int | None) -> Sandwich:
    inputs, counted = (data, params, scaled_to(params, data).units), counted_triples(data)
    vector, count = objective.space(inputs).unconstrain(params, AT_THE_EDGE), counted.sum()
    information, scores = objective.curvature(jax.linearize(partial(objective.slope, inputs, None), vector)[1])
    inverse, curved = curved_inverse(information)
    if lags is None:
        of_clock = clock_coordinates(params)[objective.free]
        variance = information @ long_run_variance(inverse @ scores, counted, params.cycle, of_clock) @ information
    else:
        variance = newey_west(scores, counted, lags)
    products = -count * variance @ inverse @ variance, count * inverse @ variance @ inverse
    return Sandwich(
        over_all_coordinates(-information / count, objective.free),
        over_all_coordinates(variance, objective.free, curved if lags is None else None),
        *(over_all_coordinates(matrix, objective.free, curved) for matrix in products),
    )
