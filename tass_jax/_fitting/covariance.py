"""Standard errors from exact derivatives: observed information, or the sandwich for CTL2."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.emissions import partial_autocorrelations
from tass_jax._core.grid import Grid
from tass_jax._core.parametrisation import ALPHA_RANGE, NU_RANGE, slots
from tass_jax._core.params import Array, Params, ar_rows, namespace
from tass_jax._fitting.optimiser import Objective, climb, ctl2_terms, evaluate
from tass_jax._fitting.problem import Problem
from tass_jax._runtime.kernels import Kernel, Task, call

_FLAT_SPREAD = 4.0  # a standard error this large, in unconstrained units, says nothing


def quantities(params: Params) -> Array:
    """Every parameter, then the cycle and the durations, as one vector."""
    xp = namespace(params.a)
    return xp.concatenate([xp.ravel(v) for v in (*jax.tree.leaves(params), params.cycle, params.durations)])


def quantity_names(params: Params) -> list[str]:
    """The names of `quantities`, such as `a[0]`, `phi[1,2]` and `alpha`."""
    shapes = {name: leaf.shape for name, leaf in vars(params).items() if leaf is not None}
    shapes |= {"cycle": (), "duration": (params.regimes,)}
    return [
        name + (f"[{','.join(map(str, index))}]" if index else "")
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def as_params(like: Params, vector: np.ndarray) -> Params:
    """The leading entries of a vector of quantities, in the shape of `like`."""
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(vector, np.cumsum([leaf.size for leaf in leaves]))
    return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=False)])


@Kernel
def _hessian_row(objective: Objective, point: Array, direction: Array, *, grid: Grid) -> tuple[Array, Array]:
    def slopes(vector: Array) -> tuple[Array, Array]:
        def height(vector: Array) -> tuple[Array, Array]:
            params = objective.space.constrain(vector)
            return evaluate(params, objective, grid), quantities(params)

        return jax.grad(height, has_aux=True)(vector)

    return jax.jvp(slopes, (point,), (direction,))[1]


@Kernel
def _ctl2_derivatives(objective: Objective, point: Array) -> tuple[Array, Array, Array]:
    def height(vector: Array) -> tuple[Array, tuple[Array, Array]]:
        params = objective.space.constrain(vector)
        terms = ctl2_terms(params, objective)
        return terms.sum(), (quantities(params), terms)

    slopes = jax.grad(height, has_aux=True)
    hessian, (jacobian, scores) = jax.vmap(lambda d: jax.jvp(slopes, (point,), (d,))[1])(jnp.eye(len(point)))
    return hessian, jacobian, scores


@dataclass(frozen=True)
class Covariance:
    """The sampling covariance of `quantities`."""

    matrix: np.ndarray  # zero for what is held, flat or on a boundary
    unknown: np.ndarray  # which quantities have no standard error
    notes: tuple[str, ...]
    identified: tuple[str, ...]  # the parameters of the two matrices below
    mean_hessian: np.ndarray  # Σ₁
    score_variance: np.ndarray | None  # Σ₂, long-run, for CTL2

    @property
    def std_errors(self) -> np.ndarray:
        return np.where(self.unknown, np.nan, np.sqrt(np.abs(np.diag(self.matrix))))


def long_run_variance(scores: np.ndarray) -> np.ndarray:
    """The variance of a mean of (k, n) overlapping scores, times n, with Bartlett weights."""
    n = scores.shape[1]
    width = min(int(2.5 * n ** (1 / 3)), n)
    totals = np.cumsum(np.pad(scores - scores.mean(1, keepdims=True), ((0, 0), (width, width - 1))), axis=1)
    moving = totals[:, width:] - totals[:, :-width]
    return moving @ moving.T / (n * width)


def _on_boundary(problem: Problem, params: Params) -> dict[int, str]:
    """The coordinates that sit at a limit, each with its reason."""
    space, where = problem.space, slots(problem.space)
    low, high = space.cycle_range
    tests = [
        (
            "phi",
            np.abs(partial_autocorrelations(ar_rows(params))) > 0.998,
            "is near ±1, the edge of stationarity",
        ),
        ("sigma", params.sigma < 1.05 * space.sigma_floor, "is at its floor"),
        (
            "alpha",
            params.alpha > 0.9 * problem.steadiest(float(params.cycle)),
            "is at its upper limit, as on an exact calendar",
        ),
        ("alpha", params.alpha < 1.1 * ALPHA_RANGE[0], "is at its lower limit"),
        (
            "beta",
            min(params.cycle / low, high / params.cycle) < 1.001,
            "puts the cycle at the edge of its range",
        ),
    ]
    if params.nu is not None:
        at_limit = not 1.02 * NU_RANGE[0] < params.nu < 0.9 * NU_RANGE[1]
        tests.append(("nu", at_limit, "is at a limit of its range"))
    found = {where[name].start + int(i): reason for name, test, reason in tests for i in np.flatnonzero(test)}
    return {index: reason for index, reason in found.items() if problem.free[index]}


def _flat(information: np.ndarray, candidates: np.ndarray) -> list[int]:
    """Coordinates to drop, one at a time, until the rest are all curved."""
    dropped, kept = [], list(candidates)
    while kept:
        curvature, directions = np.linalg.eigh(information[np.ix_(kept, kept)])
        if curvature[0] > _FLAT_SPREAD**-2:
            break
        dropped.append(kept.pop(int(np.abs(directions[:, 0]).argmax())))
    return dropped


def _exact_derivatives(problem: Problem, params: Params, point: np.ndarray) -> Task[list[np.ndarray]]:
    """The Hessian of the full likelihood, and the Jacobian of the quantities."""
    grid = problem.grid(params)
    # A row at a time bounds memory, and on a CPU it is faster than all rows at once.
    rows = yield [_hessian_row(problem.objective(params, grid), point, unit, grid=grid) for unit in np.eye(len(point))]
    return [np.array(part) for part in zip(*rows, strict=True)]


def _rough_derivatives(problem: Problem, params: Params, point: np.ndarray) -> Task[list[np.ndarray]]:
    """The same from differences of the optimiser's gradients, which needs nothing new compiled."""
    grid = problem.grid(params)
    moves = 0.01 / np.sqrt(problem.rough_information(params, grid))
    points = [point, *(point + np.diag(moves))]
    here, *near = yield [
        climb(problem.objective(params, grid), p, problem.free * 1.0, 1, 0.0, grid=grid) for p in points
    ]
    hessian = np.array([peak.slope - here.slope for peak in near])
    jacobian = np.array([quantities(peak.params) - quantities(here.params) for peak in near])
    return [hessian / moves[:, None], jacobian / moves[:, None]]


