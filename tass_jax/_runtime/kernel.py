"""Pure JAX functions that host code calls like any other: compiled once, in float64, with NumPy results."""

import threading
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any

import jax
import numpy as np

from tass_jax._runtime import devices
from tass_jax._runtime.programs import TRACES, Form, OnTraced, Program, build
from tass_jax._runtime.workers import Abandoned, orders

__all__ = ["TRACES", "Kernel"]


class Kernel:
    """A JAX function of pytrees, whose keyword arguments are static. Its results are read-only NumPy arrays.

    Given tracers, it is just the function. It stays compiled under `jax.disable_jit`, where a fit would take hours.
    Only a plain function that closes over nothing is kept on disk. `options` go to the CPU compiler.
    """

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any] | None = None) -> None:
        update_wrapper(self, function, updated=())
        self.function, self.options = function, dict(options or {})
        self._programs: dict[Any, Program] = {}
        self._locks: dict[Any, threading.Lock] = {}

    @classmethod
    def tuned(cls, **options: Any) -> Callable[[Callable[..., Any]], Kernel]:
        """The decorator for a kernel with compile options of its own."""
        return partial(cls, options=options)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def __call__(self, *args: Any, **static: Any) -> Any:
        leaves, structure = jax.tree_util.tree_flatten(args)
        kinds, on_device = [], []
        for index, leaf in enumerate(leaves):
            if type(leaf) is np.ndarray:
                leaves[index] = leaf.view()  # JAX remembers an array's float32 form by its identity
            elif isinstance(leaf, jax.core.Tracer):
                return self.function(*jax.tree.map(jax.numpy.asarray, args), **static)
            elif hasattr(leaf, "sharding"):
                on_device.append(index)
                leaf = leaf.aval
            else:
                leaf = leaves[index] = np.asarray(leaf)
            kinds.append((leaf.shape, leaf.dtype))
        stop, batcher = orders()
        if stop is not None and stop.is_set():
            raise Abandoned
        form = Form(structure, tuple(kinds), tuple(sorted(static.items())), devices.settings())
        if batcher is not None and leaves:
            return batcher.call(self, form, leaves)
        return self.run(form, leaves, on_device)

    def run(self, form: Form, leaves: list[Any], on_device: list[int]) -> Any:
        """Make one call. `on_device` numbers the leaves that are JAX arrays."""
        program = self._programs.get((form, 0)) or self.program(form)
        for index in on_device:
            leaves[index] = devices.moved(leaves[index], program.device)
        return program.results.structure.unflatten(program.run(leaves))

    def program(self, form: Form, lanes: int = 0, on_traced: OnTraced | None = None) -> Program:
        """Each is built once, while other threads build others."""
        key = form, lanes
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._programs:
                self._programs[key] = build(self.function, form, self.options, lanes, on_traced)
        return self._programs[key]
