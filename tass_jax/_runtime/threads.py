"""Plain function calls, spread over the cores."""

import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import Any

from tass_jax._runtime import devices
from tass_jax._runtime.blas import one_blas_thread
from tass_jax._runtime.workers import Stop, orders, working

_MOST_HELPERS = 7  # beyond that, they wait for the interpreter's lock


def cores() -> int:
    return os.process_cpu_count() or 1


def in_parallel[T, R](function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`[function(item) for item in items]`, with the same results and the same exception. Serial within a worker."""
    items = list(items)
    helpers = min(len(items) - 1, cores() - 1, _MOST_HELPERS) if orders().stop is None else 0
    if helpers < 1:
        return [function(item) for item in items]
    job = _Job(function, items)
    try:
        with one_blas_thread():
            for _ in range(helpers):
                _helpers(os.getpid()).put(job)
            job.work()
            job.wait()
    except KeyboardInterrupt:
        job.stop.by_interrupt = True
        job.stop.set()
        raise
    if job.errors:
        raise job.errors[min(job.errors)]
    return job.results


class _Job:
    """Items that the caller and any idle helpers take in turn."""

    def __init__(self, function: Callable[[Any], Any], items: list[Any]) -> None:
        self.function, self.waiting = function, list(enumerate(items))[::-1]
        self.results: list[Any] = [None] * len(items)
        self.errors: dict[int, BaseException] = {}
        self.settings, self.stop = devices.settings(), Stop()
        self.finished: SimpleQueue[None] = SimpleQueue()

    def work(self) -> None:
        while not self.stop.is_set():
            try:
                index, item = self.waiting.pop()
            except IndexError:
                return
            try:
                if not self.errors or index < min(self.errors):
                    with working(self.stop):
                        self.results[index] = self.function(item)
            except KeyboardInterrupt as error:
                self.errors[index] = error
                raise
            except BaseException as error:
                self.errors[index] = error
            finally:
                self.finished.put(None)

    def wait(self) -> None:
        for _ in self.results:
            self.finished.get()


@cache
def _helpers(process: int) -> SimpleQueue[_Job]:
    """The queue that this process's helpers serve. They are daemons, so that none holds up the exit."""
    jobs: SimpleQueue[_Job] = SimpleQueue()

    def help_with(job: _Job) -> None:
        with suppress(KeyboardInterrupt), devices.using(job.settings):
            job.work()

    def serve() -> None:
        while True:
            help_with(jobs.get())

    for _ in range(min(cores() - 1, _MOST_HELPERS)):
        threading.Thread(target=serve, name="tass-helper", daemon=True).start()
    return jobs
