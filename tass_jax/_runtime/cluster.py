"""Running items on a Dask cluster, a chunk to a task."""

import logging
import math
import secrets
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import cloudpickle

from tass_jax._errors import TassError
from tass_jax._runtime import devices
from tass_jax._runtime.lanes import run_numbered

CONNECT_SECONDS = 10
NOTICE_SECONDS, PATIENCE_SECONDS = 5.0, 300.0  # without a worker: before saying so, and before giving up
_TOPIC = "tass-jax"
_INBOXES: dict[str, SimpleQueue[Any]] = {}  # by run


class Crash(NamedTuple):
    """Stands for the result of an item that kills its worker."""

    reason: str = "It killed every worker that ran it. It may need more memory than a worker has."


def on_cluster(
    work: Callable[[Any], Any], items: dict[int, Any], chunk_size: int, client: Any
) -> Generator[tuple[int, Any], None, None]:
    """Each item's number and its result or `Crash`, as they finish."""
    try:
        import distributed
    except ImportError:
        raise TassError("A cluster needs Dask. Install the extra: pip install '.[cluster]'.") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise TassError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
        elif not isinstance(client, distributed.Client):
            raise TassError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        run = _Run(work, items, client)
        stack.callback(run.close)
        try:
            yield from run.results(chunk_size)
        except (Exception, KeyboardInterrupt):
            while not run.inbox.empty():
                if isinstance(message := run.inbox.get(), bytes):
                    yield from run.fresh([cloudpickle.loads(message)])
            raise


class _Run:
    """The client's side. Its inbox gets each result as a worker reports it, and each future as it ends."""

    def __init__(self, work: Callable[[Any], Any], items: dict[int, Any], client: Any) -> None:
        self.work, self.left, self.client = work, dict(items), client
        self.name = secrets.token_hex(8)
        self.inbox = _INBOXES[self.name] = SimpleQueue()
        self.running: dict[Any, list[int]] = {}
        self.last_staffed, self.noticed = time.monotonic(), False

    def results(self, chunk_size: int) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        numbers = list(self.left)
        size = min(chunk_size, math.ceil(len(numbers) / (self._threads() or 1)))
        self.client.subscribe_topic(_TOPIC, _deliver)
        for first in range(0, len(numbers), size):
            self._submit(numbers[first : first + size])
        suspects: list[int] = []
        alone = False
        while self.left:
            if not self.running:
                # Dask blames all the tasks on a dead worker, so an item is judged only when it runs alone.
                alone = True
                self._submit([suspects.pop()])
            message = self._receive()
            if isinstance(message, bytes):
                yield from self.fresh([cloudpickle.loads(message)])
                continue
            chunk = self.running.pop(message)
            if message.status == "cancelled":
                raise TassError(
                    "The run was cancelled on the cluster, or the cluster closed or restarted. "
                    "Run it again. With a checkpoint, it resumes where it stopped."
                )
            try:
                yield from self.fresh(message.result())
            except KilledWorker:
                if alone:
                    yield from self.fresh([(chunk[0], Crash())])
                elif len(chunk) == 1:
                    suspects += chunk
                else:
                    for number in chunk:
                        self._submit([number])

    def fresh(self, results: list[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        """Those not seen before."""
        for number, result in results:
            if number in self.left:
                del self.left[number]
                yield number, result

    def close(self) -> None:
        del _INBOXES[self.name]
        for future in self.running:
            future.release()

    def _submit(self, numbers: list[int]) -> None:
        chunk = {number: self.left[number] for number in numbers if number in self.left}
        future = self.client.submit(_Task(self.work, chunk, self.name), key=f"tass-{secrets.token_hex(16)}")
        self.running[future] = numbers
        future.add_done_callback(self.inbox.put)

    def _receive(self) -> Any:
        while True:
            with suppress(Empty):
                message = self.inbox.get(timeout=0.5)
                self.last_staffed = time.monotonic()
                return message
            if self._threads():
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
        with suppress(OSError):
            if self.client.status == "running":
                return sum(self.client.nthreads().values())
        raise TassError("The Dask client is closed, or has lost its scheduler. Connect again, and run it again.")


def _deliver(event: tuple[float, Any]) -> None:
    if inbox := _INBOXES.get(event[1]["run"]):
        inbox.put(event[1]["result"])


class _Task:
    """A chunk's work. Dask passes it on whole, without searching the items for tasks, and can rerun it elsewhere."""

    def __init__(self, work: Callable[[Any], Any], chunk: dict[int, Any], run: str) -> None:
        self.work, self.chunk, self.run = work, chunk, run

    def __call__(self) -> list[tuple[int, Any]]:
        from distributed import get_worker

        results = []
        # Dask counts a task as one core.
        at_once = 1 if devices.available()[0].platform == "cpu" else None
        for result in run_numbered(self.work, self.chunk, at_once=at_once):
            results.append(result)
            # Reported at once, so that it outlasts a stopped run or a dead worker.
            get_worker().log_event(_TOPIC, {"run": self.run, "result": cloudpickle.dumps(result)})
        return results
