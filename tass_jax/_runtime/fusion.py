"""A loop as one piece of machine code. XLA otherwise dispatches each small operation in it, at a high cost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import jaxlib

# XLA does this by itself only for loops over less than a kilobyte. The request for it is no promised interface, and a
# compiler that took it badly would end the process. So it goes only to the versions that were tried.
_TRIED = ("0.12.",)
_allowed = ContextVar("fusion_allowed", default=False)


@contextmanager
def allowed(on_one_cpu: bool) -> Iterator[None]:
    """While a kernel is traced. A stack, an accelerator and the user's own programs keep the plain loop."""
    token = _allowed.set(on_one_cpu and jaxlib.__version__.startswith(_TRIED))
    try:
        yield
    finally:
        _allowed.reset(token)


def fused(loop: Callable[[Any], Any], state: Any) -> Any:
    """`loop(state)`, for a loop over one array that has no reduction and no other loop in it."""
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return loop(state)
    if not _allowed.get():
        return loop(state)
    return set_xla_metadata(jax.jit(loop)(state), xla_cpu_small_call=True, inlineable=False)
