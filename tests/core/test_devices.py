"""The kernels lower for CUDA, and nothing in them calls back to the host."""

import jax
import numpy as np
import pytest
from jax import export

import tass_jax as tass
from tass_jax._core.emissions import Data
from tass_jax._fitting.selection import Settings, pose
from tests.support import MODEL, draw

X = draw(n=80)[0]


def fitting_loop(grid):
    call = pose(Data(X), Settings(), 2, 1).climb(MODEL, grid, 50, 1e-5)

    def loop(*leaves):
        return jax.tree.leaves(call.kernel.function(*jax.tree.unflatten(call.structure, leaves), grid=grid))

    return loop, call.leaves


def with_gradient(function):
    return lambda x: jax.tree.leaves(jax.value_and_grad(function)(jax.device_put(MODEL), x)), [X]


PROGRAMS = {
    "ctl2": lambda: with_gradient(tass.ctl2),
    "loglik": lambda: with_gradient(tass.loglik),
    "ctl2 loop": lambda: fitting_loop(None),
    "full loop": lambda: fitting_loop(tass.Grid(64, 32)),
    "particles": lambda: (
        jax.vmap(lambda x: tuple(tass.particle_map(jax.random.key(0), MODEL, x))),
        [np.stack([X, X])],
    ),
}


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", PROGRAMS)
def test_lowers_for_cuda_without_host_calls(name):
    function, arguments = PROGRAMS[name]()
    exported = export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert not any(
        word in exported.mlir_module() for word in ("stablehlo.custom_call", "stablehlo.outfeed", "stablehlo.send")
    )
