"""One line that says what long work is doing, on a terminal or in a notebook. The stages are the package's log."""

import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from tass_jax._views.text import printable, shortened

QUIET_SECONDS, _TICK = 2.0, 0.25
_SHOWING = threading.Lock()  # held by the outermost work


def _screen() -> TextIO | None:
    """Where a person is watching. A notebook paints standard error red, so it gets standard output."""
    ipython = sys.modules.get("IPython")
    if hasattr(ipython and ipython.get_ipython(), "kernel"):
        return sys.stdout
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def progress(stage: str) -> Iterator[None]:
    """After two seconds, show the stage and the time spent. The line is wiped at the end."""
    screen = _screen() if threading.current_thread() is threading.main_thread() else None
    if screen is None or not _SHOWING.acquire(blocking=False):
        yield
        return
    log, began, done = logging.getLogger("tass_jax"), time.monotonic(), threading.Event()
    level, heard = log.level, log.getEffectiveLevel()

    def follow(record: logging.LogRecord) -> bool:
        """Note the stage, and pass on only what the user's own logging would have got."""
        nonlocal stage
        stage = record.getMessage() if record.levelno == logging.INFO else stage
        return record.levelno >= heard

    def show() -> None:
        width, room = 0, max(shutil.get_terminal_size().columns - 14, 10)
        while not done.wait(_TICK if width else QUIET_SECONDS):
            line = f"{shortened(printable(stage), room)}... {time.monotonic() - began:.0f} s"
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=screen, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=screen, flush=True)

    writer = threading.Thread(target=show, daemon=True)
    log.addFilter(follow)
    log.setLevel(min(heard, logging.INFO))
    writer.start()
    try:
        yield
    finally:
        done.set()
        writer.join()
        log.setLevel(level)
        log.removeFilter(follow)
        _SHOWING.release()
