"""Fits and filter states as plain JSON values. Floats keep every digit, and NaN becomes null."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from tass_jax._core.grid import Grid
from tass_jax._core.params import Params
from tass_jax._core.validation import check_params
from tass_jax._fitting.doubts import Doubt
from tass_jax._fitting.passes import FilterState
from tass_jax._fitting.selection import Estimate, Settings
from tass_jax._results.posterior import Fit


def plain(values: Any) -> Any:
    """Numbers as nested lists, with None for NaN."""
    array = np.asarray(values, float)
    return np.where(np.isnan(array), None, array).tolist()  # type: ignore[call-overload]


def params_from(record: dict[str, Any]) -> Params:
    params = Params(**record)
    check_params(params)
    return params


def state_record(state: FilterState) -> dict[str, Any]:
    return state._asdict() | {
        "grid": list(state.grid),
        "law": plain(state.law),
        "law_seen": plain(state.law_seen),
    }


def state_from(record: dict[str, Any]) -> FilterState:
    laws = (np.array(record[name], float) for name in ("law_seen", "law"))
    return FilterState(Grid(*record["grid"]), record["loglik"], record["seen"], *laws)


def settings_record(settings: Settings) -> dict[str, Any]:
    record = {field.name: getattr(settings, field.name) for field in fields(settings)}
    fixed = {name: plain(value) for name, value in settings.fixed.items()}
    return record | {"fixed": fixed, "init": settings.init and settings.init.to_dict()}


def _settings_from(record: dict[str, Any]) -> Settings:
    fixed = {name: np.array(value, float) for name, value in record["fixed"].items()}
    cycle, init = record["cycle"] and tuple(record["cycle"]), record["init"] and params_from(record["init"])
    return replace(Settings(**record), fixed=fixed, cycle=cycle, init=init)


def _estimate_record(estimate: Estimate) -> dict[str, Any]:
    return asdict(estimate) | {
        "params": estimate.params.to_dict(),
        "value": plain(estimate.value),
        "bic": plain(estimate.bic),
        "doubts": [doubt._asdict() for doubt in estimate.doubts],
        "state": estimate.state and state_record(estimate.state),
    }


def _estimate_from(record: dict[str, Any]) -> Estimate:
    parsed: dict[str, Any] = {name: np.nan if record[name] is None else record[name] for name in ("value", "bic")}
    parsed["params"] = params_from(record["params"])
    parsed["doubts"] = tuple(Doubt(**doubt) for doubt in record["doubts"])
    parsed["state"] = record["state"] and state_from(record["state"])
    return Estimate(**record | parsed)


def fit_record(fit: Fit) -> dict[str, Any]:
    settings = fit.settings and settings_record(fit.settings)
    estimates = [_estimate_record(estimate) for estimate in fit.estimates]
    return {"settings": settings, "estimates": estimates, "chosen": fit.chosen, "length": fit.length}


def fit_from(record: dict[str, Any]) -> Fit:
    settings = record["settings"] and _settings_from(record["settings"])
    return Fit(settings, tuple(map(_estimate_from, record["estimates"])), record["chosen"], record["length"])
