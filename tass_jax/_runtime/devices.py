"""Where kernels run, and the JAX settings that they follow from one thread to another."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from operator import attrgetter
from typing import Any

import jax
import numpy as np

# Those that change a kernel's answer or its place. Each has a context manager of the same name.
_FOLLOWED = [
    name
    for name in ("default_device", "default_prng_impl", "threefry_partitionable", "default_matmul_precision")
    if hasattr(jax, name) and hasattr(jax.config, f"jax_{name}")  # a switch goes once its change is complete
]
_read_settings = attrgetter(*(f"jax_{name}" for name in _FOLLOWED))
_making_client = threading.Lock()


def settings() -> tuple[Any, ...]:
    """This thread's values of the settings that kernels follow."""
    return _read_settings(jax.config)


@contextmanager
def using(values: tuple[Any, ...]) -> Iterator[None]:
    """Take on another thread's `settings()`."""
    with ExitStack() as stack:
        for name, value, own in zip(_FOLLOWED, values, settings(), strict=True):
            if value != own:
                stack.enter_context(getattr(jax, name)(value))
        yield


def available() -> list[Any]:
    """The devices that work may use: the one chosen with `jax.default_device`, or else all."""
    chosen = settings()[0]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def is_accelerated() -> bool:
    return available()[0].platform != "cpu"


def executor() -> Any:
    """The device that runs this thread's kernels."""
    device = available()[0]
    with _making_client:
        return _synchronous_twins().get(device, device) if device.platform == "cpu" else device


@cache
def _synchronous_twins() -> dict[Any, Any]:
    """For each host device, one that runs a program in the calling thread.

    Handing a small kernel to another thread takes as long as running it, and JAX's own switch for that is global.
    """
    hosts = jax.local_devices(backend="cpu")
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False, num_devices=len(hosts))
        return dict(zip(hosts, client.devices(), strict=True))
    except Exception:  # jaxlib promises nothing of this function, and the usual devices serve
        return {}


def is_key(leaf: Any) -> bool:
    """Whether it is a typed random key, which has no NumPy form."""
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def moved(array: Any, device: Any) -> Any:
    """A JAX array in a form that a program on this device takes."""
    if array.sharding.device_set == {device}:
        return array
    if not is_key(array):
        return np.asarray(array)
    data = jax.device_put(np.asarray(jax.random.key_data(array)), device)
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
