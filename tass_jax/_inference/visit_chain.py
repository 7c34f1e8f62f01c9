"""The renewing clock in continuous time, as a Markov chain that can be moved across any gap between two visits.

Each regime is a ladder of K cells. The clock jumps k cells at a rate in proportion to ρ^k / k. That is a negative
binomial process, which has the gamma process's mean and variance, and tends to it as K grows. A spell begins with the
stationary overshoot, given that this does not pass the whole ladder: visits could never show a spell of no length.
The speed is such that the mean length is exactly D for any K. A memoryless regime is a single cell.

The states are the cells of the first n regimes, and then one for each of the m regimes, which only final ones use.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from tass_jax._model.arrays import Array

# K cells cannot be steadier than b = K. With this sharpness of the bend towards that limit, the variance is right to
# 0.2% while b is below `_RESOLVED` K.
_SHARPNESS, _RESOLVED = 8, 0.6
_CELLS = (8, 16, 32, 64)  # the work grows with their square, and 64 resolve spells that vary by a sixth
_MOST_STATES = 128  # with which a gradient over a thousand visits takes about a tenth of a second
_HALVINGS = 12  # of the shortest gap, before a cubic Taylor series. It is then exact for 400 jumps in that gap.
_LOST_MASS = 1e-4  # beyond this, a series that was cut short gives NaN


class SpellLaws(NamedTuple):
    """The clock's parameters, for n regimes with cells out of m. All the others are final."""

    mean: Array  # (n,)
    b: Array  # (n,) alpha × mean. None for memoryless spells.
    routes: Array  # (n, m)
    final: Array  # (m,)
    slopes: Array = None  # (n, drivers) of the log speed


class VisitChain(NamedTuple):
    rates: Array  # (states, states) the generator Q
    member: Array  # (m, states) whether a state belongs to a regime
    fresh: Array  # (m, states) the law in a spell that has just begun
    midway: Array  # and in one that is met at a random moment


def cells_for(b: np.ndarray | None) -> int:
    """Enough cells for the regularities of the regimes that end, or as many as can be afforded."""
    if b is None:
        return 1
    affordable = [cells for cells in _CELLS if cells * len(b) <= _MOST_STATES] or _CELLS[:1]
    return next((cells for cells in affordable if b.max() <= _RESOLVED * cells), affordable[-1])


def _jumps(laws: SpellLaws, cells: int) -> tuple[Array, Array]:
    """(n, cells) the rates of jumps of 1, 2 and so on cells, and of that many or more, for a mean speed of 1 cell."""
    if laws.b is None:
        return (jnp.ones((len(laws.mean), 1)),) * 2
    log_dispersion = jnp.logaddexp(0, _SHARPNESS * jnp.log(cells / laws.b))[:, None] / _SHARPNESS
    rho, size = -jnp.expm1(-log_dispersion), np.arange(1.0, cells + 1)
    each = jnp.exp((size - 1) * jnp.log(rho) - log_dispersion) / size
    return each, jnp.maximum(jnp.exp(-log_dispersion) * log_dispersion / rho - each.cumsum(1) + each, 0)


def visit_chain(laws: SpellLaws, cells: int) -> VisitChain:
    """The chain with so many cells in each regime."""
    (n, m), (each, at_least) = laws.routes.shape, _jumps(laws, cells)
    is_final = laws.final[:, None]

    def by_regime(on_cells: Array) -> Array:
        spread = (np.eye(m, n)[:, :, None] * on_cells).reshape(m, -1)
        return jnp.hstack([spread * (1 - is_final), np.eye(m) * is_final])

    # `at_least` is also the law of the overshoot. Leaving out what passes the whole ladder would lengthen the mean.
    landing, speed = by_regime(at_least), cells / (laws.mean * at_least.sum(1))
    member = by_regime(jnp.ones((n, cells)))
    fresh, midway = (law / law.sum(1, keepdims=True) for law in (landing, member))
    ahead = np.arange(cells) - np.arange(cells)[:, None]
    within = each[:, (ahead - 1).clip(0)] * (ahead > 0) - at_least[:, :1, None] * np.eye(cells)
    within = (within[:, :, None] * np.eye(n)[:, None, :, None]).reshape(n, cells, -1)
    rates = jnp.pad(within, ((0, 0), (0, 0), (0, m))) + at_least[:, ::-1, None] * (laws.routes @ fresh)[:, None]
    rates = (rates * speed[:, None, None]).reshape(n * cells, -1)
    return VisitChain(jnp.pad(rates, ((0, m), (0, 0))), member, fresh, midway)


def doubled_moves(rates: Array, gap: Array, count: int) -> Array:
    """(count, states, states) exp(Q t) - I at t = gap, gap, 2 gap, 4 gap and so on. The I would cost digits."""

    def doubled(move: Array, _: None) -> tuple[Array, Array]:
        return 2 * move + move @ move, move

    small = rates * gap / 2**_HALVINGS
    square = small @ small
    moves = jax.lax.scan(doubled, small + square / 2 + square @ small / 6, length=_HALVINGS + count - 1)[1][_HALVINGS:]
    return jnp.concatenate([moves[:1], moves])


def moved_by_doubling(law: Array, moves: Array, digits: Array) -> Array:
    """(lanes, states) laws after gaps that are given by their (count, lanes) fraction and binary digits."""

    def moved(law: Array, by: tuple[Array, Array]) -> tuple[Array, None]:
        return law + by[1][:, None] * (law @ by[0]), None

    return jax.lax.scan(moved, law, (moves, digits))[0]


def moved_by_uniformisation(law: Array, rates: Array, own_time: Array, terms: int) -> Array:
    """The same where each lane spends its own (lanes, states) time in each state, by Jensen's Poisson series."""
    jumps = jax.lax.stop_gradient((own_time * -jnp.diag(rates)).max(1, keepdims=True)) + 1e-6
    count = np.arange(1.0 * terms)[:, None, None]
    weights, share = jnp.exp(count * jnp.log(jumps) - jumps - gammaln(count + 1)), own_time / jumps

    def add(state: tuple[Array, Array], weight: Array) -> tuple[tuple[Array, Array], None]:
        total, term = state
        return (total + weight * term, term + (term * share) @ rates), None

    kept = weights.sum(0)
    return jax.lax.scan(add, (0 * law, law), weights)[0][0] / jnp.where(kept > 1 - _LOST_MASS, kept, jnp.nan)
