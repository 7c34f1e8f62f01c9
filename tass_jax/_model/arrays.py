"""Code that serves NumPy on the host and JAX on a device.

Give JAX a copy of a module's constant array. It remembers the float32 form of the array itself, even in float64.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# A JAX array, a NumPy array or a tracer.
Array = Any
_ON_HOST = frozenset({np.ndarray, np.float64, float, int, type(None)})


def namespace(*arrays: Array) -> Any:
    """NumPy for host arrays, so that they stay float64, and jax.numpy otherwise."""
    for array in arrays:
        if type(array) not in _ON_HOST and isinstance(array, jax.Array):  # the second test is slow
            return jnp
    return np


def is_traced(*arrays: Array) -> bool:
    """Whether jit, vmap or grad is following any of these."""
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


def special(*arrays: Array) -> Any:
    """The special functions that go with `namespace`."""
    if namespace(*arrays) is jnp:
        from jax.scipy import special as on_device

        return on_device
    from scipy import special as on_host  # slow to import

    return on_host


def sigmoid(value: Array) -> Array:
    return jax.nn.sigmoid(value) if namespace(value) is jnp else np.exp(-np.logaddexp(0, -value))


def harmonics(phase: Array, count: int) -> Array:
    """(..., count) the cosine and sine of each multiple of a phase in [0, 1), in turn."""
    order = np.arange(count)
    return namespace(phase).cos(2 * np.pi * phase[..., None] * (order // 2 + 1) - np.pi / 2 * (order % 2))


def runs(path: np.ndarray) -> np.ndarray:
    """The positions at which a path of labels changes."""
    return np.flatnonzero(path[1:] != path[:-1]) + 1


class Values(dict[str, Array]):
    """The parameters of one clock or one channel, as attributes. One that is not in use is None."""

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.get(name)
