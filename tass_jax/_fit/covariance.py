"""The standard errors of a fit: observed information, or the sandwich for CTL2.

CTL2's derivatives are exact. The full likelihood's Hessian is a difference of exact gradients, good to about five
digits, so that nothing new is compiled.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tass_jax._fit.composite_bias import CompositeBias
from tass_jax._fit.information import FLAT_SPREAD, clock_coordinates, long_run_variance
from tass_jax._fit.problem import Problem
from tass_jax._fit.sandwich import Sandwich
from tass_jax._fit.spells.errors import Block
from tass_jax._inference.composite import counted_triples
from tass_jax._model.parametrisation import AT_THE_EDGE, by_field, constrained, slots
from tass_jax._model.params import Params, declared, quantities, quantity_names
from tass_jax._runtime.threads import in_parallel

_NUDGE = 1e-4  # in rough standard errors


@dataclass(frozen=True)
class Covariance:
    """The sampling covariance of an estimate. It is zero for what is held, flat or on a boundary."""

    of_vector: np.ndarray | tuple[Block, ...]  # over the unconstrained coordinates, or those of a fit by spells
    matrix: np.ndarray  # over `quantities`
    unknown: np.ndarray  # which quantities have no standard error
    notes: tuple[str, ...]
    identified: tuple[str, ...] = ()  # for CTL2, the parameters that the sandwich is over
    sandwich: Sandwich | None = None
    bias: CompositeBias | None = None

    @property
    def std_errors(self) -> np.ndarray:
        return np.where(self.unknown, np.nan, np.sqrt(np.abs(self.matrix.diagonal())))


def _flat(information: np.ndarray, candidates: np.ndarray) -> list[int]:
    """Coordinates to drop, one at a time, until the rest are all curved."""
    dropped, kept = [], list(candidates)
    while kept:
        curvature, directions = np.linalg.eigh(information[np.ix_(kept, kept)])
        if curvature[0] > FLAT_SPREAD**-2:
            break
        dropped.append(kept.pop(int(np.abs(directions[:, 0]).argmax())))
    return dropped


def _on_boundary(problem: Problem, params: Params) -> dict[int, str]:
    """The coordinates that sit at a limit, each with its reason."""
    at_limit = by_field(problem.space, params, lambda field, value, frame: field.range.at_limit(value, frame))
    fields, where = declared(params), slots(params)
    found = {
        int(i): fields[name].range.limit
        for name, slot in where.items()
        for i in slot.start + np.flatnonzero(at_limit[slot])
    }
    if params.alpha > 0.9 * problem.steadiest(params):
        found[where["alpha"].start] = "is at its upper limit, as on an exact calendar"
    return {index: reason for index, reason in found.items() if problem.free[index]}


def _by_differences(problem: Problem, params: Params, point: np.ndarray, moved: np.ndarray) -> tuple[np.ndarray, ...]:
    """The full likelihood's Hessian, and the (coordinates, quantities) Jacobian, along these coordinates."""
    grid = problem.grid(params)
    surface, nudges = problem.surface(params, grid), _NUDGE / np.sqrt(problem.information(params, grid))

    def at(vector: np.ndarray) -> np.ndarray:
        return np.r_[surface(vector)[1], np.nan_to_num(quantities(constrained(problem.space, vector)), posinf=0)]

    here, *nudged = in_parallel(at, [point, *(point + np.diag(nudges)[moved])])
    slopes = np.zeros((len(point), len(here)))
    slopes[moved] = (np.reshape(nudged, (-1, len(here))) - here) / nudges[moved, None]
    return slopes[:, : len(point)], slopes[:, len(point) :]


def _sandwich(sigma1: np.ndarray, sigma2: np.ndarray, count: int) -> Sandwich:
    sizes = np.outer(*[np.abs(sigma1.diagonal()) ** -0.5] * 2)  # the parameters' units may lie far apart
    inverse = sizes * np.linalg.inv(sizes * sigma1)
    return Sandwich(sigma1, sigma2, sigma2 @ inverse @ sigma2, inverse @ sigma2 @ inverse / count)


def covariance(problem: Problem, params: Params, method: str, alpha_held: bool) -> Covariance:
    """The covariance at an estimate. Flat and boundary directions are named and held still."""
    names, where, point = quantity_names(params), slots(params), problem.space.unconstrain(params, AT_THE_EDGE)
    reasons = _on_boundary(problem, params) | (
        {where["alpha"].start: "is a flat direction of CTL2"} if alpha_held else {}
    )
    candidates = np.setdiff1d(np.flatnonzero(problem.free), list(reasons))
    if method == "ctl2":
        by_values, scores, jacobian = problem.composite_curvature(point)
        onto_values = jacobian[:, : len(point)]
        hessian = onto_values @ by_values @ onto_values.T
    else:
        hessian, jacobian = _by_differences(problem, params, point, candidates)
    information = -np.nan_to_num(hessian + hessian.T) / 2
    reasons |= dict.fromkeys(_flat(information, candidates), "is a flat direction of the likelihood")
    kept = np.setdiff1d(candidates, list(reasons)).astype(int)
    inverse, of_vector = np.linalg.inv(information[np.ix_(kept, kept)]), np.zeros_like(hessian)
    of_ctl2: dict[str, Any] = {}
    if method == "ctl2":
        counted = counted_triples(problem.data)
        influences = inverse @ onto_values[kept] @ scores[:, : len(counted)]
        variance = long_run_variance(influences, counted, params.cycle, clock_coordinates(params)[kept])
        # With beta fixed, the cycle's coordinate moves alpha.
        moves_alpha = where["beta"].start if not np.isnan(problem.space.held.beta) else None
        natural = [where["alpha"].start if i == moves_alpha else i for i in kept]
        count, onto_natural = counted.sum(), jacobian[np.ix_(kept, natural)]
        onto_scores = np.linalg.solve(onto_natural, information[np.ix_(kept, kept)])
        sigma2 = onto_scores @ variance @ onto_scores.T
        of_ctl2 = {
            "identified": tuple(names[i] for i in natural),
            "sandwich": _sandwich(by_values[np.ix_(natural, natural)] / count, sigma2, count),
            "bias": CompositeBias(problem, params, np.eye(len(point))[kept].T @ inverse @ jacobian[kept]),
        }
        inverse = count * variance
    of_vector[np.ix_(kept, kept)] = inverse
    matrix = jacobian.T @ of_vector @ jacobian
    unknown = np.diag(matrix) <= 0
    unknown[list(reasons)] = True
    unknown[names.index("cycle")] |= where["beta"].start not in kept
    notes = [f"{names[i]} {reason}, and has no standard error." for i, reason in sorted(reasons.items())]
    if where["alpha"].start in reasons:
        notes.append("The standard error of beta takes alpha as known. That of the cycle does not need to.")
    return Covariance(of_vector, matrix, unknown, tuple(notes), **of_ctl2)
