import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tass_jax._model.in_turn import jit_in_turn


def halvings(pair, bound, *, factor):
    count, value = jax.lax.while_loop(lambda s: s[1] > bound, lambda s: (s[0] + 1, s[1] / factor), (0, pair["x"].sum()))
    return {"count": count, "rest": value + pair["shift"], "bound": bound}


@pytest.mark.parametrize("size", [1, 11, 16])
def test_blocks_give_what_a_loop_gives(size):
    x, blocked = jnp.arange(1.0, 3 * size + 1).reshape(size, 3), jit_in_turn(halvings, ("factor",))
    bounds = jnp.array([1.0, 5.0])
    rows = jax.vmap(lambda row, bound: blocked({"x": row, "shift": 2.0}, bound, factor=2), (0, None))
    found = jax.vmap(rows, (None, 0))(x, bounds)
    counts = np.ceil(np.log2(np.asarray(x).sum(1) / np.asarray(bounds)[:, None]))
    np.testing.assert_array_equal(found["count"], counts)
    np.testing.assert_allclose(found["rest"], x.sum(1) / 2**counts + 2)
    np.testing.assert_array_equal(found["bound"], np.repeat(bounds[:, None], size, 1))


def test_members_take_turns_and_derivatives_go_through():
    x = jnp.linspace(0, 1, 21).reshape(7, 3)
    assert "f32[3] = sin" in str(jax.make_jaxpr(jax.vmap(jit_in_turn(jnp.sin)))(x))
    slopes = jax.grad(lambda x: jax.vmap(jit_in_turn(jnp.sin))(x).sum())(x)
    np.testing.assert_allclose(slopes, np.cos(x), rtol=1e-6)


def test_a_second_vmap_traces_nothing():
    traces = []
    blocked = jit_in_turn(lambda x: traces.append(x) or 2 * x)
    np.testing.assert_array_equal(jax.vmap(blocked)(np.arange(8)), 2 * np.arange(8))
    traces.clear()
    np.testing.assert_array_equal(jax.vmap(blocked)(np.ones(8, int)), np.full(8, 2))
    assert not traces
