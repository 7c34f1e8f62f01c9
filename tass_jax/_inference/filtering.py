"""The grid filter and smoother, for any clock. They see the data only as a table of log densities.

Each pass takes a stretch of rows and what came before or after it, so a long series can go in pieces. Given a count
of rows that is not a plain number, it works in blocks that stay in the processor's cache, and skips the idle ones.
"""

from collections.abc import Callable
from functools import partial
from math import gcd
from operator import call
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tass_jax._model.arrays import Array
from tass_jax._model.clocks.base import Chain, Clock, Conditions
from tass_jax._model.series import rescale

_BLOCK_VALUES = 2**14  # in the laws of one block
_FEW_LAYERS = 5  # so many are added quicker one by one


class Stretch(NamedTuple):
    """Rows for a pass."""

    table: Array  # (arcs, n) log densities
    member: Array  # (arcs, cells)
    fresh: Array  # (n,) whether a record begins here
    phase: Array  # (n,)
    drivers: Array = None  # (n, d)

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.phase, self.drivers)

    def block(self, begin: Array, size: int) -> Stretch:
        columns = jax.tree.map(lambda column: _cut(column, begin, size), self[2:])
        return Stretch(_cut(self.table, begin, size, 1), self.member, *columns)


def leak(dtype: jnp.dtype) -> float:
    """A chance of jumping anywhere, so small that it only keeps the impossible finite."""
    return 1e-100 if dtype == jnp.float64 else 1e-15


def _row(tables: Any, t: Array) -> Any:
    return jax.tree.map(
        partial(jax.lax.dynamic_index_in_dim, index=t, keepdims=False, allow_negative_indices=False), tables
    )


def _cut(table: Array, begin: Array, size: int, axis: int = 0) -> Array:
    return jax.lax.dynamic_slice_in_dim(table, begin, size, axis, allow_negative_indices=False)


def _put(table: Array, begin: Array, rows: Array, axis: int = 0) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(table, rows, begin, axis, allow_negative_indices=False)


def _count_down(count: Any, step: Callable[[Array, Any], Any], state: Any) -> Any:
    """`fori_loop` from `count - 1` to 0."""
    if isinstance(count, int):
        return jax.lax.scan(lambda state, t: (step(t, state), None), state, jnp.arange(count), reverse=True)[0]
    return jax.lax.while_loop(lambda s: s[0] > 0, lambda s: (s[0] - 1, step(s[0] - 1, s[1])), (count, state))[1]


