"""Compiling the kernels of a piece of work side by side, by going through it once with zeros for results."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

import numpy as np

from tass_jax._runtime import devices
from tass_jax._runtime.kernel import Kernel
from tass_jax._runtime.programs import Form, Results
from tass_jax._runtime.threads import cores
from tass_jax._runtime.workers import Stop, following, orders, working

_REHEARSED: set[Hashable] = set()


def rehearse(key: Hashable, work: Callable[[], object]) -> None:
    """Begin to build each kernel that `work` calls, once for each `key`. `work` must keep none of its results."""
    key = key, devices.settings()
    if key in _REHEARSED or orders().batcher is not None or cores() < 2:
        return
    _REHEARSED.add(key)
    with following(batcher=_StandIn()), suppress(Exception):  # the real run meets any fault again, and reports it
        work()


class _StandIn:
    """Answers a call as soon as its kernel is traced. XLA goes on compiling, and the real call waits for that."""

    def call(self, kernel: Kernel, form: Form, _: list[Any]) -> Any:
        results: Future[Results] = Future()

        def build() -> None:
            with working(Stop()), devices.using(form.settings), suppress(InvalidStateError):
                try:
                    results.set_result(kernel.program(form, on_traced=results.set_result).results)
                except Exception as error:
                    results.set_exception(error)

        threading.Thread(target=build, name="tass-compiler", daemon=True).start()
        structure, leaves = results.result()
        return structure.unflatten([np.zeros(shape, dtype) for shape, dtype in leaves])
