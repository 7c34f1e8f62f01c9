"""Compiled kernels, and the driver that runs them for one series or for many.

Work on a series is written as a generator, a `Task`. It yields the kernel calls that it needs next,
and is sent their results. So one piece of code serves a single fit, whose calls share the cores, and
a batch, whose like calls are stacked, vmapped and sharded over the devices.
"""

import os
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from tass_jax._runtime.compilation import compile_kernel

T = TypeVar("T")
TRACES: Counter[str] = Counter()  # how often each kernel was traced
_ACCELERATOR_BYTES = 2**28  # per device and buffer, to size a stack of calls


class Kernel:
    """A JAX function of host arrays. Its keyword arguments are static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *args: Any, **static: Any) -> "Call":
        leaves, structure = jax.tree.flatten(args)
        return Call(self, [np.asarray(leaf) for leaf in leaves], structure, tuple(sorted(static.items())))

    def compiled(self, call: "Call", args: Any, lanes: int) -> Callable[..., Any]:
        """The executable for calls like this one: plain for 0 lanes, else stacked that many deep."""
        key = (call.signature, lanes)
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._compiled:

                def traced(*args: Any) -> Any:
                    TRACES[self.function.__name__] += 1
                    return self.function(*args, **dict(call.static))

                name = f"{self.function.__module__}.{self.function.__name__}{call.signature[1:]}"
                self._compiled[key] = compile_kernel(traced, args, name, stacked=lanes > 0)
        return self._compiled[key]


class Call(NamedTuple):
    """A kernel with its arguments, waiting to run."""

    kernel: Kernel
    leaves: list[np.ndarray]
    structure: Any
    static: tuple[tuple[str, Any], ...]

    @property
    def signature(self) -> tuple[Any, ...]:
        """Equal for calls that can share an executable."""
        return self.kernel, self.structure, self.static, tuple((v.shape, v.dtype.char) for v in self.leaves)


Task = Generator[list[Call], list[Any], T]


def call(one: Call) -> Task[Any]:
    """The task of making one call."""
    return (yield [one])[0]


def gather(tasks: Iterable[Task[T]]) -> Task[list[T]]:
    """Advance several tasks side by side, so that their calls run together."""
    live = dict(enumerate(tasks))
    results: list[Any] = [None] * len(live)
    replies: dict[int, Any] = dict.fromkeys(live)
    while True:
        wanted = {}
        for index, reply in replies.items():
            try:
                wanted[index] = live[index].send(reply)
            except StopIteration as finished:
                results[index] = finished.value
        if not wanted:
            return results
        answers = iter((yield [one for calls in wanted.values() for one in calls]))
        replies = {index: [next(answers) for _ in calls] for index, calls in wanted.items()}


def run(task: Task[T], *, stack: bool = False) -> T:
    """Finish a task, in float64. With `stack`, like calls are vmapped together."""
    reply: Any = None
    while True:
        try:
            calls = task.send(reply)
        except StopIteration as finished:
            return finished.value
        reply = _execute(calls, stack)


def run_batch(tasks: Sequence[Task[T]]) -> list[T]:
    """Finish many tasks with stacked calls. Two halves take turns, so that host work overlaps the kernels."""
    middle = (len(tasks) + 1) // 2 if jax.local_device_count() == 1 else len(tasks)
    with ThreadPoolExecutor(1) as other:
        later = other.submit(run, gather(tasks[middle:]), stack=True)
        return run(gather(tasks[:middle]), stack=True) + later.result()


@cache
def _pool() -> ThreadPoolExecutor:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(min(cores, 8), thread_name_prefix="tass")


def _lanes(one: Call) -> int:
    """How many like calls to stack. It depends on the call alone, so results do not depend on the batch."""
    grid = dict(one.static).get("grid")
    if jax.default_backend() == "cpu":
        # A core filters one series faster than its share of a stack, whose loops wait for the slowest.
        per_device = 1 if grid else 4
    else:
        footprint = max(leaf.nbytes for leaf in one.leaves) * (grid.cells if grid else 64)
        per_device = int(np.clip(_ACCELERATOR_BYTES // footprint, 1, 128))
    lanes = per_device * jax.local_device_count()
    return lanes if lanes > 1 else 0


def _execute(calls: Sequence[Call], stack: bool) -> list[Any]:
    groups = defaultdict(list)
    for index, one in enumerate(calls):
        groups[one.signature].append(index)
    jobs = []
    for indices in groups.values():
        lanes = _lanes(calls[indices[0]]) if stack else 0
        jobs += [(indices[i : i + max(lanes, 1)], lanes) for i in range(0, len(indices), max(lanes, 1))]
    # The first job of each kind goes first, so that kernels compile side by side.
    firsts = {indices[0] for indices in groups.values()}
    jobs.sort(key=lambda job: job[0][0] not in firsts)
    # A sharded stack already has every device to itself.
    alone = len(jobs) == 1 or (stack and jax.local_device_count() > 1)
    outputs = (map if alone else _pool().map)(partial(_run_job, calls), jobs)
    results: list[Any] = [None] * len(calls)
    for (indices, _), output in zip(jobs, outputs, strict=True):
        for index, result in zip(indices, output, strict=True):
            results[index] = result
    return results


def _run_job(calls: Sequence[Call], job: tuple[list[int], int]) -> list[Any]:
    members, lanes = [calls[index] for index in job[0]], job[1]
    first = members[0]
    leaves = first.leaves
    if lanes:
        filled = members + [first] * (lanes - len(members))
        leaves = [np.stack(column) for column in zip(*(member.leaves for member in filled), strict=True)]
    args = jax.tree.unflatten(first.structure, leaves)
    with jax.enable_x64(True):
        output = jax.tree.map(np.array, first.kernel.compiled(first, args, lanes)(*args))
    if not lanes:
        return [output]
    return [jax.tree.map(lambda leaf, lane=lane: leaf[lane, ...], output) for lane in range(len(members))]
