"""`vmap` in small blocks, for pure functions that are large enough to fill a processor's cache on their own."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax
import numpy as np


def jit_in_blocks(function: Callable[..., Any], static: tuple[str, ...] = (), lanes: int = 8) -> Callable[..., Any]:
    """`jax.jit` with static keywords, whose `vmap` on a lone CPU takes a few lanes at a time.

    A block stays in the cache, and its loops wait only for its own slowest lane. Other devices get the plain `vmap`.
    """

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        bound = partial(function, **keywords)
        lone = jax.default_backend() == "cpu" and jax.device_count() == 1
        return (_blocked(jax.jit(bound), lanes) if lone else bound)(*arguments)

    return jax.jit(call, static_argnames=static)


def _blocked(function: Callable[..., Any], most: int) -> Callable[..., Any]:
    try:
        from jax.custom_batching import custom_vmap
    except ImportError:  # it is experimental, and the plain vmap gives the same
        return function
    blocked = custom_vmap(function)

    @blocked.def_vmap
    def _(size: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        (leaves, structure), varies = jax.tree.flatten(arguments), jax.tree.leaves(batched)

        def one(own: list[Any]) -> Any:
            merged = [shared if mine is None else mine for mine, shared in zip(own, leaves, strict=True)]
            return function(*jax.tree.unflatten(structure, merged))

        # The last block is filled with copies, since a smaller one would be compiled apart.
        blocks = -(-size // most)
        width = -(-size // blocks)
        filled = np.minimum(np.arange(blocks * width), size - 1)
        lanes = [leaf[filled] if varying else None for leaf, varying in zip(leaves, varies, strict=True)]
        results = jax.tree.map(
            lambda leaf: leaf[:size], jax.lax.map(one, lanes, batch_size=width if width > 1 else None)
        )
        return results, jax.tree.map(lambda _: True, results)

    return blocked
