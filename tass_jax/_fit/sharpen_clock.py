"""Sharpening a fitted clock, and what its record on the labelled past says of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tass_jax._fit.held_out import HeldOut, regime_chances, without_labels
from tass_jax._fit.settings import Choice, Correction, Doubt, Estimate, Season
from tass_jax._fit.sharpening import LEAST_SPELLS, History, Reading, Sharpener, Trial, fit_sharpener
from tass_jax._fit.tracking import Tracker
from tass_jax._model.params import Params, suffix
from tass_jax._model.series import Data

_POWERS = (0.3,)  # to which the values' evidence is raised in the tempered clocks


def _tempered(power: float, params: Params) -> Params:
    return params.replace(**{f"weight{suffix(c)}": power for c in range(len(params.families))})


def tempering(params: Params) -> list[partial[Params]]:
    """Real residuals are correlated, so the likelihood counts their evidence many times. These count it less."""
    return [partial(_tempered, power) for power in _POWERS] if params.families else []


def history_of(tracker: Tracker, data: Data, phases: Sequence[np.ndarray]) -> History:
    labels = np.full(len(data.x), -1) if data.label is None else data.label
    return History(data.x, labels, regime_chances(tracker, data), np.reshape(phases, (-1, len(labels))).T, data.time)


def _words(sharpener: Sharpener) -> str:
    known, hidden = sharpener.known_trial, sharpener.hidden_trial
    rule = "" if known.renewal is None else f" The renewal rule's is {known.renewal.crps:.3g}."
    if not sharpener.used:
        return f"Sharpening was tried, and did not beat the clock's CRPS of {known.plain.crps:.3g} steps.{rule}"
    blind = f" (with labels hidden, from {hidden.plain.crps:.3g} to {hidden.sharpened.crps:.3g})" if hidden else ""
    worse = known.sharpened.crps > known.plain.crps
    caveat = " That is no gain, but only a clear loss drops sharpening. To do without it, give sharpen=False."
    return (
        "Predictions are sharpened by how they fared on the labelled past. On spells left out, the CRPS goes from "
        f"{known.plain.crps:.3g} to {known.sharpened.crps:.3g} steps{blind}.{caveat * worse}{rule} "
        f"The 80% intervals held {known.sharpened.cover:.0%} of the waits."
    )


def _doubts(trial: Trial, advice: str) -> tuple[Doubt, ...]:
    if trial.renewal is None or not trial.loses_to_renewal:
        return ()
    text = (
        "On the labelled past, the model dated changes worse than the renewal rule, which reads only how long the "
        f"regime has lasted: its CRPS is {trial.sharpened.crps:.3g} steps against {trial.renewal.crps:.3g}. "
        f"The dates are not to be trusted. {advice}"
    )
    return (Doubt(text),)


def judged(estimate: Estimate, past: HeldOut | None, sharpen: bool | str, seasons: Sequence[Season]) -> Estimate:
    """The estimate, sharpened if that is wanted, and doubted if it loses to the renewal rule."""
    if past is None:
        text = f"Predictions are not sharpened, which needs {LEAST_SPELLS} complete spells of each regime."
        return replace(estimate, choices=estimate.choices + (Choice("sharpen", False, text),) * bool(sharpen))
    if not sharpen:
        law = past.laws(hidden=False).sum(1)
        return replace(estimate, doubts=estimate.doubts + _doubts(past.plan.trial(law, law, True), "Use sharpen=True."))
    params = estimate.params
    phases = [season.phase[past.first_row :][: len(past.data.x)] for season in seasons]

    def reading(hidden: bool) -> Reading:
        history = history_of(Tracker(params), without_labels(past.data) if hidden else past.data, phases)
        return Reading(history, np.array([past.laws(hidden, change) for change in (None, *tempering(params))]))

    hidden, periods = reading(True) if params.families else None, [season.period for season in seasons]
    sharpener = fit_sharpener(past.plan, reading(False), hidden, periods, always=sharpen is True)
    return replace(
        estimate,
        correction=Correction(sharpener, tuple(season.name for season in seasons), past.first_row),
        choices=(*estimate.choices, Choice("sharpen", sharpener.used, _words(sharpener))),
        doubts=estimate.doubts + _doubts(sharpener.known_trial, "Fit the labels alone, or look for wrong labels."),
    )
