"""The grid filter and smoother. They see the data only as a table of log densities."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from tass_jax._core.emissions import rescale
from tass_jax._core.grid import Chain, Grid, sources, windows
from tass_jax._core.params import Array


def _leak(dtype: jnp.dtype) -> float:
    """A chance of jumping anywhere, so small that it only keeps the impossible finite."""
    return 1e-100 if dtype == jnp.float64 else 1e-15


def _advance(moves: Array, law: Array) -> Array:
    """(..., cells) the law one step later."""
    return jnp.einsum("...gi,gij->...gj", windows(law, moves.shape[-1]), moves).reshape(law.shape)


def _reverse(moves: Array) -> Array:
    """The transposed moves, for cells in reverse order: the same form, turning the other way."""
    block = moves.shape[-1]
    onward, within = jnp.roll(moves[:, :block], -1, axis=0), moves[:, block:]
    return jnp.concatenate([within, onward], axis=2).swapaxes(1, 2)[::-1, ::-1, ::-1]


def _predictions(moves: Array, first: Array, densities: Array) -> Array:
    """(n, cells) the law of the clock at each time, given all earlier observations."""

    def step(joint: Array, density: Array) -> tuple[Array, Array]:
        law = _advance(moves, joint) / joint.sum() + _leak(joint.dtype)
        return law * density, law

    return jnp.concatenate([first[None], jax.lax.scan(step, first * densities[0], densities[1:])[1]])


class Filtered(NamedTuple):
    """The forward pass."""

    loglik: Array
    laws: Array  # (n, cells), given the observations up to each time


def forward(chain: Chain, table: Array, previous: Array = None) -> Filtered:
    """Filter an (m, n) table, from the law one step before it or else the stationary one."""
    relative, top = rescale(table)
    densities = relative.T @ chain.member
    first = chain.widths if previous is None else _advance(chain.moves, previous) + _leak(top.dtype)
    joint = _predictions(chain.moves, first, densities) * densities
    evidence = joint.sum(1)
    return Filtered(jnp.log(evidence).sum() + top.sum(), joint / evidence[:, None])


class _TwoSided(NamedTuple):
    loglik: Array
    regimes: Array  # (m, n) smoothed
    filtered: Array  # (n, cells)
    pull: Array  # (n, cells): the smoothed law over the predicted one


def _two_sided(chain: Chain, table: Array) -> _TwoSided:
    relative, top = rescale(table)
    densities = relative.T @ chain.member
    # The backward recursion is the forward one, with time and the circle reversed.
    later = _predictions(_reverse(chain.moves), jnp.ones_like(chain.widths), densities[::-1, ::-1])[::-1, ::-1]
    joint = _predictions(chain.moves, chain.widths, densities) * densities
    evidence = joint.sum(1)
    regimes = chain.member @ (joint * later).T
    total = regimes.sum(0)
    loglik = jnp.log(evidence).sum() + top.sum()
    return _TwoSided(loglik, regimes / total, joint / evidence[:, None], densities * later / total[:, None])


@jax.custom_jvp
def chain_loglik(chain: Chain, table: Array) -> Array:
    """The log-likelihood of an (m, n) table. Its gradient is the forward-backward identity."""
    return forward(chain, table).loglik


@chain_loglik.defjvp
def _chain_loglik_jvp(primals: tuple[Chain, Array], tangents: tuple[Chain, Array]) -> tuple[Array, Array]:
    (chain, table), (chain_dot, table_dot) = primals, tangents
    both, (blocks, _, block) = _two_sided(chain, table), chain.moves.shape
    by_moves = jnp.einsum("tgi,tgj->gij", windows(both.filtered[:-1], block), both.pull[1:].reshape(-1, blocks, block))
    slope = (by_moves * chain_dot.moves).sum() + both.pull[0] @ chain_dot.widths
    return both.loglik, slope + (both.regimes * table_dot).sum()


class Smoothed(NamedTuple):
    """What the whole series says of each time."""

    loglik: Array
    regimes: Array  # (m, n) the chance of each regime
    entries: Array  # (m, n) the chance that a regime begins here


def smooth(chain: Chain, table: Array) -> Smoothed:
    """Smooth an (m, n) table."""
    both, (blocks, _, block) = _two_sided(chain, table), chain.moves.shape
    same = jnp.einsum("kgi,kgj->gij", windows(chain.member, block), chain.member.reshape(-1, blocks, block))
    entering = _advance(chain.moves * (1 - same), both.filtered[:-1]) * both.pull[1:]
    return Smoothed(both.loglik, both.regimes, jnp.pad(chain.member @ entering.T, ((0, 0), (1, 0))))


def draw_cells(key: Array, chain: Chain, table: Array) -> Array:
    """(n,) one path of cells from the posterior, by sampling backwards from the filter."""
    laws = forward(chain, table).laws
    cells, block = laws.shape[1], chain.moves.shape[-1]
    origins = jnp.asarray(sources(Grid(cells, block)))

    def pick(weights: Array, uniform: Array) -> Array:
        cumulative = jnp.cumsum(weights)
        return jnp.minimum((cumulative <= uniform * cumulative[-1]).sum(), cells - 1)

    def step(cell: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        law, uniform = inputs
        into = jnp.zeros(cells).at[origins[cell // block]].set(chain.moves[cell // block, :, cell % block])
        return pick(law * (into + _leak(law.dtype)), uniform), cell

    uniforms = jax.random.uniform(key, (len(laws),))
    first, rest = jax.lax.scan(step, pick(laws[-1], uniforms[-1]), (laws[:-1], uniforms[:-1]), reverse=True)
    return jnp.concatenate([first[None], rest])
