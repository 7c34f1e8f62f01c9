"""Compiling a kernel, and keeping the result on disk when a folder is set for that."""

import contextlib
import hashlib
import os
import pickle
import platform
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

CACHE_VARIABLE = "TASS_CACHE_DIR"
# These halve the time that compiling takes on a CPU, at no cost in speed.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 2,
}


def compile_kernel(function: Callable[..., Any], args: Any, name: str, *, stacked: bool) -> Callable[..., Any]:
    """An executable for `function`. If `stacked`, it maps over the first axis, sharded over the devices."""
    devices = jax.local_devices() if stacked else jax.local_devices()[:1]
    path = _cache_path(f"{name} {stacked} {jax.tree.map(np.shape, args)!r} {devices}")
    if path is not None and path.exists():
        with contextlib.suppress(Exception):  # a damaged entry is compiled again
            code, inputs, outputs = pickle.loads(path.read_bytes())
            return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=devices)
    if stacked:
        function = jax.vmap(function)
    if len(devices) > 1:
        lanes = jax.sharding.PartitionSpec("lanes")
        mesh = jax.sharding.Mesh(np.array(devices), ("lanes",))
        function = jax.shard_map(function, mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=False)
    lowered = jax.jit(function).lower(*args)
    try:
        compiled = lowered.compile(_CPU_OPTIONS if jax.default_backend() == "cpu" else None)
    except jax.errors.JaxRuntimeError:  # a later XLA may not know the options
        compiled = lowered.compile()
    if path is not None:
        with contextlib.suppress(OSError):  # a full or read-only cache only costs time
            _store(path, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def _cache_path(description: str) -> Path | None:
    folder = os.environ.get(CACHE_VARIABLE)
    if not folder:
        return None
    return Path(folder) / _build_fingerprint() / hashlib.sha256(description.encode()).hexdigest()[:32]


@cache
def source_fingerprint() -> str:
    """Changes whenever the code that computes an estimate does."""
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("_core/*.py"), *package.glob("_fitting/*.py")])
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _build_fingerprint() -> str:
    """Changes with the kernels' source, with JAX and with the processor."""
    digest = hashlib.sha256(f"{jax.__version__} {platform.uname()[::4]} {os.environ.get('XLA_FLAGS')}".encode())
    digest.update(str(sorted(np._core._multiarray_umath.__cpu_features__.items())).encode())  # type: ignore[attr-defined]
    package = Path(__file__).parents[1]
    compiled_here = [path for path in package.glob("_fitting/*.py") if b"@Kernel" in path.read_bytes()]
    for source in sorted([*package.glob("_core/*.py"), *compiled_here]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _store(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
        partial.write(content)
    os.replace(partial.name, path)
