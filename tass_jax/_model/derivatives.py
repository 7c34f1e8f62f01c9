"""Rules for derivatives that are the same as autodiff's own, and much quicker to compile.

On a CPU, XLA compiles a piece of machine code for almost every quotient and every sum, at about 20 ms each. A Hessian
by plain autodiff has dozens of those for each one in the function.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array


@jax.custom_jvp
def reciprocal(value: Array) -> Array:
    """1 / value. All its derivatives are products of this one quotient."""
    return 1 / value


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = reciprocal(*primals)
    return result, -result * result * tangents[0]


def _with_slope(function: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Callable[[Array], Array]:
    ruled = jax.custom_jvp(function)
    ruled.defjvp(lambda primals, tangents: (ruled(*primals), slope(*primals) * tangents[0]))
    return ruled


log = _with_slope(jnp.log, reciprocal)
log1p = _with_slope(jnp.log1p, lambda value: reciprocal(1 + value))
softplus = _with_slope(jax.nn.softplus, jax.nn.sigmoid)


def in_forward_mode(function: Callable[..., Array]) -> Callable[..., Array]:
    """For a function from a short vector to a long one: its derivatives of every order are worked out forwards.

    Reverse mode then only multiplies by the Jacobian. Further arguments are constants.
    """

    def derivatives(order: int, vector: Array, *constants: Any) -> list[Array]:
        if not order:
            return [function(vector, *constants)]

        def along(direction: Array) -> tuple[list[Array], Array]:
            lower, slopes = jax.jvp(lambda v: derivatives(order - 1, v, *constants), (vector,), (direction,))
            return lower, slopes[-1]

        lower, highest = jax.vmap(along, out_axes=(None, 0))(np.eye(len(vector), dtype=vector.dtype))
        return [*lower, highest]

    ruled = jax.custom_jvp(jax.jit(derivatives, static_argnums=0), nondiff_argnums=(0,))

    @ruled.defjvp
    def _(order: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[list[Array], list[Array]]:
        found = ruled(order + 1, *primals)
        return found[:-1], [jnp.tensordot(tangents[0], higher, 1) for higher in found[1:]]

    return lambda *arguments: ruled(0, *arguments)[0]
