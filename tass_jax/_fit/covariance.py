"""Standard errors: observed information, or the sandwich for CTL2.

The Hessian is a difference of exact gradients, good to about five digits, so that nothing new is compiled.
"""

from dataclasses import dataclass

import numpy as np

from tass_jax._fit.problem import Problem
from tass_jax._fit.spells.errors import Block, blocks_of, moments
from tass_jax._inference.composite import counted_triples
from tass_jax._model.arrays import Array, namespace
from tass_jax._model.parametrisation import AT_THE_EDGE, by_field, constrained, slots
from tass_jax._model.params import Params, declared, quantities, quantity_names
from tass_jax._runtime.threads import in_parallel

FLAT_SPREAD = 4.0  # a standard error this large, in unconstrained units, says nothing
_NUDGE = 1e-4  # in rough standard errors


@dataclass(frozen=True)
class Covariance:
    """The sampling covariance of an estimate. It is zero for what is held, flat or on a boundary."""

    of_vector: np.ndarray | tuple[Block, ...]  # over the unconstrained coordinates, or those of a fit by spells
    matrix: np.ndarray  # over `quantities`
    unknown: np.ndarray  # which quantities have no standard error
    notes: tuple[str, ...]
    identified: tuple[str, ...] = ()  # for CTL2, the parameters of the two matrices below
    mean_hessian: np.ndarray | None = None  # Σ₁
    score_variance: np.ndarray | None = None  # Σ₂, long-run

    @property
    def std_errors(self) -> np.ndarray:
        return np.where(self.unknown, np.nan, np.sqrt(np.abs(self.matrix.diagonal())))


def long_run_variance(scores: Array) -> Array:
    """The variance of a mean of (k, n) overlapping scores, times n, with Bartlett weights."""
    xp, n = namespace(scores), scores.shape[1]
    width = min(int(2.5 * n ** (1 / 3)), n)
    totals = xp.cumsum(xp.pad(scores - scores.mean(1, keepdims=True), ((0, 0), (width, width - 1))), axis=1)
    moving = totals[:, width:] - totals[:, :-width]
    return moving @ moving.T / (n * width)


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


def covariance(problem: Problem, params: Params, method: str, alpha_held: bool, by_spells: bool = False) -> Covariance:
    """The covariance at an estimate. Flat and boundary directions are named and held still."""
    if by_spells:
        blocks = blocks_of(problem, params)
        return Covariance(blocks, *moments(blocks, params), ())
    names, where, point = quantity_names(params), slots(params), problem.space.unconstrain(params, AT_THE_EDGE)
    reasons = _on_boundary(problem, params) | (
        {where["alpha"].start: "is a flat direction of CTL2"} if alpha_held else {}
    )
    candidates = np.setdiff1d(np.flatnonzero(problem.free), list(reasons))
    grid = problem.grid(params) if method == "mle" else None
    surface, nudges = (
        problem.triple_terms if grid is None else problem.surface(params, grid),
        _NUDGE / np.sqrt(problem.information(params, grid)),
    )

    def at(vector: np.ndarray) -> tuple[np.ndarray, ...]:
        return (*surface(vector), np.nan_to_num(quantities(constrained(problem.space, vector)), posinf=0))

    moves = np.diag(nudges)[candidates]
    here, *nudged = in_parallel(at, [point, *(point + moves)])
    scores, hessian, jacobian = {}, np.zeros((len(point),) * 2), np.zeros((len(point), len(names)))
    for index, there in zip(candidates, nudged, strict=True):
        slopes = [(moved - value) / nudges[index] for moved, value in zip(there, here, strict=True)]
        scores[index], hessian[index], jacobian[index] = slopes
    information = -np.nan_to_num(hessian + hessian.T) / 2
    reasons |= dict.fromkeys(_flat(information, candidates), "is a flat direction of the likelihood")
    kept = np.setdiff1d(candidates, list(reasons))
    information, of_vector = information[np.ix_(kept, kept)], np.zeros_like(hessian)
    inverse, sandwich = np.linalg.inv(information), ()
    if method == "ctl2":
        counted = np.flatnonzero(counted_triples(problem.data.x[:, 0]))
        variance = long_run_variance(np.reshape([scores[i][counted] for i in kept], (len(kept), len(counted))))
        inverse = len(counted) * inverse @ variance @ inverse
        # With beta fixed, the cycle's coordinate moves alpha.
        moves_alpha = where["beta"].start if not np.isnan(problem.space.held.beta) else None
        natural = [where["alpha"].start if i == moves_alpha else i for i in kept]
        back = np.linalg.inv(jacobian[np.ix_(kept, natural)])
        sandwich = (
            tuple(names[i] for i in natural),
            -back @ information @ back.T / len(counted),
            back @ variance @ back.T,
        )  # type: ignore[assignment]
    of_vector[np.ix_(kept, kept)] = inverse
    matrix = jacobian.T @ of_vector @ jacobian
    unknown = np.diag(matrix) <= 0
    unknown[list(reasons)] = True
    unknown[names.index("cycle")] |= where["beta"].start not in kept
    notes = [f"{names[i]} {reason}, and has no standard error." for i, reason in sorted(reasons.items())]
    if where["alpha"].start in reasons:
        notes.append("The standard error of beta takes alpha as known. That of the cycle does not need to.")
    return Covariance(of_vector, matrix, unknown, tuple(notes), *sandwich)
