"""The grid filter and smoother, for any clock. They see the data only as a table of log densities.

Each pass takes a stretch of rows and what came before or after it, so a long series can go in pieces.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tass_jax._core.arrays import Array
from tass_jax._core.clocks.base import Chain, Clock
from tass_jax._core.series import rescale


class Stretch(NamedTuple):
    """Rows for a pass."""

    table: Array  # (arcs, n) log densities
    member: Array  # (arcs, cells)
    fresh: Array  # (n,) whether a record begins here
    phase: Array  # (n,)


def _leak(dtype: jnp.dtype) -> float:
    """A chance of jumping anywhere, so small that it only keeps the impossible finite."""
    return 1e-100 if dtype == jnp.float64 else 1e-15


def _transposed(clock: Clock, chain: Chain, pull: Array, phase: Array) -> Array:
    """For each cell, the mean of `pull` over the cells that it moves to."""
    moved = jax.linear_transpose(lambda law: clock.advance(chain, law, phase), pull)(pull)[0]
    return moved + _leak(pull.dtype) * pull.sum()


class Filtered(NamedTuple):
    """The forward pass."""

    loglik: Array
    laws: Array  # (n + 1, paces, cells): the law before the stretch, then given the rows up to each
    evidence: Array  # (n,) each row's density given the earlier ones, relative to its likeliest arc


def forward(clock: Clock, chain: Chain, rows: Stretch, law: Array, count: Any) -> Filtered:
    """Filter the first `count` rows, from the law one step before them."""
    relative, top = rescale(rows.table)
    densities = relative.T @ rows.member

    def step(t: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Each operation in the loop costs more than its arithmetic, so the laws are normalised afterwards.
        joint, joints = state
        moved = clock.advance(chain, joint, _row(rows.phase, t)) * (1 / joint.sum()) + _leak(joint.dtype)
        joint = jnp.where(_row(rows.fresh, t), chain.start, moved) * _row(densities, t)
        return joint, _put(joints, t + 1, joint)

    joints = jax.lax.fori_loop(0, count, step, (law, jnp.broadcast_to(law, (len(top) + 1, *law.shape))))[1]
    totals = joints.sum((1, 2))
    loglik = jnp.where(jnp.arange(len(top)) < count, jnp.log(totals[1:]) + top, 0.0).sum()
    return Filtered(loglik, joints * (1 / totals)[:, None, None], totals[1:])


def _row(table: Array, t: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(table, t, 0, keepdims=False, allow_negative_indices=False)


def _put(table: Array, t: Array, row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(table, row, t, 0, allow_negative_indices=False)


class Smoothed(NamedTuple):
    """The backward pass."""

    later: Array  # (paces, cells): the relative density of these and all later rows, one step before them
    pulls: Array  # (n, paces, cells): the smoothed law over the predicted one
    arcs: Array  # (arcs, n) the smoothed chance of each arc, which is the gradient in the table


def backward(clock: Clock, chain: Chain, rows: Stretch, filtered: Filtered, later: Array, count: Any) -> Smoothed:
    """Smooth the first `count` rows. `later` is 1 at the end of the series."""
    relative = rescale(rows.table)[0] / filtered.evidence
    densities = relative.T @ rows.member

    def step(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (later, laters), t = state, count - 1 - done
        earlier = _transposed(clock, chain, later * _row(densities, t), _row(rows.phase, t))
        return jnp.where(_row(rows.fresh, t), 1.0, earlier), _put(laters, t, later)

    later, laters = jax.lax.fori_loop(0, count, step, (later, jnp.zeros_like(filtered.laws[1:])))
    # A cell that straddles arcs shares its chance by their densities.
    smoothed = sum(laters[:, pace] * filtered.laws[1:, pace] for pace in range(len(later)))
    shared = smoothed / jnp.maximum(densities, jnp.finfo(densities.dtype).tiny ** 0.4)
    return Smoothed(later, laters * densities[:, None], (shared @ rows.member.T).T * relative)


def linear_in_chain(clock: Clock, rows: Stretch, laws: Array, pulls: Array) -> Callable[[Chain], Array]:
    """A function of the chain whose gradient is the log-likelihood's: the forward-backward identity."""

    def paired(chain: Chain) -> Array:
        predicted = jax.vmap(partial(clock.advance, chain))(laws[:-1], rows.phase)
        return (jnp.where(rows.fresh[:, None, None], chain.start, predicted) * pulls).sum()

    return paired


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def chain_loglik(clock: Clock, chain: Chain, rows: Stretch) -> Array:
    """The log-likelihood of a whole series. Its gradient needs no autodiff through the loop."""
    return forward(clock, chain, rows, chain.start, len(rows.fresh)).loglik


@chain_loglik.defjvp
def _chain_loglik_jvp(
    clock: Clock, primals: tuple[Chain, Stretch], tangents: tuple[Chain, Stretch]
) -> tuple[Array, Array]:
    (chain, rows), (chain_dot, rows_dot), count = primals, tangents, len(primals[1].fresh)
    filtered = forward(clock, chain, rows, chain.start, count)
    smoothed = backward(clock, chain, rows, filtered, jnp.ones_like(chain.start), count)
    by_chain = jax.grad(linear_in_chain(clock, rows, filtered.laws, smoothed.pulls))(chain)
    products = jax.tree.leaves(jax.tree.map(lambda slope, move: (slope * move).sum(), by_chain, chain_dot))
    return filtered.loglik, sum(products) + (smoothed.arcs * rows_dot.table).sum()


def entries(clock: Clock, chain: Chain, rows: Stretch, laws: Array, pulls: Array, regimes: Array) -> Array:
    """(m, n) the chance that a regime begins at each row. `regimes` is their (m, cells) membership."""

    def into(inside: Array) -> Array:
        arrived = jax.vmap(partial(clock.advance, chain))(laws[:-1] * (1 - inside), rows.phase)
        return (arrived * pulls).sum(1) @ inside * ~rows.fresh

    return jax.lax.map(into, regimes)


def draw_cells(
    clock: Clock, chain: Chain, rows: Stretch, laws: Array, weight: Array, uniforms: Array, count: Any
) -> tuple[Array, Array]:
    """(n,) a posterior draw of the cells, sampled backwards, and the weight to go on with. It starts as 1."""

    def step(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (cells, weight), t = state, count - 1 - done
        cumulative = jnp.cumsum(laws[t + 1] * weight)
        index = jnp.minimum((cumulative <= uniforms[t] * cumulative[-1]).sum(), weight.size - 1)
        chosen = jax.nn.one_hot(index, weight.size, dtype=weight.dtype).reshape(weight.shape)
        return cells.at[t].set(index % weight.shape[1]), jnp.where(
            rows.fresh[t], 1.0, _transposed(clock, chain, chosen, rows.phase[t])
        )

    return jax.lax.fori_loop(0, count, step, (jnp.zeros(len(uniforms), int), weight))
