"""One BLAS thread for each of our own, which already fill the cores. BLAS's spare threads would only spin."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The setting belongs to the whole process, so the first thread in sets it, and the last out restores it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._libraries: list[Any] = []
        self._modules = 0  # how many were imported when the libraries were last looked for
        self._before: dict[str, int] = {}  # by a library's file

    def hold(self) -> None:
        with self._lock:
            self._holders += 1
            # The search takes milliseconds, and only an import can bring another library, such as SciPy's own.
            if self._modules != (modules := len(sys.modules)):
                self._libraries, self._modules = ThreadpoolController().select(user_api="blas").lib_controllers, modules
            for library in self._libraries:
                self._before.setdefault(library.filepath, library.num_threads)
                library.set_num_threads(1)

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for library in self._libraries:
                    library.set_num_threads(self._before.pop(library.filepath))


_LIMIT = _Limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Entering it again takes in any library that has been imported since."""
    _LIMIT.hold()
    try:
        yield
    finally:
        _LIMIT.release()
