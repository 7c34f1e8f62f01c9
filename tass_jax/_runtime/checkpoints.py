"""A folder with a file for each finished item, so that a stopped run resumes."""

import hashlib
import inspect
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from tass_jax._errors import TassError
from tass_jax._runtime.cache import source_fingerprint
from tass_jax._writing import write_atomically


class Checkpoint:
    """The results of a list of items, each under a key that changes whenever its work does."""

    def __init__(self, folder: str | PathLike[str], keys: Sequence[Any]) -> None:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise TassError(f"Cannot use {folder} as the checkpoint folder: {error.strerror}.") from None
        self._files = [Path(folder) / f"{hashlib.sha256(str(key).encode()).hexdigest()[:32]}.json" for key in keys]

    def finished(self) -> dict[int, Any]:
        """The results so far, by item. A damaged one is left out, and so is computed again."""
        results = {}
        for index, file in enumerate(self._files):
            with suppress(OSError, ValueError, TypeError, KeyError):
                results[index] = json.loads(file.read_bytes())["result"]
        return results

    def keep(self, index: int, result: Any) -> Any:
        """Store a result, and return it as a later run will read it."""
        try:
            text = json.dumps({"result": result}, default=lambda array: array.tolist())
        except (TypeError, ValueError, AttributeError) as error:
            raise TassError(
                f"The result of item {index} cannot go in the checkpoint ({error}). "
                "Return numbers, text and arrays, or lists and dicts of them."
            ) from None
        write_atomically(self._files[index], text)
        return json.loads(text)["result"]


def default_keys(work: Callable[..., Any], items: Sequence[Any]) -> list[str]:
    """Keys that change with the item, the function, the values it holds, its source file and this package."""
    import cloudpickle

    function, source = work, b""
    while isinstance(function, partial):
        function = function.func
    with suppress(OSError, TypeError):  # a function typed at a prompt is pickled whole
        source = Path(inspect.getfile(function if inspect.isroutine(function) else type(function))).read_bytes()
    try:
        shared = hashlib.sha256(source_fingerprint().encode() + source + cloudpickle.dumps(work)).digest()
        return [hashlib.sha256(shared + cloudpickle.dumps(item)).hexdigest() for item in items]
    except Exception as error:
        raise TassError(f"The checkpoint cannot identify this work ({error}). Pass keys, one for each item.") from None
