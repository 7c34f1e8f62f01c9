"""Running chunks of work here or on a Dask cluster, and keeping finished ones so that a run resumes."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from tass_jax._errors import TassError
from tass_jax._writing import write_atomically

_CONNECT_SECONDS = 10


class Chunk(NamedTuple):
    """Work whose result is a JSON list with an entry for each item."""

    key: str  # changes whenever the work does
    size: int
    arguments: tuple[Any, ...]


def run_chunks(
    work: Callable[..., list[Any]],
    chunks: Sequence[Chunk],
    *,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
    label: str = "Fitting",
) -> list[Any]:
    """The results of all chunks, joined in order. `progress=None` shows a bar only on a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    folder = _checkpoint_folder(checkpoint)
    results = {i: kept for i, chunk in enumerate(chunks) if folder and (kept := _kept(folder, chunk)) is not None}
    console = Console(stderr=True)
    hidden = not (console.is_terminal if progress is None else progress)
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, disable=hidden) as bar:
        task = bar.add_task(label, total=sum(c.size for c in chunks), completed=sum(map(len, results.values())))
        pending = {i: chunk for i, chunk in enumerate(chunks) if i not in results}
        here = ((i, work(*chunk.arguments)) for i, chunk in pending.items())
        for index, result in here if client is None or not pending else _on_cluster(work, pending, client):
            if folder:
                write_atomically(folder / f"{chunks[index].key}.json", json.dumps(result))
            results[index] = result
            bar.advance(task, len(result))
    return [item for index in range(len(chunks)) for item in results[index]]


def _checkpoint_folder(checkpoint: str | PathLike[str] | None) -> Path | None:
    if checkpoint is None:
        return None
    try:
        Path(checkpoint).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TassError(f"Cannot use {checkpoint} as the checkpoint folder: {error.strerror}.") from None
    return Path(checkpoint)


def _kept(folder: Path, chunk: Chunk) -> list[Any] | None:
    """A finished chunk's result. A missing or damaged one is computed again."""
    try:
        result = json.loads((folder / f"{chunk.key}.json").read_bytes())
    except (OSError, ValueError):
        return None
    return result if isinstance(result, list) and len(result) == chunk.size else None


def _on_cluster(work: Callable[..., list[Any]], pending: dict[int, Chunk], client: Any) -> Iterator[tuple[int, Any]]:
    try:
        import distributed
    except ImportError:
        raise TassError("A cluster needs Dask. Install the extra: pip install '.[cluster]'.") from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise TassError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
        elif not isinstance(client, distributed.Client):
            raise TassError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        # Arguments travel with their task, so the scheduler can rerun it if a worker dies.
        futures = {client.submit(_Job(work, chunk.arguments), pure=False): i for i, chunk in pending.items()}
        stack.callback(client.cancel, list(futures))
        for future, result in distributed.as_completed(list(futures), loop=client.loop, with_results=True):
            yield futures[future], result


class _Job:
    """A call that Dask passes on whole, without searching its arguments for tasks."""

    def __init__(self, work: Callable[..., list[Any]], arguments: tuple[Any, ...]) -> None:
        self.work, self.arguments = work, arguments

    def __call__(self) -> list[Any]:
        return self.work(*self.arguments)
