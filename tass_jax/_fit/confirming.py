"""With labels, an option left to "auto" must also prove itself in predicting changes that the fit has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tass_jax._fit.held_out import HeldOut
from tass_jax._fit.settings import Choice, Settings
from tass_jax._fit.sharpening import Record, record_of
from tass_jax._model.params import Params, in_use

# Each option's words, its plain setting, and its fields with the value at which they do nothing.
_OPTIONS: dict[str, tuple[str, Any, dict[str, float]]] = {
    "regularity": ("a regularity for each regime", "shared", {"regularity": 1.0}),
    "season": ("the season", None, {"season_speed": 0.0, "season_level": 0.0}),
    "shape": ("the shapes", False, {"shape_level": 0.0, "shape_spread": 0.0}),
}


def _fields(params: Params, option: str) -> dict[str, np.ndarray]:
    idle, values = _OPTIONS[option][2], in_use(params)
    return {name: 0 * v + idle[base] for name, v in values.items() if (base := name.rstrip("_0123456789")) in idle}


def _switched_off(option: str, params: Params) -> Params:
    return params.replace(**_fields(params, option))


def _record(past: HeldOut, option: str | None = None) -> Record:
    """The mean of the scores with the labels shown and hidden."""
    change = partial(_switched_off, option) if option else None
    tracks = (False, True) if past.fits[0].params.families else (False,)
    records = [record_of(past.laws(hidden, change).sum(1), past.plan.origins) for hidden in tracks]
    by_spell = np.mean([record.by_spell for record in records], axis=0)
    return records[0]._replace(crps=float(by_spell.sum()), by_spell=by_spell)


def open_options(settings: Settings, params: Params) -> list[str]:
    """The options that the fit took up of its own accord."""
    return [option for option in _OPTIONS if getattr(settings, option) == "auto" and _fields(params, option)]


def confirmed(past: HeldOut, settings: Settings, options: Sequence[str]) -> tuple[Settings, list[Choice]]:
    """The settings without the options that made the predictions clearly worse, and what each option did."""
    choices, whole = [], _record(past)
    for option in options:
        (words, plain, _), without = _OPTIONS[option], _record(past, option)
        excess, error = whole.excess(without)
        kept = excess <= max(error, 0.01)
        scores = f"On spells left out, the CRPS is {whole.crps:.3g} steps with {words} and {without.crps:.3g} without"
        verdict = ", so that was dropped." if not kept else ", which is within chance." if excess > 0 else "."
        choices.append(Choice(option, kept, scores + verdict))
        settings = settings if kept else replace(settings, **{option: plain})
    return settings, choices


def without_options(params: Params, options: Sequence[str]) -> Params:
    names = [name for option in options for name in _fields(params, option)] + ["period", "phase"] * (
        "season" in options
    )
    return params.replace(**dict.fromkeys(names))
