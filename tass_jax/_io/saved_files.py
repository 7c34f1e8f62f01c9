"""Writing and reading a saved model's file: its version and its checksum."""

import hashlib
import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.migrations import MIGRATIONS
from tass_jax._io.saved_format import posterior_from, posterior_json
from tass_jax._predict.posterior import Posterior
from tass_jax._writing import write_atomically

FORMAT = "tass-jax model"
VERSION = 4


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def save(posterior: Posterior, path: str | PathLike[str], reading: ReadOptions | None = None) -> None:
    """Write a model, and how its file was read. An earlier file stays whole if this fails."""
    content = posterior_json(posterior) | {"reading": reading and asdict(reading)}
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "model": content}
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def load(path: str | PathLike[str]) -> tuple[Posterior, ReadOptions]:
    """A saved model, and the options with which the command read its series."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise TassError(f"Cannot read the model {path}: {error.strerror}.") from None
    except ValueError, RecursionError:
        raise TassError(f"{path} is damaged, or is not a saved model: it is not complete JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise TassError(f"{path} is not a saved tass-jax model. Write one with model.save or `tass predict --save`.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise TassError(
            f"{path} has format version {version}, which is newer than this tass-jax reads ({VERSION}). Upgrade it."
        )
    advice = "Restore it from a copy, or fit the model again."
    if version not in (*MIGRATIONS, VERSION) or document.get("sha256") != _checksum(document.get("model", {})):
        raise TassError(f"{path} is damaged: its version or checksum does not match its content. {advice}")
    try:
        content = document["model"]
        for earlier in range(document["version"], VERSION):
            content = MIGRATIONS[earlier](content)
        return posterior_from(content), ReadOptions(**content["reading"] or {})
    except (LookupError, TypeError, ValueError) as error:
        raise TassError(f"{path} is damaged ({error!r}). {advice}") from None
