"""Saved models: versioned JSON that holds the series, the fit and the state of the filters."""

import hashlib
import json
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tass_jax._api.estimating import check_view
from tass_jax._api.model import Model
from tass_jax._data.files.read_options import ReadOptions
from tass_jax._data.observations import Observations
from tass_jax._errors import TassError
from tass_jax._results import records
from tass_jax._results.posterior import Posterior, View
from tass_jax._runtime.kernels import run
from tass_jax._time.timeline import Timeline
from tass_jax._writing import write_atomically

FORMAT = "tass-jax model"
VERSION = 1


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def save(model: Model, path: str | PathLike[str], reading: ReadOptions | None = None) -> None:
    """Write a model, and how its file was read. An earlier file stays whole if this fails."""
    posterior, observations = model._posterior, model._posterior.observations
    draws = run(posterior.draws()) if posterior.averages else []
    content = {
        "series": {
            "name": observations.name,
            "timeline": observations.timeline.to_json(),
            "values": records.plain(observations.values),
            "exog_names": list(observations.exog_names),
            "exog": None if observations.exog is None else observations.exog.tolist(),
        },
        "fit": records.fit_record(posterior.fit),
        "reading": reading and asdict(reading),
        "view": asdict(posterior.view),
        "state": records.state_record(run(posterior.state())),
        "draws": [{"params": p.to_dict(), "state": records.state_record(state)} for p, state in draws],
    }
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "model": content}
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def load(path: str | PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote. It predicts exactly as it did before."""
    return load_with_reading(path)[0]


def load_with_reading(path: str | PathLike[str]) -> tuple[Model, ReadOptions]:
    """A saved model, and the options with which the command read its series."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise TassError(f"Cannot read the model {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise TassError(f"{path} is damaged, or is not a saved model: it is not complete JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise TassError(f"{path} is not a saved tass-jax model. Write one with model.save or `tass predict --save`.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise TassError(
            f"{path} has format version {version}, which is newer than this tass-jax reads ({VERSION}). Upgrade it."
        )
    advice = "Restore it from a copy, or fit the model again."
    if version != VERSION or document.get("sha256") != _checksum(document.get("model", {})):
        raise TassError(f"{path} is damaged: its version or checksum does not match its content. {advice}")
    try:
        return Model(_posterior_from(document["model"])), ReadOptions(**document["model"]["reading"] or {})
    except (KeyError, TypeError, ValueError) as error:
        raise TassError(f"{path} is damaged ({error!r}). {advice}") from None


def _posterior_from(content: dict[str, Any]) -> Posterior:
    series = content["series"]
    exog = None if series["exog"] is None else np.array(series["exog"], float)
    timeline, names = Timeline.from_json(series["timeline"]), tuple(series["exog_names"])
    observations = Observations(np.array(series["values"], float), timeline, series["name"], exog, names)
    known: dict[str, Any] = {"state": records.state_from(content["state"])}
    if content["draws"]:
        known["draws"] = [(records.params_from(d["params"]), records.state_from(d["state"])) for d in content["draws"]]
    return Posterior(observations, records.fit_from(content["fit"]), check_view(View(**content["view"])), known)
