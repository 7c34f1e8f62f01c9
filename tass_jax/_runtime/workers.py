"""What a thread is told while it works for a batch, and how such threads end.

Kernels are called from plain code, many calls deep, so a worker's orders cannot be an argument. They are one immutable
value in a context variable, which only `following` sets, for the length of its block.
"""

import atexit
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

_LONGEST_COMPILE_SECONDS = 30.0  # several times what the largest kernel takes
_HURRIED_SECONDS = 0.5  # after Ctrl-C: enough for a worker to reach its next kernel call


class Abandoned(BaseException):
    """Unwinds a worker whose result is no longer wanted. `except Exception` does not stop it."""


class Stop(threading.Event):
    """Tells the workers of one job to give up at their next kernel call."""

    by_interrupt = False


class Orders(NamedTuple):
    """A thread outside any batch has none."""

    stop: Stop | None = None
    batcher: Any = None  # what takes its kernel calls, to stack them with other threads' or to rehearse them


_NO_ORDERS = Orders()
_orders = ContextVar("orders", default=_NO_ORDERS)
orders = _orders.get
_at_work: dict[threading.Event, Stop] = {}  # for each worker, the event of its end and its job's stop


@contextmanager
def following(**changes: Any) -> Iterator[None]:
    """Change this thread's orders."""
    token = _orders.set(orders()._replace(**changes))
    try:
        yield
    finally:
        _orders.reset(token)


@contextmanager
def working(stop: Stop, batcher: Any = None) -> Iterator[None]:
    """Make this thread a worker, which Python waits for before it exits."""
    done = threading.Event()
    _at_work[done] = stop
    try:
        with following(stop=stop, batcher=batcher):
            yield
    finally:
        del _at_work[done]
        done.set()


@atexit.register
def _let_workers_finish() -> None:
    """The exit tears down XLA, and crashes if a thread is still in it."""
    waiting = dict(_at_work)
    for stop in waiting.values():
        stop.set()
    began = time.monotonic()
    for done, stop in waiting.items():
        patience = _HURRIED_SECONDS if stop.by_interrupt else _LONGEST_COMPILE_SECONDS
        done.wait(began + patience - time.monotonic())
