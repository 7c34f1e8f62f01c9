"""Running items on a Dask cluster, a task each. Where they are stacked, a task takes a chunk."""

import logging
import secrets
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from tass_jax._errors import TassError
from tass_jax._runtime import devices
from tass_jax._runtime.lanes import run_numbered

CONNECT_SECONDS = 10  # a scheduler that is up answers far sooner
NOTICE_SECONDS, PATIENCE_SECONDS = 5.0, 300.0  # without a worker: before saying so, and before giving up
_POLL_SECONDS = 0.5  # between counts of the workers, which each cost a round trip
_TASKS_A_THREAD = 8  # that are submitted at once, which bounds what the scheduler holds
_DISCONNECTED = "The Dask client is closed, or has lost its scheduler. Connect again, and run it again."


class Crash(NamedTuple):
    """Stands for the result of an item that kills its worker."""

    reason: str = "It killed every worker that ran it. It may need more memory than a worker has."


def on_cluster(
    work: Callable[[Any], Any], items: dict[int, Any], chunk_size: int, client: Any, stack: bool | None
) -> Generator[tuple[int, Any]]:
    """Each item's number and its result or `Crash`, as they finish."""
    try:
        import distributed
    except ImportError:
        raise TassError("A cluster needs Dask. Install the extra: pip install '.[cluster]'.") from None
    with ExitStack() as exits:
        if isinstance(client, str):
            try:
                client = exits.enter_context(distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise TassError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
        elif not isinstance(client, distributed.Client):
            raise TassError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        run = _Run(work, items, client)
        exits.callback(run.close)
        try:
            yield from run.results(chunk_size, stack)
        except Exception, KeyboardInterrupt:
            while not run.inbox.empty():
                if (future := run.inbox.get()) in run.running and future.status == "finished":
                    with suppress(Exception):  # the scheduler may be gone
                        yield from future.result()
            raise


class _Run:
    """The client's side. Its inbox gets each future as it ends. A result leaves the cluster once it is read."""

    def __init__(self, work: Callable[[Any], Any], items: dict[int, Any], client: Any) -> None:
        self.work, self.items, self.client = work, items, client
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self.running: dict[Any, list[int]] = {}
        self.threads = self._threads()
        self.counted = self.last_staffed = time.monotonic()
        self.noticed = False

    def results(self, chunk_size: int, stack: bool | None) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        if stack is None:
            self._submit(devices.is_accelerated, [])
            stack = self._receive()[0].result()
        numbers = list(self.items)
        size = min(chunk_size, -(-len(numbers) // (self.threads or 1))) if stack else 1
        waiting = deque(numbers[first : first + size] for first in range(0, len(numbers), size))
        suspects: list[int] = []
        while waiting or suspects or self.running:
            # Dask blames all the tasks on a dead worker, so an item is judged only when it runs alone.
            if alone := not (waiting or self.running):
                waiting.append([suspects.pop()])
            while waiting and len(self.running) < _TASKS_A_THREAD * (self.threads or 1):
                chunk = waiting.popleft()
                self._submit(_Task(self.work, {number: self.items[number] for number in chunk}, bool(stack)), chunk)
            future, chunk = self._receive()
            try:
                yield from future.result()
            except KilledWorker:
                if alone:
                    yield chunk[0], Crash()
                elif len(chunk) == 1:
                    suspects += chunk
                else:
                    waiting.extend([number] for number in chunk)
            finally:
                future.release()

    def close(self) -> None:
        for future in self.running:
            future.release()

    def _submit(self, task: Callable[[], Any], numbers: list[int]) -> None:
        self._check_connection()
        future = self.client.submit(task, key=f"tass-{secrets.token_hex(16)}")
        self.running[future] = numbers
        future.add_done_callback(self.inbox.put)

    def _receive(self) -> tuple[Any, list[int]]:
        """The next future to end, and its items."""
        while True:
            if time.monotonic() - self.counted >= _POLL_SECONDS:
                self.threads, self.counted = self._threads(), time.monotonic()
            with suppress(Empty):
                future = self.inbox.get(timeout=_POLL_SECONDS)
                self.last_staffed = time.monotonic()
                if future.status == "cancelled":
                    raise TassError(
                        "The run was cancelled on the cluster, or the cluster closed or restarted. "
                        "Run it again. With a checkpoint, it resumes where it stopped."
                    )
                self._check_connection()
                return future, self.running.pop(future)
            if self.threads:
                self.last_staffed = time.monotonic()
            waited = time.monotonic() - self.last_staffed
            if waited > PATIENCE_SECONDS:
                raise TassError(
                    f"The cluster has had no workers for {PATIENCE_SECONDS:g} seconds. Start some with `dask worker`, "
                    "or call client.wait_for_workers(1) first if they are queued."
                )
            if waited > NOTICE_SECONDS and not self.noticed:
                self.noticed = True
                logging.getLogger("tass_jax").warning(
                    "The cluster has no workers. Waiting up to %g seconds for one.", PATIENCE_SECONDS
                )

    def _threads(self) -> int:
        self._check_connection()
        try:
            return sum(self.client.nthreads().values())
        except OSError:
            raise TassError(_DISCONNECTED) from None

    def _check_connection(self) -> None:
        if self.client.status != "running":
            raise TassError(_DISCONNECTED)


class _Task:
    """A chunk's work. Dask passes it on whole, without searching the items for tasks, and can rerun it elsewhere."""

    def __init__(self, work: Callable[[Any], Any], chunk: dict[int, Any], stack: bool) -> None:
        self.work, self.chunk, self.stack = work, chunk, stack

    def __call__(self) -> list[tuple[int, Any]]:
        return list(run_numbered(self.work, self.chunk, stack=self.stack))
