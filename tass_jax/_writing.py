"""Write files whole or not at all, and never over an input."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tass_jax._errors import TassError

PathOrDash = str | os.PathLike[str]
_LONGEST_WAIT = 600  # seconds, which outlasts an update that fits again


def check_output(path: PathOrDash, *inputs: PathOrDash | None) -> None:
    """Refuse an output that is one of the inputs, or that cannot be written."""
    name = os.fspath(path)
    if name == "-":
        return
    target = os.path.realpath(name)
    for source in inputs:
        if source is not None and _is_same_file(target, os.fspath(source)):
            raise TassError(f"The output {name!r} would overwrite the input. Choose another name.")
    folder = os.path.dirname(target)
    if os.path.isdir(target) or name.endswith(("/", os.sep)):
        raise TassError(f"The output {name!r} is a folder. Name a file in it.")
    if not os.path.isdir(folder):
        raise TassError(f"The folder of the output {name!r} does not exist. Create it, or choose another.")
    writable = os.access(name, os.W_OK) or not os.path.exists(name)
    if not writable or not (_is_stream(name) or os.access(folder, os.W_OK | os.X_OK)):
        raise TassError(f"The output {name!r} cannot be written: no permission. Choose another place.")


def write_atomically(path: PathOrDash, data: bytes | str) -> None:
    """Replace the file in one step, so a failure leaves the earlier one whole. "-" is standard output."""
    name = os.fspath(path)
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    if name == "-":
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    check_output(name)
    try:
        if _is_stream(name):
            Path(name).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(name)), content)
    except OSError as error:
        raise TassError(f"{name!r} cannot be written: {error.strerror}. Choose another place.") from None


@contextmanager
def sole_use(path: PathOrDash) -> Iterator[None]:
    """Wait until no other process is changing a file, and keep others waiting. A hidden lock stays beside it."""
    from filelock import FileLock

    target = Path(os.path.realpath(path))
    lock = FileLock(target.with_name(f".{target.name}.lock"), _LONGEST_WAIT)
    try:
        lock.acquire()
    except TimeoutError:
        raise TassError(
            f"Another update of {os.fspath(path)!r} is still running. Try again once it has ended."
        ) from None
    except OSError as error:
        raise TassError(f"{os.fspath(path)!r} cannot be locked for the update: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def _replace(target: Path, content: bytes) -> None:
    """Write a draft and rename it. While it is written, a lock beside it shows that its writer is alive."""
    from filelock import FileLock

    _remove_dead_drafts(target.parent)
    draft = target.with_name(f".tass-{secrets.token_hex(8)}.tmp")
    try:
        with FileLock(draft.with_suffix(".lock")):
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
    finally:
        _remove(draft)


def _remove_dead_drafts(folder: Path) -> None:
    """Remove what killed saves have left."""
    from filelock import FileLock

    for draft in folder.glob(f".tass-{'[0-9a-f]' * 16}.tmp"):
        with suppress(OSError):  # it is in use, or another user's
            with FileLock(draft.with_suffix(".lock"), timeout=0):
                draft.unlink(missing_ok=True)
            _remove(draft)


def _remove(draft: Path) -> None:
    draft.unlink(missing_ok=True)
    draft.with_suffix(".lock").unlink(missing_ok=True)


def _is_stream(name: str) -> bool:
    """Whether it is a pipe or a device, which is written to and never replaced."""
    return os.path.exists(name) and not os.path.isfile(name)


def _is_same_file(target: str, source: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return stat.S_ISREG(status.st_mode) and os.path.samestat(status, os.stat(target))
    return source != "-" and os.path.realpath(source) == target
