"""The kernels lower for CUDA, and nothing in them calls back to the host."""

import jax
import numpy as np
import pytest
from jax import export

import tass_jax as tass
from tests.support import MODEL, draw

X = draw(n=80)[0]


def with_gradient(function, params=MODEL):
    return lambda x: jax.tree.leaves(jax.value_and_grad(function)(jax.device_put(params), x)), [X]


PROGRAMS = {
    "ctl2": lambda: with_gradient(tass.ctl2),
    "loglik": lambda: with_gradient(tass.loglik),
    "extended": lambda: with_gradient(tass.loglik, MODEL.replace(regularity=[2, 0.5], pace_spread=[0.1, 0.2])),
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
