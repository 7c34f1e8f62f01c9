"""Each released format's content, rewritten as the next format's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tass_jax._io.saved_history import from_format_3
from tass_jax._predict.training import SHARPENED

Json = dict[str, Any]


def _middles(r: list[float], cells: int) -> list[float]:
    """Format 1 shared its cells among the regimes by rounding, with one at least for each."""
    cuts = [0]
    for j, threshold in enumerate(r, 1):
        cuts.append(int(np.clip(np.round(threshold * cells), cuts[-1] + 1, cells - len(r) - 1 + j)))
    return np.interp(np.arange(cells) + 0.5, [*cuts, cells], [0, *r, 1]).tolist()


def _grid(state: Json) -> Json:
    return {"cells": state["grid"][0], "block": state["grid"][1]}


def _clock(state: Json, params: Json) -> Json:
    laws = {"at_last_observed": [state["law_seen"]], "at_last": [state["law"]]}
    return {
        "loglik": state["loglik"],
        "observed_to": state["seen"],
        "readings": _middles(params["r"], state["grid"][0]),
        **laws,
    }


def _from_format_1(old: Json) -> Json:
    series, fit = old["series"], old["fit"]
    record = {
        "id": None,
        "timeline": series["timeline"],
        "values": [series["values"]],
        "labels": None,
        "exog": series["exog"],
    }
    history = {"channels": [series["name"]], "exog_names": series["exog_names"], "records": [record]}
    renamed = {"value": "likelihood", "free": "parameters", "alpha_from_durations": "alpha_held", "doubts": "warnings"}
    candidates: list[Json] = [
        {renamed.get(k, k): v for k, v in e.items()} | {"choices": [], "season": None} for e in fit["estimates"]
    ]
    options = fit["settings"] and fit["settings"] | {
        k: "auto" for k in ("regimes", "ar_order") if fit["settings"][k] is None
    }
    return {
        "history": history | {"labelling": None, "id_column": None, "notes": [], "cautions": []},
        "fitted_on": {"lengths": [fit["length"]]},
        "fit": {"options": options, "candidates": candidates, "chosen": fit["chosen"]},
        "grid": _grid(old["state"]),
        "view": old["view"],
        "reading": old["reading"],
        "clock": _clock(old["state"], candidates[fit["chosen"]]["params"]),
        "draws": [
            {
                "params": d["params"],
                "grid": _grid(d["state"]),
                "clock": _clock(d["state"], d["params"]),
            }
            for d in old["draws"]
        ],
    }


def _from_format_2(old: Json) -> Json:
    """Its correction was written in private terms. It is learnt again from the data, with the same seasons."""
    fit = old["fit"]
    correction = fit["candidates"][fit["chosen"]].get("correction")
    used = correction and (correction["sharpener"]["known"] or correction["sharpener"]["hidden"])
    candidates = [
        {name: value for name, value in candidate.items() if name != "correction"}
        | {"by_spells": False}
        | {"warnings": [warning | {"minor": False, "check": ""} for warning in candidate["warnings"]]}
        | {"choices": [SHARPENED._asdict() if used and c["option"] == "sharpen" else c for c in candidate["choices"]]}
        for candidate in fit["candidates"]
    ]
    sharpening = {"seasons": correction["seasons"]} if used else None
    return old | {"fit": fit | {"candidates": candidates}, "sharpening": sharpening, "skill": None}


def _from_format_3(old: Json) -> Json:
    """Its pool was not saved, and is learnt again on the same seasons. So is its skill, which ignored open spells."""
    sharpening = old.get("sharpening")
    seasons = {"seasons": sharpening["seasons"]} if sharpening else {}
    return from_format_3(old) | {"sharpened": bool(sharpening), "predictor": None, "skill": None} | seasons


MIGRATIONS: dict[int, Callable[[Json], Json]] = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
