from itertools import product

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tass_jax._core.filtering import draw_cells, forward, smooth
from tass_jax._core.grid import Grid, allot_cells, cell_layout, clock_chain, sources
from tests.support import MODEL

pytestmark = pytest.mark.usefixtures("x64")
chain_of = jax.jit(lambda params, grid: clock_chain(params, grid, allot_cells(params, grid.cells)), static_argnums=1)


def dense(chain, grid):
    matrix = np.zeros((grid.cells, grid.cells))
    for block, rows in enumerate(sources(grid)):
        matrix[rows, block * grid.block : (block + 1) * grid.block] = chain.moves[block]
    return matrix


def enumerated(grid):
    """A tiny problem, with the posterior chance of every path of cells."""
    chain = jax.device_get(chain_of(MODEL.replace(alpha=1.5, beta=8), grid))
    table, regime = np.random.default_rng(0).normal(size=(2, 5)) * 2, chain.member.argmax(0)
    paths = np.array(list(product(range(grid.cells), repeat=5)))
    weights = chain.widths[paths[:, 0]] * dense(chain, grid)[paths[:, :-1], paths[:, 1:]].prod(1)
    weights *= np.exp(table[regime[paths], np.arange(5)].sum(1))
    return chain, table, paths, regime[paths], weights


@pytest.mark.parametrize("grid", [Grid(6, 3), Grid(6, 2)])
def test_filter_and_smoother_agree_with_enumeration(grid):
    chain, table, paths, regimes, weights = enumerated(grid)
    chances, filtered, smoothed = weights / weights.sum(), jax.jit(forward)(chain, table), jax.jit(smooth)(chain, table)
    assert filtered.loglik == pytest.approx(np.log(weights.sum()), abs=1e-12)
    np.testing.assert_allclose(filtered.laws[-1], np.bincount(paths[:, -1], chances), atol=1e-12)
    np.testing.assert_allclose(smoothed.regimes[1], chances @ regimes, atol=1e-12)
    np.testing.assert_allclose(smoothed.entries[1, 1:], chances @ (np.diff(regimes) == 1), atol=1e-12)


def test_posterior_draws_have_the_enumerated_law():
    chain, table, paths, _, weights = enumerated(Grid(6, 3))
    device_chain = jax.device_put(chain)
    drawn = np.asarray(
        jax.vmap(lambda key: draw_cells(key, device_chain, table))(jax.random.split(jax.random.key(0), 40_000))
    )
    expected = np.bincount(6 * paths[:, 1] + paths[:, 2], weights / weights.sum())
    np.testing.assert_allclose(np.bincount(6 * drawn[:, 1] + drawn[:, 2], minlength=36) / 40_000, expected, atol=0.008)


@settings(max_examples=25)
@given(alpha=st.floats(0.2, 20), cycle=st.floats(18, 30), r=st.floats(0.2, 0.8))
def test_the_chain_keeps_the_clocks_mean_variance_and_stationary_law(alpha, cycle, r):
    with jax.enable_x64(True):
        params, grid = MODEL.replace(alpha=alpha + 2, beta=(alpha + 2) * cycle, r=[r]), Grid(128, 64)
        chain = jax.device_get(chain_of(params, grid))
    matrix, edges = dense(chain, grid), cell_layout(params, allot_cells(params, 128), 128)[0]
    middles = (edges[1:] + edges[:-1]) / 2
    steps, joint = (middles - middles[:, None]) % 1, chain.widths[:, None] * matrix
    np.testing.assert_allclose(joint.sum(0), chain.widths, rtol=1e-8)
    assert (joint * steps).sum() == pytest.approx(1 / cycle, rel=1e-4)
    assert (joint * (steps - 1 / cycle) ** 2).sum() == pytest.approx(params.alpha / params.beta**2, rel=2e-3)
