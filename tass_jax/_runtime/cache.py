"""Compiled kernels on disk. An entry is code, so it is read only from where no one else can write."""

import hashlib
import inspect
import logging
import os
import platform
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

CACHE_VARIABLE = "TASS_CACHE_DIR"
MOST_BYTES = 256 * 2**20  # room for the kernels of many kinds of model
_SUFFIX = ".tass-kernel"  # pruning touches no other file
_PACKAGE = Path(__file__).resolve().parents[1]
_STARTED = time.time()
_choosing_folder = threading.Lock()
# A JAX setting with one of these in its name can change a program.
_PROGRAM_WORDS = ("threefry", "random", "prng", "precision", "gumbel", "softmax", "optimization", "effort", "xla")


def entry(function: Callable[..., Any], classes: Iterable[type], device: Any, description: str) -> Path | None:
    """The file for one compiled form of a function. None if there is no cache, or no key is sure to tell it apart."""
    with _choosing_folder:
        folder = _folder(os.environ.get(CACHE_VARIABLE))
    if folder is None or not inspect.isfunction(function) or function.__closure__ or " at 0x" in description:
        return None
    try:
        bases = [base for kind in classes for base in kind.__mro__]
        sources = [_digest([Path(function.__code__.co_filename)]), *_outside_sources(bases)]
    except OSError, TypeError:
        return None
    program_settings = {k: v for k, v in jax.config.values.items() if any(word in k for word in _PROGRAM_WORDS)}
    parts = (
        _installation(),
        (function.__module__, function.__qualname__, function.__code__.co_firstlineno, function.__defaults__),
        sources,
        sorted(program_settings.items()),
        os.environ.get("XLA_FLAGS"),
        (device.platform, device.device_kind, device.id, device.client.platform_version),
        description,
    )
    return folder / (hashlib.sha256(repr(parts).encode()).hexdigest()[:40] + _SUFFIX)


def read(path: Path) -> bytes | None:
    """What was written there. None if it is missing, damaged, or open to another user."""
    with suppress(OSError):
        if stat.S_ISREG((status := path.lstat()).st_mode) and _is_private(status):
            stored = path.read_bytes()
            if stored[:32] == _checksum(path, stored[32:]):
                with suppress(OSError):
                    os.utime(path)  # pruning goes by last use
                return stored[32:]
    return None


def write(path: Path, content: bytes) -> None:
    """Store an entry whole, and drop those longest unused beyond `MOST_BYTES`. A full disk only costs time."""
    with suppress(OSError):
        handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", path.parent)
        with open(handle, "wb") as stream:
            stream.write(_checksum(path, content) + content)
        os.replace(draft, path)
    with suppress(OSError):
        kept = 0
        entries = [(file.lstat(), file) for file in path.parent.glob(f"*{_SUFFIX}")]
        for status, file in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            kept += status.st_size
            if kept > MOST_BYTES:
                file.unlink(missing_ok=True)


@cache
def source_fingerprint() -> str:
    """Changes with any of the package's source files."""
    return _digest(sorted(_PACKAGE.rglob("*.py")))


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def _outside_sources(classes: Iterable[type]) -> Iterator[str]:
    for kind in classes:
        if kind.__module__.partition(".")[0] in (_PACKAGE.name, "numpy", "jax", *sys.stdlib_module_names):
            continue
        file = Path(inspect.getfile(kind))
        if "<locals>" in kind.__qualname__ or file.stat().st_mtime > _STARTED:
            raise OSError("The file may not say what the class in memory does.")
        yield f"{kind.__module__}.{kind.__qualname__} {_digest([file])}"


# Read on import, while the files still match the code in memory. A kernel calls only the core and modules like its own.
_KERNEL_SOURCES = _digest(
    sorted(
        file
        for part in ("_model", "_inference", "_fit", "_runtime")
        for file in _PACKAGE.glob(f"{part}/**/*.py")
        if part != "_fit" or b"Kernel" in file.read_bytes()
    )
)


@cache
def _installation() -> str:
    """The kernels' source, the libraries that trace and compile them, and the processor."""
    import jaxlib

    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    processor = platform.system(), platform.machine(), sorted(features.items()), _processor_model()
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__, _version_on_disk("optax")
    return repr((_KERNEL_SOURCES, versions, processor))


def _processor_model() -> list[str]:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        first = iter(lines.readline, "\n")
        return [line for line, _ in zip(first, range(64), strict=False) if line.startswith(("model", "flags", "Feat"))]
    return []


def _version_on_disk(name: str) -> str:
    """Changes with a package's version, which its first file states. Importing it would take far longer."""
    spec = find_spec(name)
    return _digest([Path(spec.origin)]) if spec and spec.origin else ""


@cache
def _folder(setting: str | None) -> Path | None:
    if setting == "":
        return None
    folder = Path(setting or platformdirs.user_cache_dir("tass-jax", appauthor=False))
    try:
        folder = folder.expanduser().resolve()
        for missing in reversed([place for place in (folder, *folder.parents) if not place.exists()]):
            missing.mkdir(mode=0o700, exist_ok=True)
        exposed = [place for place in folder.parents if not _keeps_its_entries(place.stat())]
        if not folder.is_dir():
            fault = "it is not a folder"
        elif exposed or not _is_private(folder.stat()):
            fault = f"another user owns or can write to {exposed[0] if exposed else folder}"
        else:
            return folder
    except (OSError, RuntimeError) as error:
        fault = f"it cannot be made ({getattr(error, 'strerror', error)})"
    logging.getLogger("tass_jax").warning(
        f"Compiled code is not kept in {folder}, since {fault}. So each new process compiles again. "
        f"Set {CACHE_VARIABLE} to a folder that only you can write to, or to nothing to do without."
    )
    return None


def _is_private(status: os.stat_result) -> bool:
    """Windows has no such modes, and keeps a user's own folders private."""
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _keeps_its_entries(status: os.stat_result) -> bool:
    """Whether no other user can swap what a folder holds. A sticky one, such as /tmp, is safe."""
    if sys.platform == "win32":
        return True
    return status.st_uid in (0, os.geteuid()) and bool(status.st_mode & stat.S_ISVTX or not status.st_mode & 0o022)
