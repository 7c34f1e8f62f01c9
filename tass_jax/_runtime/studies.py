"""One function on many items: here or on a cluster, with a progress bar, and resuming after a stop."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from numbers import Integral
from os import PathLike
from typing import Any

from tass_jax._errors import TassError
from tass_jax._runtime.checkpoints import Checkpoint, default_keys
from tass_jax._runtime.cluster import Crash, on_cluster
from tass_jax._runtime.lanes import run_numbered
from tass_jax._runtime.workers import orders

Results = Generator[tuple[int, Any]]


def run_study(
    work: Callable[[Any], Any],
    items: Iterable[Any],
    *,
    keys: Sequence[Any] | None = None,
    chunk_size: int = 32,
    stack: bool | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
    label: str = "Running",
    on_crash: Callable[[Any, str], Any] | None = None,
) -> list[Any]:
    """`[work(item) for item in items]`, on all the cores or on a cluster.

    After Ctrl-C or an error, the exception's `finished` is a dict of the results so far, by position.

    Args:
        work: a function of one item, such as a replication's seed. Calls run in several threads at once.
        items: its arguments.
        keys: a name for each item's result in the checkpoint. By default it changes with the item, with `work` and
            its source file, and with this package, but not with other modules or with files that `work` reads.
        chunk_size: the most items that run at once on one machine. It changes no result.
        stack: whether the items' like kernel calls run as one vmapped stack. By default, on an accelerator.
        client: a Dask client, or a scheduler's address.
        checkpoint: a folder that keeps each result as it comes, so that a stopped run resumes. Results then pass
            through JSON, so arrays and tuples come back as lists.
        progress: whether to show a bar on standard error. By default, only on a terminal.
        label: the bar's label.
        on_crash: `on_crash(item, reason)` gives the result of an item that keeps killing its Dask worker. Without
            it, the other items finish, and then a `TassError` names that one.
    """
    items = _checked(work, items, keys, chunk_size)
    if stack not in (None, True, False):
        raise TassError(f"stack must be True, False or None, not {stack!r}.")
    store = None if checkpoint is None else Checkpoint(checkpoint, default_keys(work, items) if keys is None else keys)
    finished = store.finished() if store else {}
    pending = {index: item for index, item in enumerate(items) if index not in finished}
    if client is None or not pending:
        results = run_numbered(work, pending, stack=stack, at_once=chunk_size)
    else:
        results = on_cluster(work, pending, chunk_size, client, stack)
    crashes: dict[int, str] = {}
    try:
        with _progress_bar(label, len(finished), len(items), progress) as advance, closing(results):

            def keep(index: int, result: Any) -> None:
                if isinstance(result, Crash):
                    crashes[index] = result.reason
                else:
                    finished[index] = store.keep(index, result) if store else result
                advance()

            _keep_all(results, keep)
        if crashes and on_crash is None:
            raise TassError(f"Item {min(crashes)} failed. {crashes[min(crashes)]} Pass on_crash to go on without it.")
    except (Exception, KeyboardInterrupt) as error:
        error.finished = finished  # type: ignore[union-attr]
        kept = f" They are kept in {checkpoint}, and a rerun resumes." if store else ""
        error.add_note(f"{len(finished)} of {len(items)} had finished.{kept}")
        raise
    return [on_crash(item, crashes[i]) if on_crash and i in crashes else finished[i] for i, item in enumerate(items)]


def _checked(work: Any, items: Any, keys: Any, chunk_size: Any) -> list[Any]:
    if not callable(work):
        raise TassError(f"work must be a function of one item, not {work!r}.")
    if not isinstance(items, Iterable):
        raise TassError(f"items must be a list or another iterable, such as range(100), not {items!r}.")
    if not isinstance(chunk_size, Integral) or int(chunk_size) < 1:
        raise TassError(f"chunk_size must be a whole number of at least 1, not {chunk_size!r}.")
    items = list(items)
    if keys is not None and len(keys) != len(items):
        raise TassError(f"keys must have one entry for each of the {len(items)} items, not {len(keys)}.")
    return items


def _keep_all(results: Results, keep: Callable[[int, Any], None]) -> None:
    """Ctrl-C may come while a result is being kept. That one is kept too, as are any that wait behind it."""
    latest = None
    try:
        for latest in results:
            keep(*latest)
            latest = None
    except KeyboardInterrupt as interrupt:
        if latest:
            keep(*latest)
        with suppress(KeyboardInterrupt):
            keep(*results.throw(interrupt))
            for result in results:
                keep(*result)
        raise


@contextmanager
def _progress_bar(label: str, done: int, total: int, shown: bool | None) -> Iterator[Callable[[], None]]:
    if shown is False or orders().stop is not None:  # a run within a run has no bar of its own
        yield lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not (shown or console.is_terminal)) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)
        yield lambda: bar.advance(task)
