"""A predictor as plain JSON values. Reading one runs no code from the file, and learns nothing.

Each part is a named tuple of numbers, arrays and other parts. Its field names are keys of the saved format, so renaming
one needs a migration.
"""

import base64
import zlib
from typing import Any

import numpy as np

from tass_jax._predictor import (
    arrivals,
    categories,
    chain,
    channels,
    curves,
    features,
    lifetimes,
    pool,
    ranks,
    routes,
    trees,
    waits,
)
from tass_jax._predictor.experts import STAGES
from tass_jax._predictor.experts.clock import Clock
from tass_jax._predictor.hidden import evidence, filtering, reader, regimes
from tass_jax._predictor.predictor import Outline, Predictor

_PARTS: tuple[Any, ...] = (
    *(entry.kind for stage in STAGES for entry in stage.values()),
    *(Clock, Outline, arrivals.Arrival, categories.Encoder, chain.Closings, channels.Channels, curves.Curves),
    *(features.Design, lifetimes.Lifetime, pool.Pool, pool.Stage, ranks.Ranks, trees.Trees, trees.Neighbours),
    *(routes.Choice, routes.Routes, routes.RouteForest, waits.WaitModel, filtering.Filter, regimes.RegimePool),
    *(evidence.Autoregression, evidence.Classifier, reader.Learners, reader.Reader),
)
_BY_NAME = {part.__name__: part for part in _PARTS}
_TYPES = {np.dtype(kind).newbyteorder("<").str for kind in ("?", "i1", "i2", "i4", "i8", "f4", "f8")}


def _written(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        array = value.astype(value.dtype.newbyteorder("<"))
        data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
        return {"array": array.dtype.str, "shape": list(array.shape), "data": data}
    if isinstance(value, tuple):
        return {"part": type(value).__name__} | {name: _written(own) for name, own in value._asdict().items()}  # type: ignore[attr-defined]
    if isinstance(value, dict):  # as pairs, since their order matters
        return {"pairs": [[name, _written(own)] for name, own in value.items()]}
    if isinstance(value, list):
        return list(map(_written, value))
    return value.item() if isinstance(value, np.generic) else value


def _read(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return list(map(_read, saved)) if isinstance(saved, list) else saved
    if "pairs" in saved:
        return {name: _read(own) for name, own in saved["pairs"]}
    if "part" in saved:
        return _BY_NAME[saved["part"]](**{name: _read(own) for name, own in saved.items() if name != "part"})
    if saved["array"] not in _TYPES:
        raise ValueError(f"an array of {saved['array']!r}")
    try:
        size = np.dtype(saved["array"]).itemsize * int(np.prod(saved["shape"]))
        data = zlib.decompressobj().decompress(base64.b64decode(saved["data"]), size + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    return np.frombuffer(data, saved["array"]).reshape(saved["shape"])


def predictor_json(predictor: Predictor) -> dict[str, Any]:
    """Every part, learnt now if it has not been asked for yet."""
    return {"outline": _written(predictor.outline), "parts": _written(dict(predictor.parts))}


def predictor_from(saved: dict[str, Any]) -> Predictor:
    return Predictor(_read(saved["outline"]), _read(saved["parts"]))
