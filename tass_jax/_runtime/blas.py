"""One BLAS thread for each of our own, which already fill the cores. BLAS's spare threads would only spin."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search takes milliseconds, and only an import can bring another library. So it goes by their number."""
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[Any]:
    """For the thread that hands out the work. The setting is the whole process's, and only one thread may change it."""
    return _libraries(len(sys.modules)).limit(limits=1)