def covariance(problem: Problem, params: Params, method: str, alpha_held: bool, exact: bool) -> Task[Covariance]:
    """The covariance at an estimate. Flat and boundary directions are named and held still.

    Standard errors are always `exact`. Parameter draws, which need two digits, are not.
    """
    names, where, n = quantity_names(params), slots(problem.space), len(problem.data.x)
    point, scores = problem.space.unconstrain(params), None
    if method == "ctl2":
        hessian, jacobian, scores = yield from call(_ctl2_derivatives(problem.objective(params, None), point))
        n -= 2
    else:
        hessian, jacobian = yield from (_exact_derivatives if exact else _rough_derivatives)(problem, params, point)
    information = -np.nan_to_num(hessian + hessian.T) / 2

    reasons = _on_boundary(problem, params)
    if alpha_held:
        reasons[where["alpha"].start] = "is a flat direction of CTL2"
    candidates = np.setdiff1d(np.flatnonzero(problem.free), list(reasons))
    reasons |= dict.fromkeys(_flat(information, candidates), "is a flat direction of the likelihood")
    kept = np.setdiff1d(candidates, list(reasons))

    inverse = np.linalg.inv(information[np.ix_(kept, kept)])
    variance = None if scores is None else long_run_variance(scores[kept, :n])
    matrix = jacobian[kept].T @ (inverse if variance is None else n * inverse @ variance @ inverse) @ jacobian[kept]
    unknown = np.diag(matrix) <= 0
    unknown[list(reasons)] = True
    unknown[names.index("cycle")] |= where["beta"].start not in kept
    # With beta fixed, the cycle's coordinate moves alpha.
    beta_fixed = not np.isnan(problem.space.held.beta)
    natural = [where["alpha"].start if beta_fixed and i == where["beta"].start else i for i in kept]
    back = np.linalg.inv(jacobian[np.ix_(kept, natural)])
    notes = [f"{names[i]} {reason}, and has no standard error." for i, reason in sorted(reasons.items())]
    if where["alpha"].start in reasons:
        notes.append("The standard error of beta takes alpha as known. That of the cycle does not need to.")
    return Covariance(
        matrix,
        unknown,
        tuple(notes),
        tuple(names[i] for i in natural),
        -back @ information[np.ix_(kept, kept)] @ back.T / n,
        None if variance is None else back @ variance @ back.T,
    )
