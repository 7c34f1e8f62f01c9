"""Leaving promptly and cleanly while threads are still at work.

Python kills the threads that outlive it, and tears down what they use. If one is in XLA, the process crashes.
"""

import atexit
import gc
import io
import math
import os
import threading
import time
from contextlib import suppress

WORKERS: dict[int, threading.Event] = {}  # for each thread that is at work, what tells it to give up
_PATIENCE_SECONDS = 0.5  # after Ctrl-C
_LONGEST_COMPILE_SECONDS = 30.0


class _Exit:
    interrupted = compile_interrupted = -math.inf  # when Ctrl-C last came

    def __del__(self) -> None:
        """Runs when `atexit` lets go of it, which is after every exit handler and before the teardown."""
        for stop in list(WORKERS.values()):
            stop.set()
        start = time.monotonic()
        hurried = start - self.interrupted < _LONGEST_COMPILE_SECONDS
        while WORKERS and time.monotonic() - start < (_PATIENCE_SECONDS if hurried else _LONGEST_COMPILE_SECONDS):
            time.sleep(0.01)
        if hurried and (WORKERS or start - self.compile_interrupted < _LONGEST_COMPILE_SECONDS):
            # A compile cannot be stopped, so skip the teardown, all but its flushing of files.
            for file in gc.get_objects():
                if issubclass(type(file), io.TextIOWrapper | io.BufferedWriter | io.BufferedRandom):
                    with suppress(Exception):
                        file.flush()
            os._exit(130)


atexit.register(id, _Exit())


def note_interrupt(*, compiling: bool = False) -> None:
    """Record a Ctrl-C. If it broke off this thread's wait for a compile, XLA goes on with that in the background."""
    _Exit.interrupted = time.monotonic()
    if compiling:
        _Exit.compile_interrupted = _Exit.interrupted
