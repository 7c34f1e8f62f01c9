"""Like kernel calls from many threads, run as one vmapped stack, as an accelerator needs."""

import threading
import time
from collections import defaultdict
from concurrent.futures import Future, wait
from typing import Any

import jax
import numpy as np

from tass_jax._runtime import devices
from tass_jax._runtime.kernel import Kernel
from tass_jax._runtime.programs import Form
from tass_jax._runtime.workers import Abandoned, following

MOST_LANES = 128  # each has a thread, and more would only queue for the interpreter
_BYTES_IF_UNKNOWN = 2**30  # of a stack, on a device that reports no memory: little enough for any
_PATIENCE_SECONDS = 2.0  # a thread that is silent for so long is likely waiting for a lock
_MARGIN = 1.25  # the compiler lays out a deeper stack a little differently


def stack_bytes(kernel: Kernel, form: Form, lanes: int) -> int:
    """The memory that a stack needs, from the compiler's own account of a stack of two."""
    return int(_MARGIN * kernel.program(form, 2).memory * lanes / 2)


def budget(device: Any) -> int:
    """The bytes that one stack may take."""
    return (device.memory_stats() or {}).get("bytes_limit", 2 * _BYTES_IF_UNKNOWN) // 2


def lanes_for(kernel: Kernel, form: Form, calls: int) -> int:
    """The least power of two that holds the calls, or the greatest that fits in memory."""
    lanes = min(1 << (calls - 1).bit_length(), MOST_LANES)
    while lanes > 1 and stack_bytes(kernel, form, lanes) > budget(devices.executor()):
        lanes //= 2
    return lanes


class Batcher:
    """Collects the kernel calls of a number of threads, and runs them once every thread is waiting for one.

    A thread may instead be waiting for a lock that a caller holds. So if nothing happens for a while, the calls run
    without it.
    """

    def __init__(self, threads: int, stop: threading.Event) -> None:
        self._busy, self._stop = threads, stop
        self._waiting: dict[tuple[Kernel, Form], list[tuple[list[Any], Future[Any]]]] = defaultdict(list)
        self._lock, self._running = threading.Lock(), threading.Lock()
        self._last_change = time.monotonic()

    def call(self, kernel: Kernel, form: Form, leaves: list[Any]) -> Any:
        answer: Future[Any] = Future()
        with self._lock:
            self._waiting[kernel, form].append((leaves, answer))
        self.leave()
        while not wait([answer], _PATIENCE_SECONDS).done:
            if not self._running.locked():
                self._dispatch()
        return answer.result()

    def leave(self) -> None:
        """This thread waits, or is done. The last to say so runs a stack."""
        with self._lock:
            self._busy, self._last_change = self._busy - 1, time.monotonic()
        if not self._busy:
            self._dispatch()

    def _dispatch(self) -> None:
        with self._running:
            with self._lock:
                if not self._waiting or (self._busy and time.monotonic() - self._last_change < _PATIENCE_SECONDS):
                    return
                # Only the commonest call runs, so that threads which are out of step fall in with the others.
                kernel, form = max(self._waiting, key=lambda kind: len(self._waiting[kind]))
                calls, answers = zip(*self._waiting.pop((kernel, form)), strict=True)
                self._busy += len(calls)
            self._answer(kernel, form, calls, answers)
            self._last_change = time.monotonic()

    def _answer(self, kernel: Kernel, form: Form, calls: tuple[list[Any], ...], answers: tuple[Any, ...]) -> None:
        try:
            with devices.using(form.settings), following(batcher=None):  # a kernel may call another as it is traced
                results = self._run(kernel, form, calls)
        except BaseException as error:
            for answer in answers:
                answer.set_exception(error)
        else:
            for answer, result in zip(answers, results, strict=True):
                answer.set_result(result)

    def _run(self, kernel: Kernel, form: Form, calls: tuple[list[Any], ...]) -> list[Any]:
        results: list[Any] = []
        while rest := calls[len(results) :]:
            if self._stop.is_set():
                raise Abandoned
            lanes = lanes_for(kernel, form, len(rest))
            if lanes == 1:
                results.append(
                    kernel.run(form, rest[0], [i for i, v in enumerate(rest[0]) if isinstance(v, jax.Array)])
                )
                continue
            program = kernel.program(form, lanes)
            filled = (rest + rest[:1] * lanes)[:lanes]
            outputs = program.run([_stacked(column, program.device) for column in zip(*filled, strict=True)])
            unflatten = program.results.structure.unflatten
            results += [unflatten([v[lane, ...] for v in outputs]) for lane in range(len(rest[:lanes]))]
        return results


def _stacked(leaves: tuple[Any, ...], device: Any) -> Any:
    return devices.moved(jax.numpy.stack(leaves), device) if devices.is_key(leaves[0]) else np.stack(leaves)
