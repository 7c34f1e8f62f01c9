"""Named tuples of arrays as JSON, and back by their annotations."""

import base64
import zlib
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        packed = base64.b64encode(zlib.compress(value.tobytes())).decode()
        return {"dtype": value.dtype.str, "shape": list(value.shape), "zlib": packed}
    if hasattr(value, "_asdict"):
        return {name: encode(part) for name, part in value._asdict().items()}
    return [encode(part) for part in value] if isinstance(value, list) else value


def decode(kind: Any, saved: Any) -> Any:
    if get_origin(kind) is UnionType:
        return None if saved is None else decode(get_args(kind)[0], saved)
    if get_origin(kind) is list:
        return [decode(get_args(kind)[0], part) for part in saved]
    if kind is np.ndarray:
        try:
            return np.frombuffer(zlib.decompress(base64.b64decode(saved["zlib"])), saved["dtype"]).reshape(
                saved["shape"]
            )
        except zlib.error as error:
            raise ValueError("an array is damaged") from error
    if hasattr(kind, "_fields"):
        return kind(**{name: decode(part, saved[name]) for name, part in get_type_hints(kind).items()})
    return kind(saved)
