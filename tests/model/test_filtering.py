from itertools import product

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tass_jax._inference.filtering import Stretch, backward, draw_cells, forward
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import Grid
from tass_jax._model.params import clock_of
from tests.support import MODEL

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit(static_argnums=1)
def chain_and_matrix(params, grid):
    clock, p = clock_of(params)
    chain = clock.chain(Values(clock.prepare(p, clock.counts(p, grid))), grid)
    units = np.eye(chain.start.size).reshape(-1, *chain.start.shape)
    return chain, jax.vmap(lambda law: clock.advance(chain, law, None).ravel())(units)


@jax.jit(static_argnums=0)
def both_passes(clock, chain, rows, count):
    filtered = forward(clock, chain, rows, chain.start, count)
    smoothed = backward(clock, chain, rows, filtered, np.ones(chain.start.shape), count)
    return filtered.loglik, smoothed.arcs, smoothed.by_chain


def enumerated(grid, arcs=1, fresh_at=0):
    """A tiny problem, with the posterior weight of every path of cells."""
    clock, p = clock_of(params := MODEL.replace(alpha=1.5, beta=8))
    chain, matrix = jax.device_get(chain_and_matrix(params, grid))
    member, fresh = clock.member(clock.counts(p, grid), grid, arcs), np.isin(np.arange(5), [0, fresh_at])
    rows = Stretch(np.random.default_rng(0).normal(size=(2 * arcs, 5)) * 2, member, fresh, np.zeros(5))
    paths = np.array(list(product(range(grid.cells), repeat=5)))
    moves = np.where(fresh, chain.start[0, paths], matrix[np.roll(paths, 1, axis=1), paths])
    weights = (moves * (member.T @ np.exp(rows.table))[paths, np.arange(5)]).prod(1)
    return clock, *jax.device_put((chain, rows)), paths, weights


@pytest.mark.parametrize(("grid", "arcs", "fresh_at"), [(Grid(6, 3), 1, 0), (Grid(6, 2), 3, 3)])
def test_filter_and_smoother_agree_with_enumeration(grid, arcs, fresh_at):
    clock, chain, rows, paths, weights = enumerated(grid, arcs, fresh_at)
    inside, chances = np.reshape(rows.member, (2, arcs, -1)).sum(1), weights / weights.sum()
    filtered = forward(clock, chain, rows, chain.start, 5)
    smoothed = backward(clock, chain, rows, filtered, np.ones((1, 6)), 5, inside)
    regimes = inside.argmax(0)[paths]
    assert filtered.loglik == pytest.approx(np.log(weights.sum()), abs=1e-12)
    np.testing.assert_allclose(filtered.laws[-1, 0], np.bincount(paths[:, -1], chances), atol=1e-12)
    np.testing.assert_allclose(smoothed.arcs[arcs:].sum(0), chances @ regimes, atol=1e-12)
    begins = chances @ (np.diff(regimes) == 1) * ~rows.fresh[1:]
    np.testing.assert_allclose(smoothed.entries[1, 1:], begins, atol=1e-12)


@pytest.mark.parametrize("count", [33, 64])
def test_passes_in_blocks_agree_with_passes_over_just_the_rows_that_count(count):
    (clock, p), grid, rng = clock_of(MODEL), Grid(512, 256), np.random.default_rng(0)
    chain, member = chain_and_matrix(MODEL, grid)[0], clock.member(clock.counts(p, grid), grid, 1)
    rows = jax.device_put(Stretch(rng.normal(size=(2, 96)), member, np.arange(96) % 40 == 0, np.zeros(96)))
    loglik, arcs, by_chain = both_passes(clock, chain, rows, np.int32(count))
    whole = rows.block(0, count)
    expected = jax.jit(lambda chain: both_passes.__wrapped__(clock, chain, whole, count))(chain)
    for found, wanted in zip(
        jax.tree.leaves((loglik, arcs[:, :count], by_chain)), jax.tree.leaves(expected), strict=True
    ):
        np.testing.assert_allclose(found, wanted, rtol=1e-10)
    assert not arcs[:, count:].any()


def test_posterior_draws_have_the_enumerated_law():
    clock, chain, rows, paths, weights = enumerated(Grid(6, 3))
    laws, uniforms = forward(clock, chain, rows, chain.start, 5).laws, np.random.default_rng(0).random((40_000, 5))
    drawn = np.asarray(jax.vmap(lambda u: draw_cells(clock, chain, rows, laws, np.ones((1, 6)), u, 5)[0])(uniforms))
    expected = np.bincount(6 * paths[:, 1] + paths[:, 2], weights / weights.sum())
    np.testing.assert_allclose(np.bincount(6 * drawn[:, 1] + drawn[:, 2], minlength=36) / 40_000, expected, atol=0.008)


@settings(max_examples=25)
@given(alpha=st.floats(0.2, 20), cycle=st.floats(18, 30), r=st.floats(0.2, 0.8))
def test_the_chain_keeps_the_clocks_mean_variance_and_stationary_law(alpha, cycle, r):
    with jax.enable_x64(True):
        params, grid = MODEL.replace(alpha=alpha + 2, beta=(alpha + 2) * cycle, r=[r]), Grid(128, 64)
        chain, matrix = jax.device_get(chain_and_matrix(params, grid))
    clock, p = clock_of(params)
    middles = clock.readings(p, grid)
    steps, joint = (middles - middles[:, None]) % 1, chain.start.T * matrix
    np.testing.assert_allclose(joint.sum(0), chain.start[0], rtol=1e-8)
    assert (joint * steps).sum() == pytest.approx(1 / cycle, rel=1e-4)
    assert (joint * (steps - 1 / cycle) ** 2).sum() == pytest.approx(params.alpha / params.beta**2, rel=2e-3)
