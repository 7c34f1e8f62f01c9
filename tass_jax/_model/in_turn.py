"""`vmap` as a loop, for pure functions that are large enough to fill a processor's cache on their own."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax


def jit_in_turn(function: Callable[..., Any], static: tuple[str, ...] = ()) -> Callable[..., Any]:
    """`jax.jit` with static keywords, whose `vmap` on a lone CPU takes one member at a time.

    A member then stays in the cache, takes only its own branches and waits for no other's loops. Other devices, and
    derivatives, get the plain `vmap`.
    """

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        bound = partial(function, **keywords)
        if jax.default_backend() != "cpu" or jax.device_count() > 1:
            return bound(*arguments)
        try:
            from jax.custom_batching import sequential_vmap
        except ImportError:  # it is experimental, and the plain vmap gives the same
            return bound(*arguments)
        traced, _ = jax.closure_convert(bound, *arguments)  # or else the loop would trace the function again
        in_turn = jax.custom_jvp(sequential_vmap(traced))  # which has no reverse mode of its own
        in_turn.defjvp(partial(jax.jvp, bound))
        return in_turn(*arguments)

    return jax.jit(call, static_argnames=static)
