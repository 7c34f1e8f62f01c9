"""Running one function on many items, on all the cores or devices."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any

import jax

from tass_jax._runtime import devices
from tass_jax._runtime.blas import one_blas_thread
from tass_jax._runtime.stacks import MOST_LANES, Batcher
from tass_jax._runtime.threads import cores
from tass_jax._runtime.workers import Stop, orders, working


def run_numbered[T, R](
    function: Callable[[T], R], items: dict[int, T], *, stack: bool | None = None, at_once: int | None = None
) -> Generator[tuple[int, R]]:
    """Each item's number and result, as they finish. The function is plain code that calls kernels.

    A CPU has a thread a core. With `stack`, the default on an accelerator, there is a thread an item, and their like
    calls are vmapped. After Ctrl-C or an exception, what was finished is yielded and then that is raised. The workers
    give up at their next kernel call, and nothing waits for them.
    """
    waiting = deque(items.items())
    if orders().stop is not None:  # the cores are already taken
        yield from ((index, function(item)) for index, item in waiting)
        return
    places, settings, stop = devices.available(), devices.settings(), Stop()
    stack = devices.is_accelerated() if stack is None else stack
    count = len(waiting)
    threads = min(count, at_once or count, MOST_LANES * len(places) if stack else max(cores(), len(places)))
    finished: SimpleQueue[tuple[int, Any] | BaseException] = SimpleQueue()

    def work(place: Any, batcher: Batcher | None) -> None:
        try:
            # The first device goes unnamed, so that it shares its programs with calls outside a batch.
            with devices.using(settings), jax.default_device(settings[0] if place is places[0] else place):
                for index, item in _taken(waiting, stop):
                    with working(stop, batcher):
                        result = function(item)
                    finished.put((index, result))
        except BaseException as error:
            finished.put(error)
        finally:
            if batcher:
                with working(stop):  # the last to leave runs the others' calls
                    batcher.leave()

    import scipy.linalg  # noqa: F401, since its BLAS would escape the limit if a worker were the first to load it

    limit = ExitStack()
    try:
        if threads > 1:
            limit.enter_context(one_blas_thread())
        for number, place in enumerate(places):
            share = len(range(number, threads, len(places)))
            batcher = Batcher(share, stop) if stack else None
            for _ in range(share):
                threading.Thread(target=work, args=(place, batcher), name="tass-lane", daemon=True).start()
        for _ in range(count):
            if isinstance(outcome := _next(finished), BaseException):
                raise outcome
            yield outcome
    except (Exception, KeyboardInterrupt) as error:
        stop.by_interrupt = isinstance(error, KeyboardInterrupt)
        stop.set()
        while not finished.empty():
            if not isinstance(outcome := finished.get(), BaseException):
                yield outcome
        raise
    finally:
        stop.set()
        limit.close()


def _taken[T](waiting: deque[T], stop: threading.Event) -> Iterator[T]:
    with suppress(IndexError):
        while not stop.is_set():
            yield waiting.popleft()


def _next[T](queue: SimpleQueue[T]) -> T:
    """Waits in short spells, since Ctrl-C does not break a wait on every system."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=0.1)