def _over_blocks(
    visit: Callable[[Array, Stretch, Array, Any], Any], state: Any, rows: Stretch, count: Any, law: Array, back: bool
) -> Any:
    """The state after `visit(first row, block, rows that count, state)` for each block in turn."""
    if isinstance(count, int):
        return visit(0, rows, count, state)
    size = gcd(len(rows.fresh), max(2 ** (_BLOCK_VALUES // law.size).bit_length() // 2, 16))
    blocks = (count + size - 1) // size

    def one(done: Array, state: Any) -> Any:
        begin = (blocks - 1 - done if back else done) * size
        return visit(begin, rows.block(begin, size), jnp.minimum(count - begin, size), state)

    return jax.lax.fori_loop(0, blocks, one, state)


def total(law: Array, halves: Array) -> Array:
    """The sum of a law. In a loop a matrix product is quicker than `sum`, and XLA turns a dot of vectors into that."""
    first, second = halves @ law.ravel()
    return first + second


def halves_of(rows: Stretch, law: Array) -> Array:
    """(2, cells of all layers) one half on each cell that is in use."""
    return jnp.tile(rows.member.sum(0) / 2, (2, len(law))).astype(law.dtype)


def transposed(clock: Clock, chain: Chain, pull: Array, row: Any) -> Array:
    """For each cell, the mean of `pull` over the cells that it moves to."""
    return jax.linear_transpose(lambda law: clock.advance(chain, law, row), pull)(pull)[0]


def _pulled_back(clock: Clock, chain: Chain, pull: Array, row: Any, halves: Array) -> Array:
    """`transposed`, with the leak."""
    return transposed(clock, chain, pull, row) + leak(pull.dtype) * total(pull, halves)


class Filtered(NamedTuple):
    """The forward pass."""

    loglik: Array
    laws: Array  # (n + 1, layers, cells): the law before the stretch, then given the rows up to each
    evidence: Array  # (n,) each row's density given the earlier ones, relative to its likeliest arc


def forward(clock: Clock, chain: Chain, rows: Stretch, law: Array, count: Any, run: Any = call) -> Filtered:
    """Filter the first `count` rows, from the law one step before them. `run(loop, state)` runs the inner loop."""
    halves, n = halves_of(rows, law), len(rows.fresh)

    def visit(begin: Array, block: Stretch, count: Any, state: Filtered) -> Filtered:
        relative, top = rescale(block.table)
        densities, law = relative.T @ block.member, _row(state.laws, begin)
        by_row = clock.by_row(chain, block.conditions)

        def step(t: Array, joints: Array) -> Array:
            # Each operation in the loop costs more than its arithmetic, so the laws are normalised afterwards.
            joint = _row(joints, t)
            moved = clock.advance(chain, joint, _row(by_row, t)) * (1 / total(joint, halves)) + leak(joint.dtype)
            return _put(joints, t + 1, (jnp.where(_row(block.fresh, t), chain.start, moved) * _row(densities, t))[None])

        joints = run(partial(jax.lax.fori_loop, 0, count, step), jnp.broadcast_to(law, (len(top) + 1, *law.shape)))[1:]
        totals = joints.reshape(len(top), -1) @ (2 * halves[0])
        return Filtered(
            state.loglik + (jnp.log(totals) + top) @ (jnp.arange(len(top)) < count),
            _put(state.laws, begin + 1, joints * (1 / totals)[:, None, None]),
            _put(state.evidence, begin, totals),
        )

    blank = Filtered(jnp.zeros((), law.dtype), jnp.broadcast_to(law, (n + 1, *law.shape)), jnp.ones(n, law.dtype))
    return _over_blocks(visit, blank, rows, count, law, back=False)


class Smoothed(NamedTuple):
    """The backward pass."""

    later: Array  # (layers, cells): the relative density of these and all later rows, one step before them
    arcs: Array  # (arcs, n) the smoothed chance of each arc, which is the gradient in the table
    by_chain: Any  # the gradient in the chain, or None
    entries: Array  # (m, n) the chance that a regime begins at each row, or None
    by_drivers: Array = None  # (n, d) the gradient in the drivers, or None


def backward(
    clock: Clock,
    chain: Chain,
    rows: Stretch,
    filtered: Filtered,
    later: Array,
    count: Any,
    regimes: Array = None,
    *,
    gradient: bool = True,
    run: Any = call,
) -> Smoothed:
    """Smooth the first `count` rows. `later` is 1 at the end of the series.

    Given the (m, cells) membership of the `regimes`, it finds their entries too.
    """
    halves = halves_of(rows, later)

    def visit(begin: Array, block: Stretch, count: Any, state: Smoothed) -> Smoothed:
        size = len(block.fresh)
        relative, laws = rescale(block.table)[0] / _cut(filtered.evidence, begin, size), filtered.laws
        densities, by_row = relative.T @ block.member, clock.by_row(chain, block.conditions)

        def step(t: Array, laters: Array) -> Array:
            earlier = _pulled_back(clock, chain, _row(laters, t + 1) * _row(densities, t), _row(by_row, t), halves)
            return _put(laters, t, jnp.where(_row(block.fresh, t), 1.0, earlier)[None])

        laters = run(
            partial(_count_down, count, step), _put(jnp.zeros_like(laws[: size + 1]), count, state.later[None])
        )
        later, laters = laters[0], laters[1:]
        # A cell that straddles arcs shares its chance by their densities.
        after = _cut(laws, begin + 1, size)
        both = laters * after
        smoothed = sum(jnp.unstack(both, axis=1)) if len(later) <= _FEW_LAYERS else both.sum(1)
        shared = smoothed / jnp.maximum(densities, jnp.finfo(densities.dtype).tiny ** 0.4)
        state = state._replace(later=later, arcs=_put(state.arcs, begin, (shared @ block.member.T).T * relative, 1))
        pairs = (block, _cut(laws, begin, size), laters * densities[:, None])
        if regimes is not None:
            state = state._replace(entries=_put(state.entries, begin, _entries(clock, chain, *pairs, regimes), 1))
        if gradient:
            by_chain, by_drivers = _by_chain(clock, chain, *pairs)
            state = state._replace(
                by_chain=jax.tree.map(jnp.add, state.by_chain, by_chain),
                by_drivers=None if by_drivers is None else _put(state.by_drivers, begin, by_drivers),
            )
        return state

    arcs = jnp.zeros_like(rows.table)
    entries = None if regimes is None else jnp.zeros((len(regimes), len(rows.fresh)), arcs.dtype)
    by_chain, by_drivers = jax.tree.map(jnp.zeros_like, (chain, rows.drivers) if gradient else (None, None))
    blank = Smoothed(later, arcs, by_chain, entries, by_drivers)
    return _over_blocks(visit, blank, rows, count, later, back=True)


def _by_chain(clock: Clock, chain: Chain, rows: Stretch, laws: Array, pulls: Array) -> tuple[Chain, Array]:
    """The forward-backward identity. `laws` are one step before the rows, and `pulls` are smoothed over predicted."""
    going = laws * ~rows.fresh[:, None, None]

    def pulled(chain: Chain, drivers: Array) -> Array:
        by_row = clock.by_row(chain, Conditions(rows.phase, drivers))
        return (jax.vmap(partial(clock.advance, chain))(going, by_row) * pulls).sum()

    slope, by_drivers = jax.grad(pulled, (0, 1))(chain, rows.drivers)
    return slope._replace(start=slope.start + jnp.tensordot(rows.fresh.astype(pulls.dtype), pulls, 1)), by_drivers


def _entries(clock: Clock, chain: Chain, rows: Stretch, laws: Array, pulls: Array, regimes: Array) -> Array:
    arrived = jax.vmap(partial(clock.arriving, chain, regimes=regimes))(laws, clock.by_row(chain, rows.conditions))
    return regimes @ (arrived * pulls).sum(1).T * ~rows.fresh


def draw_cells(
    clock: Clock, chain: Chain, rows: Stretch, laws: Array, weight: Array, uniforms: Array, count: Any
) -> tuple[Array, Array]:
    """(n,) a posterior draw of the cells, sampled backwards, and the weight to go on with. It starts as 1."""
    by_row = clock.by_row(chain, rows.conditions)

    def step(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (cells, weight), t = state, count - 1 - done
        cumulative = jnp.cumsum(laws[t + 1] * weight)
        index = jnp.minimum((cumulative <= uniforms[t] * cumulative[-1]).sum(), weight.size - 1)
        chosen = jax.nn.one_hot(index, weight.size, dtype=weight.dtype).reshape(weight.shape)
        return cells.at[t].set(index % weight.shape[1]), jnp.where(
            rows.fresh[t], 1.0, _pulled_back(clock, chain, chosen, _row(by_row, t), halves_of(rows, weight))
        )

    return jax.lax.fori_loop(0, count, step, (jnp.zeros(len(uniforms), int), weight))
