"""The filter of a whole series, with derivatives of every order and in both modes.

With each row's normalising constant c[t] held still, the forward recursion is linear in the laws:

    law[t] = advance(law[t - 1]) · density[t] / c[t]

So a derivative of the laws solves the same recursion with another right-hand side, and the recursion's transpose is the
backward pass. Autodiff never enters the loop. The right-hand sides are worked out for all rows at once.
"""

from functools import partial

import jax
import jax.numpy as jnp

from tass_jax._inference.filtering import Stretch, forward, halves_of, leak, total, transposed
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.base import Chain, Clock
from tass_jax._model.derivatives import reciprocal
from tass_jax._model.series import rescale


def filter_series(clock: Clock, chain: Chain, rows: Stretch) -> tuple[Array, Array]:
    """The log-likelihood, and the (n, layers, cells) law of the clock given the rows up to each."""
    constant, laws, _ = _scaled(clock, chain, rows)
    # These totals are 1, but their derivatives are not 0: they carry those of the likelihood.
    return constant + jnp.log(laws[-1].sum()), laws / laws.sum((1, 2), keepdims=True)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _scaled(clock: Clock, chain: Chain, rows: Stretch) -> tuple[Array, Array, Array]:
    """The log of the constants' product, the laws, and the constants. Only the laws have a derivative."""
    loglik, laws, constants = forward(clock, chain, rows, chain.start, len(rows.fresh))
    return loglik, laws[1:], constants


@_scaled.defjvp
def _scaled_jvp(clock: Clock, primals: tuple[Chain, Stretch], tangents: tuple[Chain, Stretch]) -> tuple[tuple, tuple]:
    (chain, rows), (chain_dot, rows_dot) = primals, tangents
    loglik, laws, constants = _scaled(clock, chain, rows)
    relative = rescale(rows.table)[0] * (1 / jax.lax.stop_gradient(constants))
    densities, fresh = (relative.T @ rows.member)[:, None], rows.fresh[:, None, None] * 1.0
    halves, by_row = halves_of(rows, chain.start), clock.by_row(chain, rows.conditions)
    # What a step multiplies the moved law by, and the total of the last.
    each = by_row, (1 - fresh) * densities, (fresh * chain.start + leak(laws.dtype)) * densities

    def step(law: Array, row: tuple[Array, Array, Array]) -> Array:
        return clock.advance(chain, law, row[0]) * row[1] + total(law, halves) * row[2]

    def step_back(pull: Array, row: tuple[Array, Array, Array]) -> Array:
        return transposed(clock, chain, pull * row[1], row[0]) + total(pull * row[2], halves)

    def solve(_: object, sources: Array) -> Array:
        return jax.lax.scan(lambda law, row: (step(law, row[0]) + row[1],) * 2, nothing, (each, sources))[1]

    def solve_back(_: object, pulls: Array) -> Array:
        def earlier(later: Array, row: tuple) -> tuple[Array, Array]:
            return step_back(later + row[1], row[0]), later + row[1]

        return jax.lax.scan(earlier, nothing, (each, pulls), reverse=True)[1]

    def before(laws: Array) -> Array:
        return jnp.concatenate([nothing[None], laws[:-1]])

    def moved(chain: Chain, drivers: Array) -> Array:
        by_row = clock.by_row(chain, rows.conditions._replace(drivers=drivers))
        return jax.vmap(partial(clock.advance, chain))(earlier, by_row)

    nothing = jnp.zeros_like(chain.start)
    earlier = before(laws)
    totals = jnp.append(1.0, laws[:-1].sum((1, 2)))[:, None, None]
    # The floor is so far above the least number that the cube of its reciprocal, in a second derivative, is finite.
    shares = reciprocal(densities + jnp.finfo(laws.dtype).tiny ** 0.3)
    by_table = ((relative * rows_dot.table).T @ rows.member)[:, None] * shares
    by_moves = jax.jvp(moved, (chain, rows.drivers), (chain_dot, rows_dot.drivers))[1]
    sources = laws * by_table + by_moves * each[1] + chain_dot.start * (fresh * totals * densities)
    laws_dot = jax.lax.custom_linear_solve(
        lambda laws: laws - jax.vmap(step)(before(laws), each), sources, solve, solve_back
    )
    return (loglik, laws, constants), (jnp.zeros_like(loglik), laws_dot, jnp.zeros_like(constants))
